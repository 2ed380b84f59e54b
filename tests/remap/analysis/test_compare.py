"""What reaches each stage of a comparison: options, data, warnings, and work saved before a kill."""

import itertools
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import flexbin
import remap
from flexbin import FlexbinError
from flexbin.storage.checkpoint import Checkpoint
from oracles import QUICK, quick_fit
from remap.cli import main

RELEASED = Path(__file__).parents[2] / "fixtures" / "format_1"
LIGHT = {"threads": 1, **QUICK}


@pytest.fixture(autouse=True)
def few_beta_fits(monkeypatch):
    monkeypatch.setattr("remap.analysis.check._BETA_FITS", 3)


def p_det(x):
    return np.exp(-((x / 4) ** 4)) + 0.001


@pytest.fixture(scope="module")
def uncorrected():
    """N(5, 1), seen through `p_det` and fitted as if nothing were missed."""
    rng = np.random.default_rng(1)
    x = rng.normal(5, 1, 6000)
    return quick_fit(x[rng.random(x.size) < p_det(x)], (0, 10))


def test_p_det_reaches_the_check_and_the_evidence(uncorrected):
    x = uncorrected.catalogue.values
    laws = [stats.norm(5, 1), stats.norm(x.mean(), x.std())]
    models = [remap.get_model(law, name=name) for law, name in zip(laws, ("true", "seen"), strict=True)]
    options = {"p_det": p_det, "ess": 100, "draws": 50, "replicates": 60}
    comparison = remap.compare(uncorrected, models, check=True, evidence=True, **options, **LIGHT)
    true, seen = comparison.models
    assert true["name"] == "true" and true["p_value"] > 0.05 > seen["p_value"]
    for row, law in zip((true, seen), laws, strict=True):
        detected = integrate.quad(lambda x, law=law: law.pdf(x) * p_det(x), 0, 10)[0]
        assert row["log_evidence"]["value"] == pytest.approx(np.sum(law.logpdf(x) - np.log(detected)), abs=0.1)


@pytest.mark.parametrize("method", ["direct", "counts"])
def test_p_det_undoes_selection(uncorrected, method):
    options = {"priors": {"sigma": 1}, "p_det": p_det, "grid": 256, "ess": 100}
    mu = remap.run(uncorrected, "gaussian", method, **options, **LIGHT).samples["mu"]
    assert abs(mu.mean() - 5) < 3 * mu.std() < 0.3


def test_a_remap_says_what_p_det_cannot_do():
    catalogue = flexbin.Catalogue.from_samples(np.random.default_rng(1).normal(3, 1, (8, 30)))
    fit = quick_fit(catalogue, (-2, 8), draws=20, max_proposals=1000)
    posterior = remap.run(fit, stats.norm(3), p_det=p_det, population="intrinsic", max_steps=16, **LIGHT)
    assert all(any(words in text for text in posterior.warnings) for words in ("has no effect", "not on the noise"))


def test_p_det_is_not_counted_twice():
    with pytest.raises(FlexbinError, match="twice"):
        remap.check(flexbin.Catalogue([1.0, 2.5], p_det=p_det), "gaussian", p_det=p_det, **LIGHT)


def test_sampling_options_reach_every_stage(uncorrected):
    model = remap.get_model("gaussian", {"sigma": 0.7})
    # Sixteen steps allow 1,024 likelihoods, so importance sampling cannot reach this ess either.
    sampling = {"max_steps": 16, "ess": 1100, "grid": 64, "live_points": 50}
    options = {"draws": 5, "replicates": 20, **sampling}
    comparison = remap.compare(uncorrected, [model], "unweighted", check=True, evidence=True, **options, **LIGHT)
    assert comparison.verdicts["gaussian"].replicated.shape[0] == 20
    for stage in ("In the check", "In direct inference"):
        assert any(f"{stage}: The chain has not converged after 16 steps" in text for text in comparison.warnings)
    alone = remap.run(uncorrected, model, "direct", evidence=True, **sampling, **LIGHT)
    assert comparison.models[0]["log_evidence"] == alone.log_evidence


@pytest.mark.parametrize(
    "options, message",
    [({"replicates": 50}, "--check"), ({"live_points": 50}, "--evidence"), ({"ess": 100}, "no option ess")],
)
def test_an_option_that_reaches_no_stage_is_refused(uncorrected, options, message):
    with pytest.raises(FlexbinError, match=message):
        remap.compare(uncorrected, ["gaussian"], "unweighted", **options, **LIGHT)


def test_finished_posteriors_must_belong_to_the_data(gaussian_fit, gaussian_posterior, gaussian_events):
    for own in (gaussian_fit, gaussian_events):
        assert not remap.compare(own, [gaussian_posterior], **LIGHT).warnings
    other = replace(gaussian_fit, _draws=gaussian_fit._draws.thinned(100))
    for data in (other, gaussian_events[1:]):
        with pytest.raises(FlexbinError, match="not made from these data"):
            remap.compare(data, [gaussian_posterior], **LIGHT)
    with pytest.raises(FlexbinError, match="not made with this estimator"):
        remap.compare(gaussian_fit, [gaussian_posterior], estimator="mean", ess=1000, **LIGHT)


