"""What the per-draw methods maximise. Both are functions of each bin's expected amount `a`."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import digamma, gammaln, xlogy

from flexbin.core.validation import Array
from remap.integration.grid import normalised
from remap.priors.space import LogUniform

_TINY = 1e-300


class Objective(ABC):
    """In every method, `rows` says which draw each of the n points belongs to, and `p` is (n, bins)."""

    extra = 0  # coordinates beyond the model's

    @abstractmethod
    def expected(self, p: Array, extra: Array, rows: Array) -> Array:
        """(n, bins), from the model's detected share in each bin."""

    @abstractmethod
    def value(self, a: Array, rows: Array) -> Array:
        """(n,)."""

    @abstractmethod
    def slopes(self, a: Array, rows: Array) -> tuple[Array, Array, Array]:
        """With respect to a: the gradient, and the Fisher matrix as (diagonal, a constant to subtract)."""

    @abstractmethod
    def rank(self, p: Array, rows: Array) -> Array:
        """(len(rows), len(p)): a quick score of candidate models for each draw. Higher is better."""

    def start(self, p: Array, rows: Array) -> Array:
        """(n, extra): good first values of the extra coordinates."""
        return np.empty((len(p), 0))


class DirichletObjective(Objective):
    """ln Dirichlet(Q | β K P). Bins that are not `usable` are marginalised, which keeps it a Dirichlet."""

    extra = 1

    def __init__(self, masses: Array, usable: Array, beta_prior: LogUniform) -> None:
        self.usable, self.beta_prior = usable, beta_prior
        kept = np.where(usable, masses, 0.0)
        self.log_q = np.log(np.where(usable, kept / kept.sum(axis=1, keepdims=True), 1.0))

    def expected(self, p: Array, extra: Array, rows: Array) -> Array:
        scale = self.beta_prior.ppf(extra) * p.shape[1] / np.maximum(p.sum(axis=1, keepdims=True), 1e-200)
        return p * scale * self.usable[rows]

    def value(self, a: Array, rows: Array) -> Array:
        padded = np.where(self.usable[rows], a, 1.0)
        with np.errstate(invalid="ignore"):
            value = gammaln(a.sum(axis=1)) + ((padded - 1) * self.log_q[rows] - gammaln(padded)).sum(axis=1)
        return np.where(np.isfinite(value), value, -np.inf)

    def slopes(self, a: Array, rows: Array) -> tuple[Array, Array, Array]:
        total, usable = a.sum(axis=1), self.usable[rows]
        a = np.maximum(a, 1e-150)
        gradient = digamma(total)[:, None] - digamma(a) + self.log_q[rows]
        return gradient * usable, _trigamma(a) * usable, _trigamma(total)

    def rank(self, p: Array, rows: Array) -> Array:
        shares = normalised(p)
        divergence = xlogy(shares, shares).sum(axis=1) - np.einsum("sk,nk->sn", self.log_q[rows], shares)
        # The paper's large-β limit, at the best β.
        logs = np.einsum("sk,nk->sn", self.usable[rows].astype(float), np.log(np.maximum(shares, _TINY)))
        return logs - (p.shape[1] - 1) * np.log(np.maximum(divergence, 1e-12))

    def start(self, p: Array, rows: Array) -> Array:
        shares = normalised(p * self.usable[rows])
        divergence = np.maximum((xlogy(shares, shares) - shares * self.log_q[rows]).sum(axis=1), 1e-15)
        low, high = self.beta_prior.support()
        return np.clip(np.log(0.5 / divergence / low) / np.log(high / low), 0, 1)[:, None]


class PoissonObjective(Objective):
    """Σ q ln a − a. `totals` fixes each draw's intrinsic rate; without it the best rate is taken."""

    def __init__(self, counts: Array, totals: Array | None = None) -> None:
        self.counts, self.totals = counts, totals

    def expected(self, p: Array, extra: Array, rows: Array) -> Array:
        if self.totals is None:
            return normalised(p) * self.counts[rows].sum(axis=1, keepdims=True)
        return p * self.totals[rows, None]

    def value(self, a: Array, rows: Array) -> Array:
        return (xlogy(self.counts[rows], a) - a).sum(axis=1)

    def slopes(self, a: Array, rows: Array) -> tuple[Array, Array, Array]:
        counts, a = self.counts[rows], np.maximum(a, 1e-150)
        # Where the model falls far short, the observed curvature is the safer guide.
        return counts / a - 1, np.maximum(counts / a, 1) / a, np.zeros(len(a))

    def rank(self, p: Array, rows: Array) -> Array:
        return np.einsum("sk,nk->sn", self.counts[rows], np.log(np.maximum(normalised(p), _TINY)))


def _trigamma(a: Array) -> Array:
    """Good to 0.1 %, and closer for large a, where it matters. SciPy's is a hundred times slower."""
    r = 1 / (a + 1)
    return 1 / a**2 + r * (1 + r * (0.5 + r * (1 / 6 - r * r * 0.0217)))
