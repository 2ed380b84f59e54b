"""The model check and the comparison. runs/calibration/check.py measures the check's error rates at full size."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, xlogy

import flexbin
import remap
from flexbin import Catalogue, FlexbinError
from oracles import QUICK
from remap.analysis.discrepancy import residual_evidence
from runs.calibration.wide_errors import catalogue


def check(data, model, **options):
    return remap.check(data, model, **{"replicates": 100, "threads": 1, **QUICK, **options})


@pytest.fixture
def one_beta_fit(monkeypatch):
    """Those fits take most of a check's time, and have no part in its p-value."""
    monkeypatch.setattr("remap.analysis.check._BETA_FITS", 1)


def test_wide_errors_are_tested_through_the_data_or_called_weak():
    options = {"priors": {"mu": (-2, 2), "sigma": (0.3, 3)}, "bounds": (-8, 8), "grid": 256, "ess": 100, "seed": 1}
    options |= {"replicates": 60, "progress": False}
    wrong = remap.check(catalogue("half", "two peaks", np.random.default_rng(1)), "gaussian", **options)
    assert wrong.p_value < 0.05 and not wrong.weak_along
    # Without selection, a unit Gaussian's ranks under errors of 2 σ keep (6 / π) asin(0.1) of their variance.
    seen = np.random.default_rng(2).normal(0, 5**0.5, (500, 1))
    events = flexbin.Catalogue.from_samples(seen + 2 * np.random.default_rng(3).normal(size=(500, 400)))
    right = remap.check(events, "gaussian", **options | {"priors": {"mu": (-2, 2), "sigma": 1.0}})
    assert right.information["x"] == pytest.approx(6 / np.pi * np.arcsin(0.1), abs=0.04)
    assert right.summary()["weak_along"] == ["x"] and "little power along x" in repr(right)


def test_residual_evidence_is_the_sum_over_all_partitions():
    counts, expected = np.array([3.0, 0, 9, 1, 0, 2]), np.array([2.0, 1e-9, 4, 5, 3, 1])
    terms = []
    for cuts in itertools.product([False, True], repeat=5):
        starts = np.flatnonzero([True, *cuts])
        n, e = np.add.reduceat(counts, starts), np.add.reduceat(expected, starts)
        terms.append(np.sum(xlogy(n, n / e) - n + e - np.log1p(e) / 2 + np.log(2 / 6)))
    assert residual_evidence(counts[None], expected[None])[0] == pytest.approx(logsumexp(terms))


@pytest.mark.slow
def test_p_values_are_uniform_under_the_true_model(one_beta_fit):
    law = stats.expon()
    sets = (law.ppf(law.cdf(4) * np.random.default_rng(seed).random(150)) for seed in range(60))
    p_values = [check(x, law, bounds=(0, 4), replicates=50, seed=seed).p_value for seed, x in enumerate(sets)]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


@pytest.mark.parametrize("known_by", ["samples", "weighted samples", "injections"])
@pytest.mark.slow
def test_p_values_allow_for_the_noise_of_a_simulation_or_of_injections(one_beta_fit, known_by):
    def p_value(seed):
        rng = np.random.default_rng(seed)
        data, wide = rng.normal(size=1000), rng.normal(0, 2, 400)
        model = remap.Model.from_samples(wide / 2)
        if known_by == "weighted samples":
            model = remap.Model.from_samples(wide, stats.norm.pdf(wide) / stats.norm.pdf(wide, 0, 2))
        elif known_by == "injections":
            data, model = Catalogue(data, injections=(rng.uniform(-6, 6, 600), np.ones(600))), stats.norm()
        return check(data, model, bounds=(-5, 5), replicates=40, seed=seed, threads=1).p_value

    assert stats.kstest([p_value(seed) for seed in range(20)], "uniform").pvalue > 0.01


def test_a_tally_gives_each_cell_the_variance_of_its_summed_weights():
    from remap.analysis.sample_noise import tally

    rng = np.random.default_rng(1)
    mass, relative = tally(rng.random(40_000), rng.lognormal(0, 0.7, 40_000), np.linspace(0, 1, 501))
    weight = stats.lognorm(0.7)
    assert mass.mean() == pytest.approx(80 * weight.mean(), rel=0.02)
    assert np.mean(relative * mass**2) == pytest.approx(80 * weight.moment(2), rel=0.06)


def test_a_wrong_simulation_is_still_rejected(gaussian_events, one_beta_fit):
    model = remap.Model.from_samples(np.random.default_rng(2).normal(0.3, 1, 2000))
    assert check(gaussian_events, model, bounds=(-5, 5)).p_value < 0.05


