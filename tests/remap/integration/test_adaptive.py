"""The reference's quadratures, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

from remap.integration.adaptive import integrate, sparingly, starting_nodes
from remap.integration.box import Box, Term


@given(st.floats(-3, 5), st.floats(0.3, 8), st.floats(-40, 40), st.floats(0.05, 0.95), st.floats(-2000, 2000))
def test_a_power_law_with_a_cut_off_in_any_unit_and_on_any_scale(slope, decades, unit, place, scale):
    low, high, cut = 10 ** (unit + decades * np.array([0, 1, place]))

    def log_density(x, _):
        return np.where(x < cut, scale - slope * np.log(x / low), -np.inf)

    span, rise = np.log(cut / low), 1 - slope
    exact = scale + np.log(low * (np.expm1(rise * span) / rise if abs(rise) > 1e-9 else span))
    assert integrate(log_density, starting_nodes((low, high), 64)[None]).totals()[0] == pytest.approx(exact, abs=1e-5)


def test_each_row_has_a_peak_of_its_own():
    centres, widths = np.array([0.123, 0.5, 0.999]), np.array([1e-6, 0.02, 1e-4])
    nodes = np.tile(np.linspace(0, 1, 9), (3, 1))
    pieces = integrate(lambda x, row: -(((x - centres[row]) / widths[row]) ** 2) / 2, nodes)
    assert pieces.totals(3) == pytest.approx(np.log(widths * np.sqrt(2 * np.pi)), abs=1e-6)


def test_a_costly_function_is_called_sparingly_and_its_cliff_is_kept():
    y, calls = np.random.default_rng(1).random(50_000), []
    exact = np.where(y < 0.3, -np.inf, np.sin(9 * y) + np.abs(y - 0.7))
    found = sparingly(lambda rows: calls.append(rows.size) or exact[rows], y)
    assert found == pytest.approx(exact, abs=1e-3) and sum(calls) < 1000


@pytest.mark.parametrize("dimensions, rho, width", [(2, 0.99999, 1), (3, 0.999, 0.1), (5, 0.8, 1)])
def test_a_narrow_tilted_gaussian_is_found_without_hints(dimensions, rho, width):
    law = stats.multivariate_normal(np.full(dimensions, 0.3), width**2 * (rho + (1 - rho) * np.eye(dimensions)))
    box = Box([Term(tuple(range(dimensions)), lambda x, _: law.logpdf(x))], np.tile([-8.0, 8], (dimensions, 1)), [{}])
    assert logsumexp(box.log_total({}, 16)) - np.log(4) == pytest.approx(0, abs=2e-3)
    white = np.linalg.solve(np.linalg.cholesky(law.cov), (box.sample(2000, {}, np.random.default_rng(1)) - 0.3).T)
    assert stats.kstest((white**2).sum(axis=0), stats.chi2(dimensions).cdf).pvalue > 1e-3
