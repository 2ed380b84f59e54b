"""A quadratic form in the cells' heights h, which the moves of a linked histogram add to ln L.

It stands for events that are not placed in cells. Its gradient is kept up to date, so a proposal costs only its width.
"""

from typing import NamedTuple

import numpy as np

from flexbin.core.jit import allocating, inlined, subroutine, summing
from flexbin.core.validation import Array


class Coupling(NamedTuple):
    """The form is start · h − h A h / 2. Without one, `pull` is empty.

    Attributes:
        rows: (nodes, cells), the sum of A's rows below each node. Summed both ways, faint cells would lose digits.
        pull: the gradient at the walker's heights.
        changes: by bin, of a proposal's heights.
        events, stiffness: the events below each node, and the curvature in the level between two. They tune proposals.
    """

    start: Array
    rows: Array
    pull: Array
    work: Array
    changes: Array
    events: Array
    stiffness: Array


@allocating
def new_coupling(cells: int, max_bins: int, events: Array, stiffness: Array) -> Coupling:
    rows = np.empty((cells + 1, cells))
    return Coupling(np.empty(cells), rows, np.empty(cells), np.empty(cells), np.empty(max_bins), events, stiffness)


@summing
def pull_on(form: Coupling, first: int, last: int) -> float:
    total, pull = 0.0, form.pull[first:last]
    for cell in range(pull.size):
        total += pull[cell]
    return total


@summing
def block(form: Coupling, first: int, last: int, low: int, high: int) -> float:
    """The sum of A over two ranges of cells."""
    total, above, below = 0.0, form.rows[high, first:last], form.rows[low, first:last]
    for cell in range(above.size):
        total += above[cell] - below[cell]
    return total


@inlined
def _subtract(form: Coupling, low: int, high: int, change: float, first: int, target: Array) -> None:
    above, below = form.rows[high, first:], form.rows[low, first:]
    for cell in range(target.size):
        target[cell] -= change * (above[cell] - below[cell])


@subroutine
def raise_range(form: Coupling, low: int, high: int, change: float) -> None:
    """Take note that the heights between these nodes have changed."""
    _subtract(form, low, high, change, 0, form.pull)


@subroutine
def gain_of_changes(form: Coupling, nodes: Array, first: int, last: int) -> float:
    """What the `changes` of the bins from `first` to `last` would add."""
    low, gain = nodes[first], 0.0
    midway, pull = form.work[: nodes[last + 1] - low], form.pull[low:]
    for cell in range(midway.size):
        midway[cell] = pull[cell]
    for i in range(first, last + 1):
        _subtract(form, nodes[i], nodes[i + 1], form.changes[i] / 2, low, midway)
    for i in range(first, last + 1):
        for cell in range(nodes[i] - low, nodes[i + 1] - low):
            gain += form.changes[i] * midway[cell]
    return gain


@subroutine
def make_changes(form: Coupling, nodes: Array, first: int, last: int) -> None:
    for i in range(first, last + 1):
        raise_range(form, nodes[i], nodes[i + 1], form.changes[i])


@subroutine
def restart(form: Coupling, nodes: Array, heights: Array, size: int) -> None:
    """Work the gradient out afresh, for these bins."""
    for cell in range(form.pull.size):
        form.pull[cell] = form.start[cell]
    for i in range(size * (form.pull.size > 0)):
        raise_range(form, nodes[i], nodes[i + 1], heights[i])
