"""The reported Monte Carlo error, against posteriors on a grid from fresh samples and injections."""

import re

import numpy as np
import pytest
from scipy.special import logsumexp

import flexbin
import remap
from flexbin import FlexbinError
from oracles import QUICK

ALLOWANCE = 1.25  # which the reported error adds for heavy weights. These problems have few.
BOX = {"x": (-8, 8), "y": (-8, 8)}
SHIFTED = lambda x, a: np.exp(-((x - a) ** 2) / 2), {"a": (-1, 1)}
SCALED = lambda x, a: np.exp(-((x / a) ** 2) / 2), {"a": (0.5, 2)}
MEAN, WIDTH = remap.Model(*SHIFTED), remap.Model(*SCALED)
GRIDS = {MEAN: np.linspace(-0.6, 0.6, 61), WIDTH: np.linspace(0.6, 1.8, 61)}


def log_density(model, x):
    a = GRIDS[model].reshape(-1, *[1] * x.ndim)
    return -((x - a) ** 2) / 2 if model is MEAN else -((x / a) ** 2) / 2 - np.log(a)


def points(seen, error, samples, injections, rng):
    """All sources are detected, which the injections know only roughly."""
    found = rng.uniform(-8, 8, rng.poisson(injections))
    return seen[:, None] + error * rng.normal(size=(seen.size, samples)), found, np.full(found.size, 16 / injections)


def on_grid(model, drawn, found, weights):
    """(the means of a and ln rate, their standard deviations, ln Z up to a constant)."""
    log_yield = np.log(np.exp(log_density(model, found)) @ weights)
    log_like = np.log(np.exp(log_density(model, drawn)).mean(axis=2)).sum(axis=1) - len(drawn) * log_yield
    p, values = np.exp(log_like - logsumexp(log_like)), np.array([GRIDS[model], -log_yield])
    return values @ p, np.sqrt(values**2 @ p - (values @ p) ** 2 + [0, 1 / len(drawn)]), logsumexp(log_like)


def direct(kind, model, drawn, found, weights, **options):
    if kind == "cells":
        catalogue = flexbin.Catalogue.from_samples(drawn, injections=(found, weights))
        return remap.run(catalogue, model, bounds=BOX["x"], ess=300, grid=512, **options, **QUICK)
    drawn, found = (np.stack([x, np.random.default_rng(0).uniform(-8, 8, x.shape)], axis=-1) for x in (drawn, found))
    catalogue = flexbin.Catalogue.from_samples(drawn, injections=(found, 16 * weights), parameters=list(BOX))
    pdf, priors = SHIFTED if model is MEAN else SCALED
    both = remap.Model(lambda x, a: pdf(x[:, 0], a), priors)
    if kind == "tables":
        both = remap.FactorModel([remap.Factor(pdf, "x"), remap.Factor(np.ones_like, "y")], priors)
    return remap.run(catalogue, both, bounds=BOX, ess=300, **{"max_variance": np.inf} | options, **QUICK)


def advice(posterior):
    [text] = [text for text in posterior.warnings if "Monte Carlo error" in text]
    return {what: int(count.replace(",", "")) for count, what in re.findall(r"([\d,]+) (samples|found)", text)}


@pytest.mark.parametrize(
    "kind, rate", [("cells", "marginalised"), ("cells", "fitted"), ("tables", "marginalised"), ("called", "fitted")]
)
def test_the_scatter_from_injections_is_that_of_fresh_ones(kind, rate):
    rng = np.random.default_rng(1)
    seen = rng.normal(size=300)
    sets = [points(seen, 0.01, 1, 1500, rng) for _ in range(300)]
    means, widths, _ = zip(*(on_grid(MEAN, *one) for one in sets), strict=True)
    real = np.std(means, axis=0) / np.mean(widths, axis=0)
    posterior = direct(kind, MEAN, *sets[0], rate=rate)
    errors = posterior.diagnostics["monte_carlo_error"]
    assert [errors["a"], errors["total_rate"]] == pytest.approx(ALLOWANCE * real, rel=0.2)
    # A variance falls in proportion to the injections.
    assert advice(posterior) == pytest.approx({"found": len(sets[0][1]) * (max(errors.values()) / 0.3) ** 2}, rel=0.1)


