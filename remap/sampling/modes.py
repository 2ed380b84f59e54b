"""Independent searches for the modes of a posterior, in coordinates where the prior is a unit normal.

One population that is annealed together can lose a narrow mode, since that has little mass until late. A scout
climbs alone from its own point of the prior, so the share of scouts that find a mode depends on its basin only.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from flexbin.core.validation import Array
from flexbin.shared.grid import evenly
from remap.errors import NoSupportError
from remap.integration.clusters import Clusters, covariance_of
from remap.sampling.annealing import LogLikelihood, move, scatter
from remap.sampling.cube import log_prior, to_unit
from remap.sampling.proposals import Students

_ACCEPTED = 0.25  # the share of steps that a scout tunes itself to
_ROUNDS = 12
_OVERLOOKED = 4.0  # ln of how much more often a point should be proposed than it is
_LOST = 8.0  # the same for a point of a start, which lies higher than a typical one
_NEGLIGIBLE = -8.0  # ln of a mode's mass, against the heaviest's
_FAINT = -5.0  # the same for a part that has been explored
MOST_MODES = 6
MANY_MODES = (
    "The posterior has several separate modes, and the searches may have missed others. That would skew the samples "
    "and lower ln Z. If a mixture's components can change places, keep them in order by their priors."
)


class Scouts(NamedTuple):
    """Where each is, its log posterior there, and the square root of its steps' covariance."""

    z: Array
    values: Array
    roots: Array

    @classmethod
    def among(cls, points: Array, log_like: LogLikelihood) -> "Scouts":
        """At some of these points, with steps as wide as each one's neighbourhood."""
        d = points.shape[1]
        z = points[evenly(len(points), 128)]
        distances = (((z[:, None] - points) / np.sqrt(np.diag(covariance_of(points)))) ** 2).sum(axis=2)
        near = points[np.argsort(distances, axis=1, kind="stable")[:, : 4 * (d + 1)]]
        roots = np.linalg.cholesky([covariance_of(own) for own in near]) * 2.4 / np.sqrt(d)
        return cls(z, log_like(z) + log_prior(z), roots)

    @property
    def log_masses(self) -> Array:
        """Rough, as if each were at a typical point of a Gaussian mode, to which its steps are tuned."""
        d = self.z.shape[1]
        return self.values + d / 2 + np.linalg.slogdet(self.roots)[1] + d * np.log(np.sqrt(d) / 2.4)

    def as_proposal(self) -> Students:
        """Each that may be in the posterior is a component, as wide as its steps imply."""
        d = self.z.shape[1]
        good = self.take(np.flatnonzero(self.log_masses > self.log_masses.max() - 4 - d / 2))
        covariances = good.roots @ good.roots.transpose(0, 2, 1) * d / 3
        covariances += 1e-9 * np.einsum("kii->ki", covariances)[:, None] * np.eye(d)
        return Students(Clusters(np.full(len(good.z), 1 / len(good.z)), good.z, covariances))

    def take(self, rows: Array) -> "Scouts":
        return Scouts(*(part[rows] for part in self))

    def joined(self, others: "Scouts") -> "Scouts":
        return Scouts(*map(np.concatenate, zip(self, others, strict=True)))


class Mode(NamedTuple):
    """Samples of one, their log-likelihoods, and an estimate of ln of its mass."""

    z: Array
    log_like: Array
    log_mass: float

    @classmethod
    def of(cls, z: Array, log_like: Array) -> "Mode":
        return cls(z, log_like, float(np.median(log_like + log_prior(z) - Students.around(z).log_density(z))))


def send_scouts(log_like: LogLikelihood, ndim: int, random: np.random.RandomState, count: int | None = None) -> Scouts:
    """Each climbs until it has stalled, or could no longer catch up with the best."""
    count = count or (64 if ndim <= 4 else 32 if ndim <= 8 else 16)
    z, values = np.empty((0, ndim)), np.empty(0)
    with suppress(NoSupportError):
        z, values = scatter(log_like, count * (1 if ndim <= 8 else 2), ndim, random)
    # With many parameters a poor start takes too long. With few, it may be the only kind in a narrow mode's basin.
    better = np.argsort(-values, kind="stable")[:count]
    if ndim <= 4 and len(z):
        more = random.standard_normal((7 * count, ndim))
        z, values = np.vstack([z, more]), np.append(values, log_like(more))
        z, values = z[values > -np.inf], values[values > -np.inf]
        better = _local_bests(to_unit(z), values)[:count]
    return climb_on(log_like, z[better], random, values[better])


def climb_on(log_like: LogLikelihood, z: Array, random: np.random.RandomState, values: Array | None = None) -> Scouts:
    """Scouts that start at these points, whose log-likelihoods may be known."""
    (count, ndim), values = z.shape, log_like(z) if values is None else values
    steps = np.tile(np.eye(ndim) * min(0.04 * ndim, ndim**-0.5), (count, 1, 1))
    scouts, active = Scouts(z.copy(), values + log_prior(z), steps), np.arange(count)
    for _ in range(_ROUNDS):
        if active.size == 0:
            break
        before = scouts.values[active]
        for whole, part in zip(scouts, _walk(log_like, scouts.take(active), 20 + 6 * ndim, random), strict=True):
            whole[active] = part
        gains = scouts.values[active] - before
        behind = (scouts.values.max() - scouts.values[active]) / (80 if ndim <= 4 else 8)
        active = active[gains > np.maximum(1 + ndim / 4, behind)]
    return scouts


