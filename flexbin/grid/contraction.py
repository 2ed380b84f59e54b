"""Pair tables, and the sum of their product with per-axis masses over all but two axes."""

import numpy as np

from flexbin.core.jit import allocating, inlined, kernel, subroutine
from flexbin.core.validation import Array
from flexbin.core.vector_math import exp

COARSE = 13  # cells along an axis of a pair table, at most
_AXES = 5
_BALANCINGS = 3  # part of the prior's definition, so stored fits depend on it


@allocating
def new_factors() -> tuple[Array, Array, Array]:
    """(sizes, masses, tables) of five axes, each a single cell that changes nothing until it is filled."""
    return np.ones(_AXES, np.int64), np.ones((_AXES, COARSE)), np.ones((_AXES, _AXES, COARSE, COARSE))


@subroutine
def set_table(tables: Array, a: int, b: int, flat: Array) -> None:
    for i in range(COARSE):
        for j in range(COARSE):
            tables[a, b, i, j] = tables[b, a, j, i] = flat[i * COARSE + j]


def line_weights(balance: Array) -> Array:
    """(pairs, 2, COARSE²) from (pairs, COARSE, COARSE) weights: each cell's share of its column's, and of its row's."""
    weights = balance + 1e-300
    return np.stack([weights / weights.sum(axis, keepdims=True) for axis in (1, 2)], 1).reshape(len(weights), 2, -1)


@subroutine
def level_lines(weights: Array, table: Array, logarithmic: bool) -> None:
    """Scale by columns and rows in turn, to average 1 under the `line_weights`; or shift, to average 0."""
    for _ in range(_BALANCINGS):
        _level(weights[0], table, 1, COARSE, logarithmic)
        _level(weights[1], table, COARSE, 1, logarithmic)


@inlined
def _level(shares: Array, table: Array, across: int, along: int, logarithmic: bool) -> None:
    """Inlined, its strides are constants, and its loops unroll."""
    for line in range(COARSE):
        mean = 0.0
        for k in range(COARSE):
            mean += shares[line * across + k * along] * table[line * across + k * along]
        factor, shift = (1.0, mean) if logarithmic else (1 / mean, 0.0)
        for k in range(COARSE):
            table[line * across + k * along] = table[line * across + k * along] * factor - shift


@subroutine
def balanced_table(g: Array, weights: Array, table: Array) -> None:
    """Fill `table` with exp(g), levelled.

    It then ties two parameters together, and leaves the detections along each alone. Otherwise a marginal would show
    its steps, and a term could come or go only with both axes' help.
    """
    for cell in range(COARSE**2):
        table[cell] = exp(g[cell])
    level_lines(weights, table, False)


@kernel
def balanced_tables(g: Array, weights: Array) -> Array:
    """The same for g of shape (draws, pairs, COARSE²)."""
    tables = np.empty_like(g)
    for draw in range(len(g)):
        for p in range(len(weights)):
            balanced_table(g[draw, p], weights[p], tables[draw, p])
    return tables


@allocating
def sum_out(a: int, b: int, sizes: Array, masses: Array, tables: Array) -> Array:
    """(COARSE, COARSE): the sum over the other axes of every factor but the masses of a and b, and their own table."""
    # Unused axes come last, and go outermost here.
    c, d, e = 0, 0, 0
    for axis in range(_AXES):
        if axis != a and axis != b:
            e, d, c = d, c, axis
    result, inner = np.zeros((COARSE, COARSE)), np.empty(COARSE)
    for i in range(sizes[a]):
        for j in range(sizes[b]):
            for k in range(sizes[c]):
                outer = masses[c, k] * tables[a, c, i, k] * tables[b, c, j, k]
                for m in range(sizes[e]):
                    inner[m] = masses[e, m] * tables[a, e, i, m] * tables[b, e, j, m] * tables[c, e, k, m]
                for n in range(sizes[d]):
                    total = 0.0
                    for m in range(sizes[e]):
                        total += inner[m] * tables[d, e, n, m]
                    middle = masses[d, n] * tables[a, d, i, n] * tables[b, d, j, n] * tables[c, d, k, n]
                    result[i, j] += outer * middle * total
    return result


@kernel
def pair_factors(a: int, b: int, own_sizes: Array, own_masses: Array, pairs: Array, pair_tables: Array) -> Array:
    """(draws, COARSE, COARSE): what multiplies the masses of a and b in their joint marginal.

    `own_masses` is (draws, axes, COARSE), and `pair_tables` is (draws, pairs, COARSE²).
    """
    sizes, masses, tables = new_factors()
    result = np.empty((len(own_masses), COARSE, COARSE))
    for draw in range(len(own_masses)):
        for axis in range(own_sizes.size):
            sizes[axis] = own_sizes[axis]
            for i in range(COARSE):
                masses[axis, i] = own_masses[draw, axis, i]
        for p in range(len(pairs)):
            set_table(tables, pairs[p, 0], pairs[p, 1], pair_tables[draw, p])
        rest = sum_out(a, b, sizes, masses, tables)
        for i in range(COARSE):
            for j in range(COARSE):
                result[draw, i, j] = rest[i, j] * tables[a, b, i, j]
    return result