@pytest.mark.parametrize("kind", ["cells", "tables"])
def test_the_bias_from_samples_is_that_of_fresh_ones_and_the_advice_removes_it(kind, tmp_path):
    rng = np.random.default_rng(2)
    seen = np.hypot(1, 0.7) * rng.normal(size=600)
    found = np.linspace(-8, 8, 2001), np.full(2001, 16 / 2000)
    variance = GRIDS[WIDTH] ** 2 + 0.7**2
    exact = np.exp((log_like := -(seen @ seen / variance + seen.size * np.log(variance)) / 2) - logsumexp(log_like))
    fresh = [on_grid(WIDTH, points(seen, 0.7, 12, 1, rng)[0], *found) for _ in range(40)]
    real = np.sqrt(np.mean([((mean[0] - exact @ GRIDS[WIDTH]) / width[0]) ** 2 for mean, width, _ in fresh]))
    posterior = direct(kind, WIDTH, *points(seen, 0.7, 12, 100_000, rng))
    assert real > 0.8 and posterior.diagnostics["monte_carlo_error"]["a"] == pytest.approx(ALLOWANCE * real, rel=0.3)
    assert [*advice(posterior)] == ["samples"]
    assert any("variance of ln L is" in text for text in posterior.warnings) == (kind != "cells")  # with its own cap

    posterior.save(tmp_path / "post.h5")
    assert "σ in a" in repr(again := remap.load(tmp_path / "post.h5")) and again.warnings == posterior.warnings
    better = direct(kind, WIDTH, *points(seen, 0.7, advice(posterior)["samples"], 100_000, rng))
    assert 0.15 < better.diagnostics["monte_carlo_error"]["a"] < 0.4
    assert not any("Monte Carlo error" in text for text in better.warnings)


def test_exact_events_have_no_error():
    posterior = remap.run(np.random.default_rng(3).normal(size=50), MEAN, bounds=BOX["x"], evidence=True, **QUICK)
    assert posterior.diagnostics["monte_carlo_error"] == {"a": 0, "total_rate": 0}
    assert "MC error" not in repr(posterior) and not posterior.notes


def test_a_bayes_factor_has_the_noise_that_two_models_do_not_share(tmp_path):
    rng = np.random.default_rng(4)
    seen = 0.2 + 1.25 * rng.normal(size=300)
    sets = [points(seen, 0.3, 50, 3000, rng) for _ in range(80)]
    real = np.std([on_grid(MEAN, *one)[2] - on_grid(WIDTH, *one)[2] for one in sets])
    for name, model in ("mean", MEAN), ("width", WIDTH):
        direct("cells", model, *sets[0], evidence=True).save(tmp_path / f"{name}.h5")
    catalogue = flexbin.Catalogue.from_samples(sets[0][0], injections=sets[0][1:])
    finished = [remap.load(tmp_path / f"{name}.h5") for name in ("mean", "width")]
    assert "use compare" in finished[0].notes[-1]
    factor = remap.compare(catalogue, finished, **QUICK).models[1]["log_bayes_factor"]
    assert factor["monte_carlo_error"] == pytest.approx(real, rel=0.3) and factor["error"] > factor["monte_carlo_error"]
    twins = remap.compare(
        catalogue, [WIDTH, remap.get_model(WIDTH, {"a": (0.5, 3)})], bounds=BOX["x"], ess=300, **QUICK
    )
    assert twins.models[1]["log_bayes_factor"]["error"] < 0.1 * real


def test_too_few_injections_are_refused_before_any_sampling_and_told_what_would_do(monkeypatch):
    rng = np.random.default_rng(5)
    seen = rng.normal(size=300)
    with monkeypatch.context() as patch, pytest.raises(FlexbinError, match="too few") as refusal:
        patch.setattr("remap.sampling.importance.Adaptation", None)
        direct("tables", MEAN, *points(seen, 0.1, 50, 3000, rng), max_variance=None)
    assert "more samples would not be enough" in str(refusal.value)
    needed = int(re.findall(r"at least ([\d,]+) found injections", str(refusal.value))[0].replace(",", ""))
    posterior = direct("tables", MEAN, *points(seen, 0.1, 50, needed, rng), max_variance=None)
    assert 10 < posterior.diagnostics["monte_carlo_variance"] < 25 and posterior.diagnostics["max_variance"] == 30
    assert not any("variance" in text for text in posterior.warnings)
