"""Labelled things are matched by name."""

import numpy as np
import pandas as pd
import pytest

import flexbin
import remap
from oracles import QUICK
from remap.sources.given import as_source

X = np.array([1.0, 2.0, 4.0])
VALUES = np.arange(27.0).reshape(3, 3, 3)


def test_a_frames_labels_place_its_densities():
    frame = pd.DataFrame(VALUES[0], columns=X)
    for given in frame, frame[X[::-1]], frame.T, pd.DataFrame(VALUES[0]):
        assert np.array_equal(remap.Draws.from_grid(X, given)._densities._values, VALUES[0])


def test_an_xarrays_dimensions_place_its_densities():
    array = pytest.importorskip("xarray").DataArray(VALUES, {"a": X, "b": 10 * X}, ("draw", "a", "b"))
    muddled = array.transpose("b", "draw", "a").isel(a=[2, 0, 1])
    for axes in (array.a, array.b), (X, 10 * X):
        assert np.array_equal(remap.Draws.from_grid(axes, muddled)._densities._values, VALUES)


def test_the_order_of_the_bounds_leaves_a_catalogues_columns_alone():
    rng = np.random.default_rng(1)
    table, bounds = {"x": rng.normal(1, 1, 60), "y": rng.normal(-2, 1, 60)}, {"y": (-8, 6), "x": (-7, 8)}
    model = remap.Model(lambda v, first: np.exp(-((v[:, 0] - first) ** 2) / 2), {"first": (-3, 3)})
    posterior = remap.run(flexbin.Catalogue(table), model, bounds=bounds, ess=100, **QUICK)
    assert np.median(posterior.samples["first"]) == pytest.approx(table["x"].mean(), abs=0.1)
    # From a table it is the bounds that pick the columns.
    source = as_source(table, bounds)
    assert source.names == ("y", "x") and "order of the bounds, not the table's: y, x" in source.notes[-1]
