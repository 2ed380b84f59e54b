"""`Blur` for several parameters, where the bins are scattered points. Each event's posterior is taken as Gaussian."""

import numpy as np

from flexbin.core.validation import Array
from flexbin.shared.data import JointEvents

MOST_EVENTS = 400  # with more, the events resolve about as much as the draws show
_WIDENING = 0.25  # of the catalogue's covariance, to smooth the events into its density
_ENOUGH = 0.02  # of that density: where the events' posteriors sum to less, part of a point stays by itself


def event_shares(events: JointEvents, posterior: Array, points: Array) -> Array:
    """(points, events): the part of each point that goes to each event. `posterior` weighs the events' samples."""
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