def _local_bests(points: Array, values: Array) -> Array:
    """Rows, by falling distance to a better point. The first are likely to lie in basins of their own."""
    distances = ((points[:, None] - points) ** 2).sum(axis=2)
    return np.argsort(-np.where(values > values[:, None], distances, np.inf).min(axis=1), kind="stable")


def _walk(log_like: LogLikelihood, scouts: Scouts, steps: int, random: np.random.RandomState) -> Scouts:
    """Robust adaptive Metropolis (Vihola 2012), with a quicker change of the overall scale."""
    z, values, roots = scouts
    n, d = z.shape
    for _ in range(steps):
        u = random.standard_normal((n, d))
        step = np.einsum("nij,nj->ni", roots, u)
        new = log_like(z + step) + log_prior(z + step)
        surplus = np.exp(np.minimum(new - values, 0)) - _ACCEPTED
        accepted = new - values > -random.exponential(size=n)
        z, values = np.where(accepted[:, None], z + step, z), np.where(accepted, new, values)
        along = (np.sqrt(1 + surplus) - 1) / (u**2).sum(axis=1)
        roots = (roots + along[:, None, None] * step[:, :, None] * u[:, None]) * np.exp(0.3 * surplus)[:, None, None]
    return Scouts(z, values, roots)


def other_modes(
    log_like: LogLikelihood, scouts: Scouts, known: Mode, fitted: Any, random: np.random.RandomState
) -> list[Mode]:
    """Those that scouts have found, with a mass worth having, beside the `known` one, which is `fitted` so."""
    modes, fits, tried = [known], [fitted], np.zeros(len(scouts.z), dtype=bool)

    def shortfall(z: Array, log_posterior: Array) -> Array:
        expected = [mode.log_mass + one.log_density(z) for mode, one in zip(modes, fits, strict=True)]
        return log_posterior - np.max(expected, axis=0)

    while len(modes) < MOST_MODES and tried.sum() < 2 * MOST_MODES:
        least = max(mode.log_mass for mode in modes) + _NEGLIGIBLE
        suspects = np.flatnonzero(~tried & (scouts.log_masses > least) & (shortfall(*scouts[:2]) > _OVERLOOKED))
        if suspects.size == 0:
            break
        tried[best := suspects[np.argmax(scouts.log_masses[suspects])]] = True
        found = _explore(log_like, scouts.take(np.full(32, best)), random)
        # A scout in a far tail only leads back to the mode that is known.
        if np.median(shortfall(found.z, found.log_like + log_prior(found.z))) > _OVERLOOKED / 2:
            modes.append(found)
            fits.append(Students.around(found.z))
    return modes[1:]


def lost_part(
    log_like: LogLikelihood, starts: Scouts, known: Mode, fitted: Any, random: np.random.RandomState
) -> list[Mode]:
    """Whatever the `starts` lie in that is not `fitted`, as one mode. Often that is a faint plateau or a long tail."""

    def shortfall(z: Array, log_posterior: Array) -> Array:
        return log_posterior - known.log_mass - fitted.log_density(z)

    lost = np.flatnonzero((shortfall(*starts[:2]) > _LOST) & (starts.log_masses > known.log_mass + _NEGLIGIBLE))
    if lost.size == 0:
        return []
    z, values = _roam(log_like, starts.take(np.resize(lost[np.argsort(-starts.log_masses[lost])], 32)), random)
    still = np.tile(np.median(shortfall(z, values).reshape(-1, 32), axis=0) > _OVERLOOKED, len(z) // 32)
    if still.sum() <= 3 * z.shape[1]:
        return []
    part = Mode.of(z[still], (values - log_prior(z))[still])
    return [part] * (part.log_mass > known.log_mass + _FAINT)


def _explore(log_like: LogLikelihood, copies: Scouts, random: np.random.RandomState) -> Mode:
    z, values = _roam(log_like, copies, random)
    return Mode.of(*move(log_like, z, values - log_prior(z), 1.0, random))


def _roam(log_like: LogLikelihood, scouts: Scouts, random: np.random.RandomState) -> tuple[Array, Array]:
    """(points that they pass once they have settled, the log posterior there)."""
    d = scouts.z.shape[1]
    scouts = _walk(log_like, scouts, 10 + 4 * d, random)
    seen = [scouts := _walk(log_like, scouts, 2 + d // 2, random) for _ in range(d + 1)]
    return np.concatenate([one.z for one in seen]), np.concatenate([one.values for one in seen])


def worth_keeping(modes: list[Mode]) -> list[Mode]:
    """Heaviest first. The estimates are rough, so the sampler is left to weigh all but the hopeless."""
    modes = sorted(modes, key=lambda mode: -mode.log_mass)
    return [mode for mode in modes if mode.log_mass > modes[0].log_mass + 1.5 * _NEGLIGIBLE]
