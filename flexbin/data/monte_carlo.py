"""The noise that finite samples and injections put into a likelihood."""

import numpy as np

from flexbin.data.catalogue import Catalogue
from flexbin.data.selection import Injections
from flexbin.grid.histograms import Histograms


def monte_carlo_variance(catalogue: Catalogue, draws: Histograms) -> float:
    """The variance of ln L due to the finite samples and injections: the median over a few draws."""
    few = draws.thinned(9)
    variance = np.zeros(few.n_bins.size)
    if catalogue.offsets is not None:
        for values, weights in catalogue.events():
            terms = few.pdf(values) * (weights / weights.max())
            variance += ((terms / terms.sum(axis=1, keepdims=True)) ** 2).sum(axis=1) - 1 / values.size
    if isinstance(catalogue.selection, Injections):
        found = catalogue.selection.values
        volumes = few.axis.volume(np.clip(found, few.axis.low, few.axis.high))
        variance += ((few.rate(found) * volumes * catalogue.selection.weights) ** 2).sum(axis=1)
    return float(np.median(variance))
