"""A reconstruction's masses in cells, against sums cell by cell and SciPy's monotone cubic."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator

import flexbin
from flexbin.data.exposure import Exposure
from flexbin.grid.axis import Axis
from flexbin.grid.histograms import Histograms
from remap.integration.grid import Cells
from remap.sources.histograms import OfHistograms

NODES = np.linspace(0, 40, 161)
STORED = flexbin.load(Path(__file__).parents[2] / "fixtures" / "format_2" / "reconstruction.h5")


def masses(edges, heights, levels, detected, interpolate):
    """(draws, cells), for draws whose edges are among the nodes."""
    below = [np.add.reduceat(levels / 4, np.searchsorted(NODES, own[:-1])) for own in edges]
    lower, heights = np.concatenate([own[:-1] for own in edges]), np.concatenate(heights)
    seen, n_bins = heights * np.concatenate(below), np.array([own.size - 1 for own in edges])
    draws = Histograms(Axis(0, 40), n_bins, lower, heights, seen, seen, np.zeros(len(edges)))
    fit = replace(STORED, _draws=draws, _exposure=Exposure(NODES, levels))
    return OfHistograms(fit, detected, interpolate).masses(Cells.line(NODES), np.arange(len(edges)))


@pytest.mark.parametrize("detected", [True, False])
@pytest.mark.parametrize("peak", [0, 20, 40])
def test_masses_keep_their_digits_where_the_exposure_falls_by_many_decades(peak, detected):
    levels = 10 ** (-18 * np.abs(NODES[:-1] - peak) / max(peak, 40 - peak))
    edges, heights = np.arange(41.0), 1 / levels[::4]
    expected = np.repeat(heights, 4) * (levels if detected else 1) / 4
    flat, sloped = (masses([edges] * 2, [heights] * 2, levels, detected, slope)[1] for slope in (False, True))
    assert flat == pytest.approx(expected, rel=1e-9)
    assert sloped.reshape(40, 4).sum(axis=1) == pytest.approx(expected.reshape(40, 4).sum(axis=1), rel=1e-9)
    assert (sloped > 0).all() and not np.allclose(sloped, flat, rtol=0.01, atol=0)


@pytest.mark.parametrize("detected", [True, False])
def test_sloped_bins_follow_the_monotone_cubic(detected):
    rng = np.random.default_rng(1)
    levels = rng.uniform(0.1, 1, 160)
    edges = [np.sort([0, 40, *rng.choice(NODES[1:-1], count, replace=False)]) for count in (5, 0, 1, 30, 2)]
    heights = [rng.lognormal(0, 2, own.size - 1) for own in edges]
    heights[3][[0, 7, 8, -2]] = 0
    along = np.r_[0, np.cumsum(levels / 4)] if detected else NODES
    for found, own, height in zip(masses(edges, heights, levels, detected, True), edges, heights, strict=True):
        knots = along[np.searchsorted(NODES, own)]
        cubic = PchipInterpolator(knots, np.r_[0, np.cumsum(height * np.diff(knots))])
        assert found == pytest.approx(np.diff(cubic(along)), rel=1e-8, abs=1e-11)


def test_a_draw_with_a_blind_bin_stays_flat():
    levels, heights = np.repeat([1.0, 0.0, 1.0, 1.0], 40), np.array([1.0, 5.0, 2.0, 8.0])
    found = masses([NODES[::40]], [heights], levels, True, True)[0]
    assert found == pytest.approx(np.repeat(heights, 40) * levels / 4)
