"""Grids on a line that follow a density, however narrow it is beside the bounds."""

from collections.abc import Callable

import numpy as np

from flexbin.core.validation import Array
from remap.integration.grid import Cells, normalised

MassesOf = Callable[[Cells], Array]  # (rows, cells), each row on any scale
ROUNDS = 40  # of halving: a millionth of a millionth of a cell


def search_nodes(low: float, high: float, cells: int) -> Array:
    """Even cells, and over positive bounds that span decades, even cells in ln x as well."""
    nodes = np.linspace(low, high, cells + 1)
    if low < 0 or high < 100 * low:
        return nodes
    return np.union1d(nodes, np.geomspace(max(low, 1e-12 * high), high, cells + 1)[1:-1])


def halved(nodes: Array, chosen: Array | slice = slice(None)) -> Array:
    return np.sort(np.concatenate([nodes, ((nodes[:-1] + nodes[1:]) / 2)[chosen]]))


def divisible(nodes: Array) -> Array:
    """The cells whose halves would still be wider than rounding error."""
    return np.diff(nodes) > 1e-12 * np.maximum(np.abs(nodes[:-1]), np.abs(nodes[1:]))


def worst(excess: Array, room: int) -> Array:
    """The places where `excess` is above 1, or the `room` greatest of them."""
    over = np.flatnonzero(excess > 1)
    return over[np.argsort(-excess[over], kind="stable")[: max(room, 0)]]


def resolve(nodes: Array, masses_of: MassesOf, tilt: float, faint: float, most: int) -> Array:
    """Add up to `most` nodes, until the two halves of each cell differ by under `tilt` of its mass.

    Cells with under `faint` of the whole mass are left alone.
    """
    most += nodes.size
    for _ in range(ROUNDS):
        shares = normalised(np.nan_to_num(masses_of(Cells.line(halved(nodes)))))
        left, right, widths = shares[:, ::2], shares[:, 1::2], np.diff(nodes)
        mass = (left + right).mean(axis=0)
        # A peak in the very middle of a cell has no tilt, so no cell may hold much.
        excess = np.maximum(np.abs(left - right).mean(axis=0) / (tilt * mass + faint), 2 * mass / tilt)
        # A peak's flank can hide at the end of a wide cell, beyond its outermost point.
        for own, other in ((np.s_[1:], np.s_[:-1]), (np.s_[:-1], np.s_[1:])):
            implied = mass[other] * widths[own] / widths[other]
            hiding = (widths[own] > 2.5 * widths[other]) & (implied > 2 * mass[own] + faint / tilt)
            excess[own] = np.maximum(excess[own], 2.0 * hiding)
        chosen = worst(excess * divisible(nodes), most - nodes.size)
        if chosen.size == 0:
            break
        # Cutting a cell that is far too wide into eight saves two evaluations of the whole grid.
        steep = chosen[excess[chosen] > 4][: (most - nodes.size - chosen.size) // 6]
        eighths = nodes[steep, None] + np.outer(widths[steep], np.array([1, 2, 3, 5, 6, 7]) / 8)
        nodes = np.union1d(halved(nodes, chosen), eighths)
    return nodes