def test_the_score_against_a_noisy_expectation_is_the_binomial_likelihood_ratio():
    events, samples, weight = 30.0, 5, 2.5
    share = weight / (1 + weight)
    ratio = stats.binom.logpmf(30, 35, 30 / 35) - stats.binom.logpmf(30, 35, share)
    score = residual_evidence(*np.reshape([events, samples * weight, samples * weight**2], (3, 1, 1)))
    assert score[0] == pytest.approx(ratio - np.log1p(samples * share) / 2 + np.log(2))


def test_the_evidence_of_a_small_simulation_warns_of_its_noise(gaussian_events):
    def warnings(size):
        model = remap.Model.from_samples(np.random.default_rng(2).normal(size=size))
        return " ".join(remap.run(gaussian_events[:500], model, bounds=(-5, 5), evidence=True, **QUICK).warnings)

    assert "noise lowers ln Z" in warnings(500) and not warnings(50_000)


def test_the_true_family_passes_and_a_wrong_one_fails(gaussian_fit, gaussian_posterior):
    true, wrong = check(gaussian_fit, "gaussian"), check(gaussian_fit, "laplace")
    assert true.p_value > 0.05 and wrong.p_value == pytest.approx(1 / 101)
    assert true.expected_log10_beta["low"] < np.median(np.log10(gaussian_posterior.beta)) < 2.5
    assert wrong.log10_beta["high"] < wrong.expected_log10_beta["low"]


def test_the_missing_peak_is_found_where_it_is(peak_fit, one_beta_fit):
    verdict = check(peak_fit, "powerlaw")
    excess = (verdict.observed - verdict.expected_observed).mean(0) / np.sqrt(verdict.expected_observed.mean(0) + 1)
    assert verdict.p_value < 0.05 and 30 < verdict.edges[np.argmax(excess)] < 37


def test_errors_and_selection_are_accounted_for(selected_fit, one_beta_fit):
    assert check(selected_fit, stats.norm(0, 1)).p_value > 0.05
    assert check(selected_fit, stats.norm(0.5, 1)).p_value < 0.05


@pytest.mark.parametrize("model", [stats.norm(0.5, 0.3), stats.uniform(0, 0.9)])
def test_flat_data_reject_other_shapes_although_they_have_one_bin(model):
    assert check(np.random.default_rng(1).random(1000), model, bounds=(0, 1)).p_value < 0.05


def test_one_impossible_event_rejects_the_model(gaussian_events, one_beta_fit):
    assert check(Catalogue(np.append(gaussian_events, 9)), stats.norm(), bounds=(-10, 10)).p_value < 0.05


def test_the_verdict_does_not_depend_on_threads(gaussian_events):
    one, three = (check(gaussian_events[:200], "gaussian", threads=n).summary() for n in (1, 3))
    assert one == three


def test_comparison_keeps_a_ruled_out_model_and_tells_equal_names_apart(gaussian_fit):
    comparison = remap.compare(gaussian_fit, [stats.uniform(0, 1), stats.norm(1), stats.norm()], ess=200, **QUICK)
    assert [row["name"] for row in comparison.models] == ["norm (3)", "norm", "uniform"]
    assert comparison.models[-1]["log10_beta"] is None and "ruled out" in repr(comparison)


def test_bayes_factor_of_two_fixed_models_is_their_likelihood_ratio(gaussian_fit, gaussian_events):
    models = [stats.norm(), stats.norm(0.05)]
    rows = remap.compare(gaussian_fit, models, evidence=True, ess=100, **QUICK).models
    exact = np.sum(models[1].logpdf(gaussian_events) - models[0].logpdf(gaussian_events))
    assert sorted(row["log_bayes_factor"]["value"] for row in rows) == pytest.approx([exact, 0], abs=0.02)


def test_betas_on_different_scales_are_not_ranked_together(gaussian_fit, gaussian_posterior):
    unweighted = remap.run(gaussian_fit, "laplace", "unweighted", draws=5, **QUICK)
    exact_prior = remap.run(gaussian_fit, "uniform", induced_prior="exact", ess=100, **QUICK)
    for models, method, message in (
        ([gaussian_posterior, unweighted], None, "different methods"),
        ([gaussian_posterior, exact_prior], None, "different draws or options"),
        (["gaussian"], "counts", "nothing to rank by"),
    ):
        with pytest.raises(FlexbinError, match=message):
            remap.compare(gaussian_fit, models, method, **QUICK)
