"""The compiled search for cells, against NumPy's."""

import numpy as np
import pytest

from flexbin.grid.axis import cell_of


@pytest.mark.parametrize("size", [2, 3, 8, 129, 5000])
def test_many_points_get_the_cells_that_few_do(size):
    rng = np.random.default_rng(size)
    nodes = np.sort(rng.normal(size=size).round(2))  # with ties
    x = np.r_[rng.normal(0, 2, 30_000), nodes, np.nextafter(nodes, -np.inf), np.nan, np.inf, -np.inf]
    assert (cell_of(nodes, x) == np.clip(np.searchsorted(nodes, x, side="right") - 1, 0, size - 2)).all()
