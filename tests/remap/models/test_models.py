"""Built-in models against SciPy and quadrature, and users' models, good and bad."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import remap
from flexbin import FlexbinError
from oracles import QUICK
from remap.integration.grid import Cells
from remap.models.model import definition_of
from runs.common.populations import BEST_FIT


def powerlaw_peak(m, log10_lam, mu, sigma, gamma, m_min, m_max, delta_m):
    if m <= m_min:
        return 0.0
    x, lam = m - m_min, 10**log10_lam
    taper = 1 / (1 + math.exp(min(delta_m / x + delta_m / (x - delta_m), 700))) if x < delta_m else 1
    law = m**-gamma * (gamma - 1) / (m_min ** (1 - gamma) - m_max ** (1 - gamma)) * (m < m_max)
    return taper * ((1 - lam) * law + lam * math.exp(-(((m - mu) / sigma) ** 2) / 2) / (sigma * math.sqrt(2 * math.pi)))


NO_PEAK = {key: BEST_FIT[key] for key in ("gamma", "m_min", "m_max", "delta_m")}
CASES = {
    "gaussian": ({"mu": 30, "sigma": 12}, stats.norm(30, 12).pdf),
    "generalised-gaussian": ({"mu": 30, "a": 12, "b": 1.5}, stats.gennorm(1.5, 30, 12).pdf),
    "laplace": ({"x0": 30, "scale": 12}, stats.laplace(30, 12).pdf),
    "cauchy": ({"x0": 30, "gamma": 12}, stats.cauchy(30, 12).pdf),
    "uniform": ({}, lambda x: 1.0),
    "powerlaw-peak": (BEST_FIT, lambda m: powerlaw_peak(m, **BEST_FIT)),
    "powerlaw": (NO_PEAK, lambda m: powerlaw_peak(m, -np.inf, 1, 1, **NO_PEAK)),
}


@pytest.mark.parametrize("name", CASES)
def test_builtin_density_and_simulation(name):
    (parameters, reference), model = CASES[name], remap.get_model(name)
    edges = np.array([2, 6, 8, 12, 20, 30, 40, 60, 100.0])
    masses = np.array([integrate.quad(reference, a, b)[0] for a, b in zip(edges, edges[1:], strict=False)])
    x = [3, 6.5, 9, 25, 34, 70, 95]
    assert model.parameters == tuple(parameters)
    assert model.pdf(x, (2, 100), **parameters) == pytest.approx(
        [reference(point) / masses.sum() for point in x], rel=1e-4, abs=1e-12
    )
    counts = np.histogram(model.simulate(50_000, (2, 100), seed=1, **parameters), edges)[0]
    assert stats.chisquare(counts, 50_000 * masses / masses.sum()).pvalue > 1e-3


@pytest.mark.parametrize("model, names", [("gaussian", ("mu", "sigma")), (stats.norm, ("loc", "scale"))])
def test_both_far_tails_keep_their_mass(model, names):
    cells = Cells.line(np.array([-30.0, -29, 29, 30]))
    masses = definition_of(remap.get_model(model)).shape.masses(
        cells, dict(zip(names, np.array([[0.0], [1.0]]), strict=True)), 1
    )
    assert masses[0] == pytest.approx([stats.norm.sf(29), 1, stats.norm.sf(29)], rel=1e-9, abs=0)


def branching(x, mu, sigma):
    """Cannot take a batch of parameters."""
    return np.exp(-(((x - mu) / sigma) ** 2) / 2) if sigma > 0 else np.zeros_like(x)


PRIORS = {"mu": (-1, 1), "sigma": (0.5, 2)}


@pytest.mark.parametrize(
    "model, names",
    [
        (remap.Model(lambda x, mu, sigma: 7 * np.exp(-(((x - mu) / sigma) ** 2) / 2), PRIORS), ("mu", "sigma")),
        (remap.Model(cdf=lambda x, mu, sigma: stats.norm.cdf(x, mu, sigma) - 0.5, priors=PRIORS), ("mu", "sigma")),
        (remap.Model(branching, PRIORS), ("mu", "sigma")),
        (remap.get_model(stats.norm, {"loc": stats.norm(0, 3), "scale": remap.LogUniform(0.1, 9)}), ("loc", "scale")),
    ],
)
def test_a_users_gaussian_matches_the_builtin(gaussian_fit, gaussian_posterior, model, names):
    posterior = remap.run(gaussian_fit, model, **QUICK)
    for name, expected in zip(names, gaussian_posterior.samples.values(), strict=True):
        assert np.median(posterior.samples[name]) == pytest.approx(np.median(expected), abs=0.2 * expected.std())


def test_a_function_that_mixes_up_a_batch_is_called_singly():
    shape = definition_of(remap.Model(lambda x, a: np.exp(-np.mean(a) * x) + 0 * a, {"a": (1, 2)})).shape
    cells, values = Cells.line(np.linspace(0, 1, 50)), {"a": np.array([1.0, 2.0])}
    shape.probe(cells, values, 2)
    assert shape.masses(cells, values, 2).sum(axis=1) == pytest.approx([1 - np.exp(-1), (1 - np.exp(-2)) / 2])


def test_models_without_parameters_get_a_beta(gaussian_fit):
    wide = np.random.default_rng(1).normal(0, 2, 200_000)
    simulated = remap.Model.from_samples(wide, stats.norm.pdf(wide) / stats.norm.pdf(wide, 0, 2))
    sparse = remap.Model.from_samples(np.random.default_rng(2).normal(size=300))
    frozen, sampled, small, wrong = (
        np.median(np.log10(remap.run(gaussian_fit, model, ess=300, **QUICK).beta))
        for model in (stats.norm(0, 1), simulated, sparse, stats.norm(0.5, 1))
    )
    assert sampled == pytest.approx(frozen, abs=0.1) and frozen > small > wrong


def test_default_priors_follow_the_bounds(gaussian_events):
    posterior = remap.run(91.19 + 0.002 * gaussian_events, "gaussian", ess=200, **QUICK)
    assert np.median(posterior.samples["sigma"]) == pytest.approx(0.002 * gaussian_events.std(), rel=0.005)


@pytest.mark.parametrize(
    "model, priors, message",
    [
        (lambda x, a: np.log(x) ** a, {"a": (1, 2)}, "returned NaN at x = -"),
        (lambda x, a: a * x, {"a": (1, 2)}, "negative"),
        (lambda x, a: a, {"a": (1, 2)}, "returned shape"),
        (lambda x, a: np.ones(3), {"a": (1, 2)}, "returned shape"),
        (lambda x, a: math.exp(a * x), {"a": (1, 2)}, "accept an array"),
        (lambda x, a: 0 * x, {"a": (1, 2)}, "likelihood is zero"),
        (lambda x, a, b: x**2, {"a": (1, 2)}, "no prior for b"),
        (remap.Model(cdf=lambda x: np.exp(-(x**2))), {}, "falls as x rises"),
        (remap.Model, {}, "is a class"),
        (stats.poisson(3), {}, "discrete"),
        (stats.gamma, {"loc": (0, 1)}, "no prior for a"),
        ([1, 2], {}, "not a model"),
        ("gauss", {}, "Choose from gaussian"),
        ("missing.py:f", {}, "no file"),
        ("gaussian", {"mean": (0, 1)}, "It has: mu, sigma"),
        ("gaussian", {"sigma": (-1, 1)}, "sigma must be positive"),
        ("gaussian", {"mu": (1, 0)}, "low below high"),
        ("gaussian", {"mu": stats.norm(0, -1)}, "valid parameters"),
        ("powerlaw-peak", {"log10_lam": (-1, 1)}, "at most 0"),
    ],
)
def test_bad_models_are_refused_clearly(gaussian_fit, model, priors, message):
    with pytest.raises(FlexbinError, match=message):
        remap.run(gaussian_fit, model, priors=priors, draws=5, **QUICK)


@pytest.mark.parametrize("bounds", [(0, 10), (0, 300), (150, 200)])
@pytest.mark.parametrize("scale", [3, 1, 1e-20])
def test_cdf_and_sf_may_be_on_different_scales(bounds, scale):
    model = remap.Model(cdf=lambda x, s: scale * (1 - np.exp(-x / s)), sf=lambda x, s: np.exp(-x / s))
    (low, high), x = bounds, np.interp([0.05, 0.5, 0.9], [0, 1], bounds)
    assert model.pdf(x, bounds, s=3) == pytest.approx(
        stats.truncexpon.pdf(x, (high - low) / 3, low, 3), rel=1e-4, abs=0
    )


@pytest.mark.parametrize(
    "functions, message",
    [
        ({"cdf": stats.expon(0, 3).cdf, "sf": stats.expon(0, 1).sf}, "different distributions"),
        ({"cdf": stats.expon(0, 3).cdf, "sf": stats.expon(0, 3).cdf}, "different distributions"),
        ({"pdf": lambda x: np.ma.masked_greater(x, 5)}, "masked"),
        ({"cdf": lambda x: np.ma.masked_greater(x, 5)}, "masked"),
    ],
)
def test_functions_that_would_mislead_are_refused(functions, message):
    with pytest.raises(FlexbinError, match=message):
        remap.Model(**functions).pdf([1], (0, 10))


@pytest.mark.parametrize("beta", [-2, 0, 6])
def test_the_mass_ratio_is_integrated_out_just_above_the_least_mass(beta):
    def joint(dataset, lightest):
        m, q = dataset["mass_1"], dataset["mass_ratio"]
        return np.where(q * m >= lightest, m**-2 * q**beta * (beta + 1) / (1 - (lightest / m) ** (beta + 1)), 0)

    cells = Cells.line(np.array([5, 5.001, 5.004, 5.02, 5.1, 5.5]))
    masses = definition_of(remap.get_model(joint)).shape.masses(cells, {"lightest": np.array([5.0])}, 1)
    assert masses[0] == pytest.approx(-np.diff(1 / cells.nodes), rel=1e-4)
