"""The assumed population, against plain formulas and its own normalisation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import release_fixtures as fx
from flexbin import FlexbinError, prepare


def weights(parameter, m1, q, z, **population):
    """One injection per point, with unit prior, time and count: its weight is the population's factor."""
    m1, q, z = np.broadcast_arrays(m1, q, z)
    table = pd.DataFrame({"mass_1_source": m1, "mass_ratio": q, "redshift": z, "prior": 1.0})
    injections = table.assign(total_generated=1, analysis_time_yr=1)
    return prepare(
        table.assign(event="a"), injections=injections, parameter=parameter, population=population
    ).selection.weights


def test_default_factors_match_the_formulas():
    m1, q, z = np.array([[7, 9.9, 20, 34, 80], [0.9, 0.8, 0.4, 1, 0.1], [0.01, 0.2, 0.5, 1, 1.8]])
    grid = np.linspace(5.08, 87, 20001)[:, None]
    marginal = np.trapezoid(fx.primary(grid) * fx.pairing(grid, q), grid, axis=0)
    joint, evolving = fx.primary(m1) * fx.pairing(m1, q), fx.volume(z) * (1 + z) ** 1.9
    assert_allclose(weights("mass_1_source", m1, q, z), fx.pairing(m1, q) * evolving, rtol=1e-4)
    assert_allclose(weights("mass_ratio", m1, q, z), joint / marginal * evolving, rtol=1e-4)
    assert_allclose(weights("redshift", m1, q, z), joint * fx.volume(z) / (1 + z), rtol=1e-4)


def integral(parameter, low, high, point, population):
    """Of the masses' part of the factor along one line, on a grid that crowds towards both ends."""
    x = low + (high - low) * np.sin(np.linspace(0, np.pi / 2, 6001)[1:]) ** 2
    w = weights(parameter, *point(np.minimum(x, high)), 0.5, kappa=1, **population)
    return np.trapezoid(w, x[-w.size :]) / fx.volume(0.5)  # the zeros, at the start, are dropped


SHAPES = [{}, {"delta_m": 0, "beta": -1}, {"delta_m": 0.5, "beta": 4}]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("m1", [5.3, 8, 300])
def test_mass_ratio_is_normalised_at_each_mass(shape, m1):
    assert integral("mass_1_source", 5.08 / m1, 1, lambda q: (m1, q), shape) == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("shape", [{}, {"delta_m": 0, "alpha": 1, "peak_width": 0.5, "peak_fraction": 0.5}])
@pytest.mark.parametrize("q", [0.062, 0.15, 0.55, 0.99])
def test_mass_is_normalised_at_each_mass_ratio(shape, q):
    assert integral("mass_ratio", 5.08 / q, 87, lambda m1: (m1, q), shape) == pytest.approx(1, rel=1e-3)


def test_points_outside_the_population_are_dropped():
    m1, q, z = np.array([[30, 30, 30, 90], [0.8, 0.1, 0.8, 0.8], [0.5, 0.5, 2, 0.5]])
    assert weights("mass_1_source", m1, q, z).size == 2
    assert weights("mass_1_source", m1, q, z, z_max=3, m_min=2).size == 4
    assert weights("mass_ratio", m1, q, z).size == 1


def test_redshift_without_injections_leaves_the_volume_out():
    table = pd.DataFrame({"mass_1_source": 30, "mass_ratio": 0.8, "redshift": [0.1, 1], "prior": 1, "event": "a"})
    catalogue = prepare(table, parameter="redshift")
    assert_allclose(catalogue.weights, 1)
    assert "Gpc" not in catalogue.assumptions["rate_unit"]


@pytest.mark.parametrize(
    ("parameter", "population", "message"),
    [
        ("mass_1_source", {"alpha": 3}, "no setting 'alpha'"),
        ("redshift", {"kappa": 3}, "no setting 'kappa'"),
        ("mass_1_source", {"beta": np.nan}, "beta must be"),
        ("mass_ratio", {"m_max": 8}, "m_max must be above"),
        ("mass_ratio", {"m_max": 30}, "peak_mean must lie"),
        ("chirp_mass", {}, "Unknown parameter"),
    ],
)
def test_bad_settings_are_refused(parameter, population, message):
    with pytest.raises(FlexbinError, match=message):
        weights(parameter, [30], 0.8, 0.5, **population)
