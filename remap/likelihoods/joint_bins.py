"""From shares of scattered points to shares of what a joint fit has measured, for the nearest remap to compare."""

from typing import Protocol

import numpy as np

from flexbin.core.validation import Array
from flexbin.shared.data import JointEvents
from flexbin.shared.grid import JointHistograms, cell_of

MOST_EVENTS = 400  # that are blurred one by one. With more, the events resolve about as much as the marginals do.
_WIDENING = 0.25  # of the catalogue's covariance, to smooth the events into its density
_ENOUGH = 0.02  # of that density: where the events' posteriors sum to less, part of a point stays by itself


class Merge(Protocol):
    """A linear map of (n, points) shares. `occupied` lists the outputs that events lie in."""

    occupied: Array

    def __call__(self, shares: Array) -> Array: ...


class Marginalised:
    """Each axis's marginal, and each pair's on its coarse cells, end to end.

    Those are what the histogram is fitted to. Within a coarse cell it has no dependence, so that a comparison point by
    point would weaken a correlation by a tenth. This way, a few per cent remain.
    """

    def __init__(self, draws: JointHistograms, events: JointEvents, points: Array) -> None:
        from scipy.sparse import csr_array

        axes = range(len(draws.domain))
        edges = [np.union1d(draws.lattice(a)[::2], draws.cuts[a]) for a in axes]
        coarse = [cell_of(draws.cuts[a], points[:, a]) for a in axes]
        cells = [cell_of(edges[a], points[:, a]) for a in axes]
        cells += [coarse[a] * draws.cuts[b].size + coarse[b] for a, b in draws.domain.pairs]
        size = max(own.max() for own in cells) + max(map(len, edges))
        used, bins = np.unique(
            np.concatenate([own + table * size for table, own in enumerate(cells)]), return_inverse=True
        )
        self._matrix = csr_array((np.ones(bins.size, np.float32), (bins, np.tile(np.arange(len(points)), len(cells)))))
        held = [cell_of(edges[a], events.typical[:, a]) + a * size for a in axes]
        self.occupied = np.flatnonzero(np.isin(used, held if events.catalogue.offsets is None else []))

    def __call__(self, shares: Array) -> Array:
        return np.ascontiguousarray((self._matrix @ shares.T).T)


class Blurred:
    """As `Blur` in one dimension, with each event's posterior taken as Gaussian. `posterior` weighs the samples."""

    def __init__(self, events: JointEvents, posterior: Array, points: Array) -> None:
        parts = _event_shares(events, posterior, points)
        left = 1 - parts.sum(axis=1)
        self._kept, self.occupied = np.flatnonzero(left > 1e-6), np.arange(events.n_events)
        self._parts, self._left = (parts * (parts > 1e-12)).astype(np.float32), left[self._kept].astype(np.float32)

    def __call__(self, shares: Array) -> Array:
        return np.hstack([shares @ self._parts, shares.take(self._kept, axis=1) * self._left])


def _event_shares(events: JointEvents, posterior: Array, points: Array) -> Array:
    """(points, events): the part of each point that goes to each event."""
    samples, axes = events.samples, [axis.drawn for axis in events.domain.axes]
    u, at = (
        np.column_stack([axis.to_u(x) for axis, x in zip(axes, own.T, strict=True)]) for own in (samples.values, points)
    )
    means, covariances = [], []
    for own, weights in zip(
        *(np.split(array, samples.offsets[1:-1]) for array in (u, posterior + 1e-300)), strict=True
    ):
        means.append(np.average(own, axis=0, weights=weights))
        covariances.append(np.einsum("s,si,sj->ij", weights / weights.sum(), own - means[-1], own - means[-1]))
    whole = np.cov(np.transpose(means), bias=True) + np.mean(covariances, axis=0)
    whole += np.diag([(1e-6 * np.ptp(axis.ends)) ** 2 for axis in axes])
    sharp, smooth = (
        np.column_stack(
            [_gaussian(at - mean, own + share * whole) for mean, own in zip(means, covariances, strict=True)]
        )
        for share in (1e-4, _WIDENING)
    )
    return sharp / np.maximum(sharp.sum(axis=1), _ENOUGH * smooth.sum(axis=1) + 1e-300)[:, None]


def _gaussian(offsets: Array, covariance: Array) -> Array:
    squares = np.einsum("pi,pi->p", np.einsum("ij,pj->pi", np.linalg.inv(covariance), offsets), offsets)
    return np.exp(-(squares + np.linalg.slogdet(covariance)[1]) / 2)
