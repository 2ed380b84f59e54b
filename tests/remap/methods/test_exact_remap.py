"""Direct inference by importance sampling: its start, its fall-back, and the comparison that it gives."""

import json

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import remap
from flexbin import FlexbinError
from oracles import QUICK, linked_fit, resumed
from remap.cli import main
from remap.sampling import importance

X = np.random.default_rng(1).normal(0.1, 1, 150)
BOUNDS, PRIORS = (-9, 9), {"mu": (0.1, 1), "sigma": (0.5, 1.5)}  # the mean presses on its lower limit
MU, SIGMA = np.meshgrid(*(np.linspace(*ends, 401)[1::2] for ends in PRIORS.values()), indexing="ij")
LOG_LIKELIHOOD = stats.norm.logpdf(X[:, None, None], MU, SIGMA).sum(axis=0)
LOG_EVIDENCE = logsumexp(LOG_LIKELIHOOD) - np.log(MU.size)
OPTIONS = {"priors": PRIORS, "evidence": True, **QUICK}


@pytest.fixture(scope="module")
def fit():
    return linked_fit(X, BOUNDS, 200_000, draws=200)


def assert_exact(posterior):
    weights = np.exp(LOG_LIKELIHOOD - logsumexp(LOG_LIKELIHOOD))
    for name, grid in ("mu", MU), ("sigma", SIGMA):
        mean = np.sum(weights * grid)
        width = np.sqrt(np.sum(weights * (grid - mean) ** 2))
        assert posterior.samples[name].mean() == pytest.approx(mean, abs=0.15 * width)
        assert posterior.samples[name].std() == pytest.approx(width, rel=0.1)
    assert posterior.log_evidence["value"] == pytest.approx(LOG_EVIDENCE, abs=3 * posterior.log_evidence["error"])
    assert posterior.converged and min(posterior.diagnostics["ess"].values()) >= 1000


@pytest.mark.parametrize("origin", ["remap", "searches"])
def test_a_posterior_on_its_priors_limit_and_its_evidence(fit, origin):
    posterior = remap.run(fit if origin == "remap" else X, "gaussian", "direct", bounds=BOUNDS, **OPTIONS)
    assert_exact(posterior)
    assert (posterior.diagnostics["sampler"], posterior.diagnostics["started_from"]) == ("importance", origin)
    assert posterior.log_evidence["error"] < 0.05


def test_a_heavy_tail_is_told_from_one_batch_of_higher_weights():
    rng = np.random.default_rng(1)
    heavy = np.log1p(rng.pareto(1, 10_000))
    stepped = np.log(np.append(rng.normal(1, 0.01, 9900), rng.uniform(2, 5, 100)))
    assert importance.pareto_k(heavy) > 0.7 and not importance._is_tame(heavy, importance.pareto_k(heavy))
    assert importance.pareto_k(stepped) > 1 and importance._is_tame(stepped, importance.pareto_k(stepped))


def test_poor_weights_fall_back_on_emcee_and_dynesty(monkeypatch):
    monkeypatch.setattr("remap.sampling.importance._is_tame", lambda *_: False)
    posterior = remap.run(X, "gaussian", bounds=BOUNDS, grid=512, live_points=100, **OPTIONS)
    assert_exact(posterior)
    assert posterior.diagnostics["sampler"] == "emcee"
    monkeypatch.setattr("remap.methods.direct.find_spec", lambda _: None)
    without = remap.run(X, "gaussian", bounds=BOUNDS, max_steps=16, **OPTIONS)
    assert without.log_evidence is None and any("needs dynesty" in text for text in without.warnings)


