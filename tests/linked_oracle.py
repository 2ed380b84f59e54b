"""The posterior of linked heights on a tiny lattice, in plain NumPy.

Every set of edges is enumerated and the level integrated exactly. The steps and pair terms are drawn from the prior.
"""

from itertools import product
from math import comb

import numpy as np
from scipy.special import gammaln


def prior_levels(cells, size, rng, freedom=3, least=0.02):
    """(levels by cell, number of bins, s, prior weight), with each set of edges equally often."""
    sets = np.array(list(product((0, 1), repeat=cells - 1)))
    edges = sets[rng.permutation(size) % len(sets)]
    scale = np.exp(rng.uniform(np.log(least), np.log(1.5), size))
    levels = np.cumsum(np.pad(edges * scale[:, None] * rng.standard_t(freedom, edges.shape), ((0, 0), (1, 0))), axis=1)
    bins = 1 + edges.sum(axis=1)
    return np.clip(levels, -60, 60), bins, scale, 1 / np.array([comb(cells - 1, k) for k in range(cells)])[bins - 1]


def prior_pair(rows, columns, size, rng):
    """(g by cell, number of terms)."""
    terms, g = rng.geometric(0.5, size) - 1, np.zeros((size, rows.shape[1], columns.shape[1]))
    for t in range(terms.max()):
        own = np.flatnonzero(terms > t)
        i, j = rng.integers(len(rows), size=own.size), rng.integers(len(columns), size=own.size)
        g[own] += rng.normal(0, 1.5, (own.size, 1, 1)) * rows[i, :, None] * columns[j, None, :]
    return g, terms


def level_integral(heights, events, exposure, beta=1.0):
    """ln ∫ L^β over the level, for `events` of shape (events, cells), each its likelihood per unit height."""
    n = beta * len(events)
    return beta * np.log(heights @ events.T).sum(axis=1) - n * np.log(beta * (heights @ exposure)) + gammaln(n)


def normalised(log_weights, prior=1.0):
    weights = prior * np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def assert_agree(found, values, weights, effective):
    """The means of the columns agree within 4.5 standard errors of both sides. `effective` is the chain's size."""
    mean = weights @ values
    error = np.sqrt(weights @ (values - mean) ** 2 / effective + weights**2 @ (values - mean) ** 2)
    assert (np.abs(np.mean(found, axis=0) - mean) <= 4.5 * error + 1e-12).all(), (np.mean(found, axis=0), mean, error)
