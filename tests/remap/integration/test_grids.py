"""Grids resolve what the draws and the model need, over the whole bounds, or the result says that they do not."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr

import flexbin
import remap
from oracles import QUICK


def blob(x, centre=0.0, width=1.0):
    return np.exp(-((x - centre) ** 2).sum(axis=1) / (2 * width**2)) / width ** x.shape[1]


def blob_alone(x):
    return blob(x)


def ridge(x, width):
    return np.exp(-(((x[:, 1] - x[:, 0]) / width) ** 2) / 2)


def square(x):
    return 1.0 * (np.abs(x) < 1).all(axis=1)


def about_grids(posterior):
    return [warning for warning in posterior.warnings if "grid" in warning]


@pytest.mark.parametrize("dimensions, width", [(2, 1), (2, 0.1), (3, 1)])
def test_a_models_mass_far_from_the_draws_counts(dimensions, width):
    """The share that is far away can be seen only by normalising over the bounds."""
    model = remap.Model(lambda x, far: (1 - far) * blob(x) + far * blob(x, 11, width), {"far": (0.5, 0.99)})
    draws = remap.Draws.from_functions([blob], [(-5, 15)] * dimensions, n_events=1000)
    mixed, true = (remap.run(draws, m, "poisson", **QUICK) for m in (model, blob_alone))
    assert mixed.samples["far"] == pytest.approx(0.5, abs=1e-6)
    # Half the expected events go missing from every bin but the faint one that holds the far blob.
    assert (true.log_likelihood - mixed.log_likelihood) / 1000 == pytest.approx(np.log(2), rel=0.2)


@pytest.mark.parametrize("shape", [blob_alone, square])
def test_a_model_that_is_mostly_elsewhere_gets_a_low_beta(shape):
    true, wrong = (
        remap.run([shape], model, bounds=[(-5, 15)] * 2, **QUICK).beta[0]
        for model in (shape, lambda x: shape(x) + 99 * shape(x - 11))
    )
    assert true > 1e4 and wrong < 10


@pytest.mark.parametrize("method, gridded", [("unweighted", False), ("poisson", False), ("unweighted", True)])
def test_a_ridge_narrower_than_the_bins_gives_its_width(method, gridded):
    widths, x = np.array([0.048, 0.052]) / (1 if gridded else 10), np.linspace(-5, 5, 1001)
    draws = [lambda x, width=width: ridge(x, width) for width in widths]
    if gridded:
        draws = remap.Draws.from_grid([x, x], stats.norm.pdf(x, x[:, None], widths[:, None, None]))
    posterior = remap.run(draws, ridge, method, priors={"width": (0.001, 1)}, bounds=[(-5, 5)] * 2, **QUICK)
    assert posterior.samples["width"] == pytest.approx(widths, rel=0.01)
    assert posterior.converged and not about_grids(posterior)


def test_a_result_that_a_finer_grid_moves_says_so(monkeypatch):
    monkeypatch.setattr(
        "remap.sources.common_grid._MORE_POINTS", 200, raising=False
    )  # as a sheet in four dimensions finds it
    x = np.linspace(-5, 5, 501)
    draws = remap.Draws.from_grid([x, x], [stats.norm.pdf(x, x[:, None], 0.05)])
    posterior = remap.run(draws, ridge, priors={"width": (0.01, 1)}, **QUICK)
    assert not posterior.converged and "a finer grid moves width" in about_grids(posterior)[0]


def test_a_small_blob_in_wide_bounds_is_found():
    model = remap.Model(lambda x, width: blob(x, 0.3, width), {"width": remap.LogUniform(1e-3, 1)})
    posterior = remap.run([lambda x: blob(x, 0.3, 0.01)], model, bounds=[(-5, 15)] * 2, **QUICK)
    assert posterior.samples["width"] == pytest.approx(0.01, rel=2e-3)


def test_steep_selection_in_a_plane():
    def p_det(x):
        return ndtr(3 * x[:, 0])

    model = remap.Model(lambda x, centre: blob(x, centre), {"centre": (-1, 1)})
    posterior = remap.run([lambda x: blob(x) * p_det(x)], model, bounds=[(-5, 5)] * 2, p_det=p_det, **QUICK)
    assert posterior.samples["centre"] == pytest.approx(0, abs=1e-3)


def test_a_narrow_line_in_a_density_is_integrated():
    def line(x, share):
        return (1 - share) / 10 + share * stats.norm.pdf(x, 3.3, 0.008)

    heights = np.full(10, 0.08) + 0.2 * (np.arange(10) == 3)
    posterior = remap.run((np.arange(11.0), [heights]), line, priors={"share": (0, 0.5)}, **QUICK)
    assert posterior.samples["share"] == pytest.approx(0.2, rel=5e-3)


NARROW, WIDE, AT = stats.norm(1.4, 0.15), (0.1, 1000), np.array([1.0, 1.25, 1.4, 1.8])


@pytest.mark.parametrize("kind", ["grid", "function"])
def test_the_band_of_narrow_draws_in_wide_bounds(kind):
    x = np.geomspace(*WIDE, 2000)
    posterior = remap.run((x, [NARROW.pdf(x)]) if kind == "grid" else [NARROW], "gaussian", bounds=WIDE, **QUICK)
    assert posterior.band(AT).median == pytest.approx(NARROW.pdf(AT), rel=0.01)
    (curves,) = posterior._curves.values()
    assert np.interp(AT, curves.x, curves.reconstruction[1]) == pytest.approx(NARROW.pdf(AT), rel=0.01)


def test_the_band_of_a_model_narrower_than_the_events_errors():
    rng = np.random.default_rng(1)
    samples = [rng.normal(centre, 1, 300) for centre in rng.normal(5, 1, 20)]
    model = remap.get_model("gaussian", {"mu": 5.003, "sigma": 0.005})
    posterior = remap.run(flexbin.Catalogue.from_samples(samples), model, bounds=(0, 10), **QUICK)
    assert posterior.band([5.003, 5.01]).median == pytest.approx(stats.norm.pdf([5.003, 5.01], 5.003, 0.005), rel=0.01)


def test_the_band_of_a_log_scale_fit_holds_from_bound_to_bound():
    law = stats.truncpareto(1.5, 1e4)
    fit = flexbin.fit(law.rvs(200, random_state=1), (1, 1e4), scale="log", draws=200, **QUICK)
    x = np.geomspace(1, 1e3, 13)
    assert remap.run(fit, law, "poisson", draws=3, **QUICK).band(x).median == pytest.approx(law.pdf(x), rel=0.01)


@settings(max_examples=10)
@given(st.floats(-2, 5), st.floats(-2.5, -1))
def test_a_peak_on_a_floor_keeps_its_density_over_nine_decades(log_centre, log_width):
    peak = stats.norm(10**log_centre, 10 ** (log_centre + log_width))
    model = remap.Model(lambda x: peak.pdf(x) + 1e-6)
    x = peak.ppf([0.02, 0.5, 0.9])
    assert model.pdf(x, (1e-3, 1e6)) == pytest.approx((peak.pdf(x) + 1e-6) / 2, rel=1e-3)