def test_a_weak_correlation_that_the_remap_misses():
    events = np.random.default_rng(2).multivariate_normal([0, 0], [[1, 0.12], [0.12, 1]], 400)
    joint = linked_fit(dict(zip("xy", events.T, strict=True)), {"x": (-7, 7), "y": (-7, 7)}, 100_000, draws=200)
    fixed = {"mu_x": 0, "mu_y": 0, "sigma_x": 1, "sigma_y": 1}
    posterior = remap.run(joint, "multivariate-gaussian", "direct", priors=fixed, **QUICK)
    rho, (x, y) = np.linspace(-0.5, 0.7, 1000), events.T
    logs = -(x @ x + y @ y - 2 * rho * (x @ y)) / (2 * (1 - rho**2)) - 200 * np.log1p(-(rho**2))
    weights = np.exp(logs - logsumexp(logs))
    width = np.sqrt(weights @ (rho - weights @ rho) ** 2)
    assert posterior.samples["rho_x_y"].mean() == pytest.approx(weights @ rho, abs=0.15 * width)
    assert posterior.samples["rho_x_y"].std() == pytest.approx(width, rel=0.1)
    assert posterior.diagnostics["started_from"] == "remap"


@pytest.mark.slow
def test_an_interruption_changes_nothing_and_arviz_agrees(fit, tmp_path, monkeypatch):
    def compute(**more):
        return remap.run(fit, "gaussian", "direct", rate="fitted", **OPTIONS, **more)

    whole = compute(threads=1)
    assert resumed(monkeypatch, 100, compute, tmp_path / "state").summary() == whole.summary()
    xarray, arviz = pytest.importorskip("xarray"), pytest.importorskip("arviz_stats")
    whole.export(tmp_path / "post.nc", "arviz")
    with xarray.open_datatree(tmp_path / "post.nc") as tree:
        assert float(arviz.ess(tree, var_names="mu")["mu"]) == pytest.approx(whole.diagnostics["ess"]["mu"], rel=0.05)


def test_a_catalogue_is_compared_by_evidence(fit):
    models = ["laplace", remap.get_model("gaussian", PRIORS), stats.uniform(0, 1)]
    comparison = remap.compare(X, models, bounds=BOUNDS, **QUICK)
    assert [row["name"] for row in comparison.models] == ["gaussian", "laplace", "uniform"]
    assert_exact(comparison.posteriors["gaussian"])
    best, second, impossible = comparison.models
    assert second["log_bayes_factor"]["value"] == second["log_evidence"]["value"] - best["log_evidence"]["value"] < -3
    assert impossible["log_evidence"] is None and "ruled out" in str(comparison)
    again = remap.compare(X, list(comparison.posteriors.values())[::-1])
    assert again.models[1]["log_bayes_factor"] == second["log_bayes_factor"]
    assert_exact(remap.compare(fit, models[1:2], "direct", **QUICK).posteriors["gaussian"])
    with pytest.raises(FlexbinError, match="no evidence to rank by"):
        remap.compare(X, [remap.run(X, "uniform", bounds=BOUNDS, **QUICK)])


def test_the_command_compares_a_table_of_several_parameters(tmp_path, capsys):
    bounds, values = {"redshift": (0, 1), "chi_eff": (-1, 1)}, {"kappa": 2, "mu_chi": 0.1, "sigma_chi": 0.2}
    events = remap.get_model("gwtc3").simulate(100, bounds, seed=1, **values)
    np.savetxt(tmp_path / "events.csv", events, delimiter=",", header="redshift,chi_eff", comments="")
    command = ["compare", str(tmp_path / "events.csv"), "--axis", "redshift=0:1", "--axis", "chi_eff=-1:1"]
    command += ["--model", "uniform", "--model", "gwtc3", *(f"--prior={key}={value}" for key, value in values.items())]
    assert main([*command, "--check", "--replicates", "20", "--seed", "1", "--json", "-o", str(tmp_path / "out")]) == 0
    best, flat = json.loads(capsys.readouterr().out)["models"]
    exact = np.log(2 * remap.get_model("gwtc3").pdf(events, bounds, **values)).sum()
    assert -flat["log_bayes_factor"]["value"] == pytest.approx(exact, abs=0.05) and best["p_value"] > flat["p_value"]
    assert remap.load(tmp_path / "out/posterior_1.h5").model == "gwtc3" and (tmp_path / "out/report.html").exists()