def test_finished_posteriors_of_foreign_draws_must_belong_to_them():
    draws = [stats.t(5), stats.t(6)]
    posterior = remap.run(draws, stats.norm(), bounds=(-3, 3), **LIGHT)
    assert remap.compare(draws, [posterior], **LIGHT).posteriors["norm"] is posterior
    with pytest.raises(FlexbinError, match="not made from these data"):
        remap.compare([stats.t(5), stats.t(7)], [posterior], bounds=(-3, 3), **LIGHT)


def test_a_released_posterior_is_matched_to_its_reconstruction():
    fit, posterior = flexbin.load(RELEASED / "reconstruction.h5"), remap.load(RELEASED / "unweighted.h5")
    assert "could not be confirmed" not in " ".join(remap.compare(fit, [posterior], **LIGHT).warnings)
    with pytest.raises(FlexbinError, match="not made from these data"):
        remap.compare(replace(fit, _draws=fit._draws.take(np.arange(1, 16))), [posterior], **LIGHT)


def test_direct_inference_and_the_check_repeat_only_the_warnings_about_the_events(gaussian_events):
    x = np.append(np.round(gaussian_events[:300]), 50)
    fit = quick_fit(x, (-5, 5), outside="drop", max_bins=2, max_proposals=1000, draws=100)
    assert not fit.converged and len(fit.warnings) >= 4
    for result in (
        remap.run(fit, stats.norm(), "direct", **LIGHT),
        remap.check(fit, stats.norm(), replicates=20, **LIGHT),
    ):
        tied, dropped = result.warnings
        assert "treated as rounded" in tied and "dropped" in dropped and result.converged
    released = remap.run(RELEASED / "reconstruction.h5", stats.uniform(), "direct", **LIGHT)
    assert not any(text.startswith("From the fit: The Monte Carlo") for text in released.warnings)


def stop_every(monkeypatch, interval):
    """Save and stop at every `interval`th chance to save. Gives the count of those chances."""
    real, offers = Checkpoint.offer, itertools.count(1)

    def offer(self, snapshot):
        now = self.path is not None and next(offers) % interval == 0
        self._due = 0 if now else np.inf
        real(self, snapshot)
        if now:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "offer", offer)
    return offers


@pytest.mark.parametrize(
    "analysis, options",
    [
        (remap.compare, {"draws": 20, "check": True, "replicates": 20, "evidence": True, "live_points": 50}),
        (remap.compare, {"method": "unweighted", "draws": 120, "check": True, "replicates": 20}),
        (remap.check, {"replicates": 60}),
    ],
)
def test_a_run_stopped_again_and_again_repeats_no_work_and_ends_the_same(
    uncorrected, monkeypatch, tmp_path, analysis, options
):
    model = remap.get_model("gaussian", {"sigma": 0.7})
    model = [stats.norm(4, 0.7), model] if analysis is remap.compare else model
    options = options | {"ess": 100, "grid": 64, "max_steps": 16, **LIGHT}
    offers = stop_every(monkeypatch, 10**9)
    unbroken = analysis(uncorrected, model, checkpoint=tmp_path / "whole", **options)
    work = next(offers)
    monkeypatch.undo()
    monkeypatch.setattr("remap.analysis.check._BETA_FITS", 3)
    offers, stops = stop_every(monkeypatch, work // 4 + 1), 0
    while stops < 5:
        try:
            resumed = analysis(uncorrected, model, checkpoint=tmp_path / "state", resume=True, **options)
            break
        except KeyboardInterrupt:
            stops, options = stops + 1, options | {"seed": None}
    assert stops > 1 and next(offers) <= work and resumed.summary() == unbroken.summary()
    with pytest.raises(FlexbinError, match="changed .*grid"):
        analysis(uncorrected, model, checkpoint=tmp_path / "state", resume=True, **options | {"grid": 128})


def test_a_comparison_does_not_resume_with_an_edited_model(uncorrected, tmp_path):
    options = {"draws": 5, "checkpoint": tmp_path / "state", "resume": True, **LIGHT}
    remap.compare(uncorrected, [stats.norm(4, 1)], "unweighted", **options)
    with pytest.raises(FlexbinError, match="model output"):
        remap.compare(uncorrected, [stats.norm(4, 2)], "unweighted", **options)


@pytest.mark.parametrize("command", ["check", "compare --check --draws 20"])
def test_the_commands_resume_after_a_stop_as_they_write(uncorrected, monkeypatch, tmp_path, capsys, command):
    def stop(folder, makers):
        Path(folder, "residuals.png").write_text("begun")
        raise KeyboardInterrupt

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(remap.Comparison, "report", lambda *_, **__: None)
    uncorrected.save("fit.h5")
    line = f"{command} fit.h5 --model uniform --replicates 20 --ess 100 --seed 1 --quiet --json -o".split()
    monkeypatch.setattr("flexbin.shared.plotting.save_figures", stop)
    assert main([*line, "stopped"]) == 130
    monkeypatch.setattr("flexbin.shared.plotting.save_figures", lambda *_: {})
    assert main([*line, "whole"]) == 0
    unbroken = json.loads(capsys.readouterr().out)
    monkeypatch.setattr("remap.analysis.check.best_log10_beta", lambda *_: pytest.fail("finished work was repeated"))
    assert main([*line, "stopped", "--resume"]) == 0
    assert json.loads(capsys.readouterr().out) == unbroken and not list(Path().glob("*/*.checkpoint"))
