"""The density that this prior induces on a draw's shares Q, which the flexible remap divides out."""

import numpy as np

from flexbin.core.validation import Array, choice
from flexbin.grid.histograms import Histograms


def log_induced_density(draws: Histograms, log_shares: Array, form: str) -> Array:
    """(draws,): ln π(Q), "exact" or at its "peak" for each number of bins. `log_shares` has one entry per bin."""
    k = draws.n_bins
    if choice("induced_prior", form, ("peak", "exact")) == "peak":
        return (k - 1) * np.log(k)
    return -np.log(k) - k * np.maximum.reduceat(log_shares, draws.starts[:-1])
