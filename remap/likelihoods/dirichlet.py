"""The Dirichlet likelihood of a model, on each draw's own bins."""

import numpy as np
from scipy.special import logsumexp

from flexbin.core.validation import Array
from flexbin.shared.grid import Histograms
from flexbin.shared.priors import log_induced_density
from remap.integration.grid import Cells
from remap.likelihoods.binned_draws import lay_out
from remap.likelihoods.kernels.binned import dirichlet


class DirichletTerms:
    """t_s = ln Dirichlet(Q_s | β K_s P) − ln π(Q_s), for every draw s."""

    def __init__(self, draws: Histograms, per_bin: Array, cells: Cells, induced_prior: str = "peak") -> None:
        k, log_q = draws.n_bins, np.log(draws.shares(per_bin))
        log_prior = log_induced_density(draws, log_q, induced_prior)
        self._bins, self._order = lay_out(k, draws.upper, log_q, cells)
        self._offsets = (-draws.total(log_q) - log_prior)[self._order]

    def median(self, masses: Array, betas: Array) -> Array:
        return dirichlet(self._bins, self._offsets, masses, betas, True)[:, 0]

    def each(self, masses: Array, betas: Array) -> Array:
        """(n, draws)."""
        return dirichlet(self._bins, self._offsets, masses, betas, False)[:, np.argsort(self._order)]

    def mean(self, masses: Array, betas: Array) -> Array:
        terms = dirichlet(self._bins, self._offsets, masses, betas, False)
        with np.errstate(divide="ignore"):
            return logsumexp(terms, axis=1) - np.log(terms.shape[1])
