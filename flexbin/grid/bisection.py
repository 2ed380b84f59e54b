"""Finds the cells of many points, several times as fast as NumPy does."""

import numpy as np

from flexbin.core.jit import kernel, subroutine
from flexbin.core.validation import Array

_CHUNK = 1024  # points that stay in the fastest cache


@kernel
def bisect(nodes: Array, x: Array) -> Array:
    cells = np.zeros(x.size, np.uint64)
    for low in range(0, x.size, _CHUNK):
        _narrow(nodes, x[low : low + _CHUNK], cells[low:])
    return cells


@subroutine
def _narrow(nodes: Array, x: Array, cells: Array) -> None:
    """All take each step together, so there is no branch to mispredict and no step to wait for. NaN goes to the top."""
    size = nodes.size - 1
    while size > 1:
        half = np.uint64(size // 2)
        for i in range(x.size):
            cells[i] += half * np.uint64(not x[i] < nodes[cells[i] + half])
        size -= size // 2
