"""The public answers to random problems, against plain NumPy. FLEXBIN_PROBLEMS=100:2000 tries those seeds instead."""

import os

import numpy as np
import pytest
from scipy import special, stats

import remap
from problems import draw_problem

PROBLEMS = [(seed, 5 if seed < 7 else 1) for seed in range(19)]  # those of one axis are quick
HEAVY_TAIL = (210, 5)  # a Cauchy axis among four, whose tail a quadrature can overlook
if asked := os.environ.get("FLEXBIN_PROBLEMS"):
    PROBLEMS = [(seed, 5) for seed in range(*map(int, asked.split(":")))]
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning:(remap|flexbin)", "ignore::RuntimeWarning:problems")


def solved(problem, seed, **options):
    (model, name), priors = problem.model(), None
    if problem.free:
        low, high, logged = problem.prior
        priors = {name: remap.LogUniform(low, high) if logged else (low, high)}
    layout = {"bounds": problem.bounds, "scale": {axis.name: axis.scale for axis in problem.axes}}
    layout["reference_redshift"] = problem.reference
    options |= {"ess": 100, "max_variance": np.inf, "seed": seed, "threads": 1, "progress": False}
    posterior = remap.run(problem.catalogue(), model, "direct", priors=priors, **layout, **options)
    assert [text for text in posterior.warnings if any(map(text.count, ("not verified", "further", "rough")))] == []
    assert posterior.converged, posterior.warnings
    return posterior, posterior.samples[name] if problem.free else np.zeros(len(posterior))


def assert_band(problem, posterior, values):
    inner = problem.ranks(np.outer([0.1, 0.3, 0.6, 0.9], np.ones(len(problem.axes))), backwards=True)
    sets = [problem.truth | {problem.free: v} for v in np.quantile(values, np.linspace(0.1, 0.9, 7))]
    for a, axis in enumerate(problem.axes):
        moves = problem.free is not None and (problem.free[1:] == str(a) or axis.tilt)
        right = np.array([problem.marginal(a, inner[:, a], one) for one in (sets if moves else sets[:1])])
        found, slack = posterior.band(inner[:, a], axis=axis.name).median, 0.02 * right.max()
        assert (found > 0.97 * right.min(axis=0) - slack).all(), (axis.name, found, right)
        assert (found < 1.03 * right.max(axis=0) + slack).all(), (axis.name, found, right)


@pytest.mark.parametrize(("seed", "most_axes"), [*PROBLEMS, HEAVY_TAIL])
@pytest.mark.slow
def test_direct_inference(seed, most_axes):
    problem = draw_problem(seed, most_axes)
    n, fitted, evidence = len(problem.events), seed % 5 == 4, seed % 3 == 0
    options = {"evidence": True, "live_points": 50} if evidence else {}
    if fitted:
        near = n / np.exp(problem.answers(problem.truth.get(problem.free))[2])
        options |= {"rate": "fitted", "rate_prior": remap.LogUniform(1e-9 * near, 1e9 * near)}
    posterior, values = solved(problem, seed, **options)

    chosen = np.linspace(0, len(values) - 1, 200 if problem.free else len(values)).astype(int)
    distinct, which = np.unique(values[chosen], return_inverse=True)
    log_l, variance, log_yield = np.array([problem.answers(value) for value in distinct])[which].T
    expected = posterior.rate[chosen] * np.exp(log_yield)
    assert expected.mean() == pytest.approx(n, abs=(0.1 + 4 / np.sqrt(100 if fitted else chosen.size)) * np.sqrt(n))
    errors = posterior.log_likelihood[chosen] - log_l - fitted * (n * np.log(expected) - expected)
    assert np.quantile(np.abs(errors), 0.8) < 0.3  # a rare sample may lie just beyond a cut-off
    assert posterior.diagnostics["monte_carlo_variance"] == pytest.approx(np.median(variance), rel=0.15, abs=0.02)

    log_z = log_l[0]
    if problem.free:
        grid, shares, log_z = problem.posterior()
        ranks = np.interp(values, grid, np.cumsum(shares) - shares / 2)  # uniform, if its centre and width are right
        assert ranks.mean() == pytest.approx(0.5, abs=0.12)
        assert ranks.std() == pytest.approx(12**-0.5, abs=0.055)
    if evidence:
        log_z += fitted * (special.gammaln(n) - np.log(np.log(1e18)))
        assert posterior.log_evidence["value"] == pytest.approx(log_z, abs=0.1 + 4 * posterior.log_evidence["error"])
    assert_band(problem, posterior, values)


@pytest.mark.parametrize(("seed", "most_axes"), PROBLEMS)
def test_pdf_and_simulate(seed, most_axes):
    problem = draw_problem(seed, most_axes)
    if problem.form != "factors":  # on bare bounds only a factor knows a redshift
        for axis in problem.axes:
            axis.scale = "linear"
    model, d = problem.model()[0], len(problem.axes)
    points = problem.ranks(np.random.default_rng(seed).random((20, d)), backwards=True)
    right = np.exp(problem.log_density(points, problem.truth) - problem.log_total(problem.truth))
    assert model.pdf(points if d > 1 else points[:, 0], problem.bounds) == pytest.approx(right, rel=5e-3, abs=0)
    ranks = problem.ranks(model.simulate(4000, problem.bounds, seed).reshape(-1, d))
    assert min(stats.kstest(column, "uniform").pvalue for column in ranks.T) > 1e-5
