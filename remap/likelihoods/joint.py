"""The hierarchical likelihood of events in several parameters, with its Monte Carlo variance."""

from typing import NamedTuple

import numpy as np

from flexbin.core.validation import Array
from flexbin.shared.data import JointEvents
from remap.models.joint import JointModel
from remap.models.shapes import Values


class Terms(NamedTuple):
    """Each is (n,). All but the variance are on the scale that the model's density happens to have."""

    log_product: Array  # Σ over events of ln ∫ likelihood × density
    detected: Array
    variance: Array  # of the likelihood with the rate marginalised
    rate: Array | None


class JointLikelihood:
    """One pass over the samples and the injections gives every term.

    Args:
        rate_points: (points, weights) that sum to the rate, if that is wanted too.
        found: (points, weights) in place of the events' own quadrature of the detections.
    """

    def __init__(
        self,
        events: JointEvents,
        model: JointModel,
        grid: int,
        rate_points: tuple[Array, Array] | None = None,
        found: tuple[Array, Array] | None = None,
    ) -> None:
        samples = events.samples
        self._events, self.n_events = events, events.n_events
        more = [found or events.detections[:2], *([rate_points] if rate_points else [])]
        points, weights = (np.concatenate(parts) for parts in zip(samples[:2], *more, strict=True))
        offsets = np.append(samples.offsets, samples.offsets[-1] + np.cumsum([len(part[1]) for part in more]))
        self._evaluator = model.at(points, weights, offsets, grid)
        # Without the volume, so that ln L is the same whether the axis or the model holds that.
        plain = samples.weights / np.maximum(events.domain.volume(samples.values), 1e-300)
        self._constant = np.log(np.add.reduceat(plain, samples.offsets[:-1])).sum()
        self.noisy = samples.noisy or events.detections.noisy

    def terms(self, values: Values, count: int) -> Terms:
        (sums, squares), n, events = self._evaluator.sums(values, count), self.n_events, self._events
        variance = np.zeros(count)
        with np.errstate(all="ignore"):
            if events.samples.noisy:
                variance += (squares[:, :n] / sums[:, :n] / sums[:, :n]).sum(axis=1) - events.variance_offset
            if events.detections.noisy:
                variance += n**2 * squares[:, n] / sums[:, n] / sums[:, n]
            product = np.log(sums[:, :n]).sum(axis=1) - self._constant
        product[~((sums[:, n] > 1e-300) & (sums[:, n] < np.inf) & (product < np.inf))] = -np.inf
        rate = sums[:, n + 1] if sums.shape[1] > n + 1 else None
        return Terms(product, np.maximum(sums[:, n], 1e-300), variance, rate)

    def marginalised(self, terms: Terms) -> Array:
        """(n,): ln L, with the rate marginalised under a scale-free prior. The density's scale cancels."""
        with np.errstate(invalid="ignore"):
            return np.where(
                terms.log_product > -np.inf, terms.log_product - self.n_events * np.log(terms.detected), -np.inf
            )
