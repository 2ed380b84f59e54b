"""Sobol points that follow a density within a box, however narrow, tilted or heavy-tailed it is."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from flexbin.core.validation import Array
from flexbin.shared.data import sobol
from flexbin.shared.grid import evenly
from remap.integration.adaptive import log, log_sum
from remap.integration.clusters import effective_count, fit_clusters, resampled, tempered

QUARTERS = 4  # of a rule, end to end. Each would do alone, so their spread bounds the error.
_SCALE = 0.62  # of a logistic distribution that is a little wider than a unit normal
_ROUNDS, _MENDINGS = 24, 4


@dataclass(frozen=True, eq=False)
class _Patch:
    """Each axis, given those before it, has a logistic distribution that is cut at the bounds.

    The mean and covariance are on a unit cube, whose axes are `logged` or linear.
    """

    share: float
    logged: Array
    mean: Array
    covariance: Array

    def walk(self, bounds: Array, points: Array, held: Sequence[int], unit: Array | None = None) -> Array:
        """ln density of the other axes, given the `held` ones. With `unit`, fill those axes of `points` from it."""
        order = [*held, *(a for a in range(len(bounds)) if a not in held)]
        root = np.linalg.cholesky(self.covariance[np.ix_(order, order)])
        white, result = np.empty((len(order), len(points))), np.zeros(len(points))
        for k, a in enumerate(order):
            centre, scale = self.mean[a] + root[k, :k] @ white[:k] if k else self.mean[a], _SCALE * root[k, k]
            near = np.clip(centre, -10 * scale, 1 + 10 * scale)
            low, high = expit(-near / scale), expit((1 - near) / scale)
            if unit is not None and k >= len(held):
                t = near + scale * logit(low + (high - low) * unit[:, k - len(held)])
                points[:, a] = _from_cube(np.clip(t, 1e-15, 1 - 1e-15), bounds[a], self.logged[a])
            t, slope = _to_cube(points[:, a], bounds[a], self.logged[a])
            white[k] = (t - centre) / root[k, k]
            if k >= len(held):
                far = np.abs(t - near) / scale
                result += np.log(slope / (scale * (high - low) * (1 + np.exp(-far)) ** 2)) - far
        return result


class Cover:
    """A mixture of patches. Some fill the box, and some follow the `hints`, so that nothing is out of reach.

    Args:
        log_density: (rows, n) at (n, dimensions) points. The cover follows the mean of the rows, each normalised.
        bounds: (dimensions, 2).
    """

    def __init__(self, log_density: Callable[[Array], Array], bounds: Array, hints: Array | None = None) -> None:
        self._log_density, self._bounds, d = log_density, bounds, len(bounds)
        self._spanning = (bounds[:, 0] >= 0) & (bounds[:, 1] >= 10 * bounds[:, 0])
        flat = {(False,) * d, tuple(self._spanning)}
        base = [_Patch(1 / 16, np.array(logged), np.full(d, 0.5), 100 * np.eye(d)) for logged in sorted(flat)]
        if hints is not None and len(hints):
            base += self._fitted(hints[evenly(len(hints), 1024)], min(len(hints), 1024), 2, 1 / 8)
        self._patches, best = base, 0.0
        for attempt in range(_ROUNDS):
            for exponent in 12, 18:
                points, weights = self._weighted(exponent, 100 + attempt)
                if weights.size:
                    break
            else:
                return
            count = effective_count(weights)
            if attempt and count > 40 * d and count < 1.3 * best or count > 0.5 * len(points):
                return
            best = max(best, count)
            self._patches = base + self._following(points, tempered(weights, 10 * (d + 1)), attempt, 1)

    def mended(self) -> "Cover":
        """With more patches where a few points of a large rule carry too much, as in a thin, heavy tail."""
        cover, main = copy(self), max(self._patches, key=lambda patch: patch.share)
        # One patch reaches far out along each axis, so that a tail is seen at all.
        reaches = (np.diag(100 * row) for row in np.diag(np.diag(main.covariance)))
        cover._patches = self._patches + [replace(main, share=1 / 32, covariance=main.covariance + r) for r in reaches]
        for attempt in range(_MENDINGS):
            points, weights = cover._weighted(15, 200 + attempt)
            if not weights.size or effective_count(2 * weights) > 1000:
                break
            squares = tempered(2 * weights, 20 * (points.shape[1] + 1))
            cover._patches = cover._patches + self._following(points, squares, attempt, 1 / 4)
        return cover

    def _weighted(self, exponent: int, seed: int) -> tuple[Array, Array]:
        """(the points of a rule, ln of their shares of the mass). There are no shares if it finds none."""
        points, volumes = self.rule(exponent, seed)
        rows = self._log_density(points) + log(volumes)
        rows = rows[rows.max(axis=1) > -np.inf]
        return points, log_sum(rows - log_sum(rows)[:, None], axis=0) if rows.size else np.empty(0)

    def _following(self, points: Array, weights: Array, seed: int, share: float) -> list[_Patch]:
        chosen = np.random.default_rng(seed).permutation(resampled(weights, 1024))
        return self._fitted(points[chosen], effective_count(weights), 4, share)

    def _fitted(self, points: Array, count: float, most: int, share: float) -> list[_Patch]:
        """`points` are worth `count` independent ones. An axis is logged if they are nearer a Gaussian so."""
        d, logged, columns = points.shape[1], self._spanning.copy(), []
        for a, x in enumerate(points.T):
            ways = [_to_cube(x, self._bounds[a], way) for way in (False, logged[a])]
            plain, other = (np.mean(np.log(slope)) - np.log(t.std() + 1e-300) for t, slope in ways)
            logged[a] = other > plain
            columns.append(ways[int(logged[a])][0])
        k = int(np.clip(count // (20 * (d + 1)), 1, most))
        found = fit_clusters(np.column_stack(columns), k, len(points) / count) if count > 1.5 else None
        if found is None or count < 2 * (d + 1):  # too few to have a shape
            centre, spread = np.mean(columns, axis=1), np.var(columns, axis=1) + 1e-4
            return [_Patch(share, logged, centre, np.diag(spread))]
        return [_Patch(share * own, logged, mean, covariance) for own, mean, covariance in zip(*found, strict=True)]

    def rule(self, exponent: int, seed: int = 0, held: Mapping[int, Array] | None = None) -> tuple[Array, Array]:
        """About 2^exponent (points, the volume that each stands for), in `QUARTERS`.

        With `held`, there is one such rule over the other axes for each of its values in turn.
        """
        held = held or {}
        patches = sorted(self._patches, key=lambda patch: -patch.share)
        shares = np.array([patch.share for patch in patches])
        # Falling powers of two, so that each patch's run of the sequence is balanced by itself.
        sizes = 2 ** np.maximum(np.round(exponent + np.log2(shares / shares.sum())), 2).astype(int)
        unit = sobol(len(self._bounds) - len(held), int(np.ceil(np.log2(sizes.sum()))), seed)
        runs = np.split(unit[: sizes.sum()], np.cumsum(sizes)[:-1])
        points, density = self._mixed(patches, runs, held)
        quarters = np.concatenate([np.arange(size) * QUARTERS // size for size in sizes])
        order = np.argsort(quarters, kind="stable")
        return points[:, order].reshape(-1, points.shape[2]), np.exp(-density[:, order]).ravel()

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """As `rule`, of independent points."""
        shares = np.array([patch.share for patch in self._patches])
        runs = [rng.random((size, len(self._bounds))) for size in rng.multinomial(count, shares / shares.sum())]
        points, density = self._mixed(self._patches, runs, {}, count * shares / shares.sum())
        order = rng.permutation(count)
        return points[0, order], np.exp(-density[0, order])

    def _mixed(
        self, patches: list[_Patch], runs: list[Array], held: Mapping[int, Array], sizes: Array | None = None
    ) -> tuple[Array, Array]:
        """(values held, points, dimensions), and ln of their number per unit volume."""
        copies, d, parts = max(map(len, held.values()), default=1), len(self._bounds), []
        for patch, run in zip(patches, runs, strict=True):
            points = np.empty((copies, len(run), d))
            for a, values in held.items():
                points[..., a] = values[:, None]
            patch.walk(self._bounds, points.reshape(-1, d), [*held], np.tile(run, (copies, 1)))
            parts.append(points)
        points = np.concatenate(parts, axis=1)
        flat = np.asfortranarray(points.reshape(-1, d))
        each = np.array([patch.walk(self._bounds, flat, [*held]) for patch in patches])
        each += np.log([len(run) for run in runs] if sizes is None else sizes)[:, None]
        return points, log_sum(each, axis=0).reshape(copies, -1)


def _to_cube(x: Array, ends: Array, logged: bool) -> tuple[Array, Array | float]:
    """(t, dt/dx)."""
    low, high = ends
    if not logged:
        return (x - low) / (high - low), 1 / (high - low)
    least = low or 1e-12 * high
    span = np.log1p((high - low) / least)
    return np.log1p((x - low) / least) / span, 1 / ((x - low + least) * span)


def _from_cube(t: Array, ends: Array, logged: bool) -> Array:
    low, high = ends
    least = low or 1e-12 * high
    return np.minimum(
        low + (least * np.expm1(t * np.log1p((high - low) / least)) if logged else t * (high - low)), high
    )
