"""A sum of parts that have no parameters but their fractions. Its sums need only a table of groups by parts."""

from collections.abc import Callable

import numpy as np

from flexbin.core.validation import Array
from remap.integration.adaptive import log
from remap.priors.space import Values
from remap.tabulation.evaluators import Evaluator


class FixedParts(Evaluator):
    """It keeps the density's own scale.

    Args:
        terms: (parts, points) of weight × density.
        fractions: gives (parts, count), for so many sets of the parameters.
    """

    def __init__(self, terms: Array, offsets: Array | None, fractions: Callable[[Values, int], Array]) -> None:
        self._fractions, self._terms = fractions, terms
        if offsets is not None:
            sums = np.add.reduceat(terms, offsets[:-1], axis=1)
            self._units = np.maximum(sums.max(axis=0), 1e-300)
            terms = terms / np.repeat(self._units, np.diff(offsets))
            self._terms, self._pairs = sums / self._units, np.triu_indices(len(terms))
            products = (terms[i] * terms[j] * (1 + (i != j)) for i, j in zip(*self._pairs, strict=True))
            self._squares = np.array([np.add.reduceat(own, offsets[:-1]) for own in products])

    # einsum, since BLAS would round a row by its place in the batch, which depends on the threads.
    def terms(self, values: Values, count: int) -> Array:
        return np.einsum("kn,kp->np", self._fractions(values, count), self._terms)

    def sums(self, values: Values, count: int) -> Array:
        fractions, totals = self._fractions(values, count), self.terms(values, count)
        squares = np.einsum("kn,kg->ng", fractions[self._pairs[0]] * fractions[self._pairs[1]], self._squares)
        with np.errstate(all="ignore"):
            return np.array([log(totals) + np.log(self._units), squares / totals / totals])
