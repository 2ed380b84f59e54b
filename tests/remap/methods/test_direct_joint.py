"""Direct inference in several dimensions, against exact answers and plain sums."""

import json

import numpy as np
import pytest
from scipy import integrate, stats

import flexbin
import remap
from flexbin import FlexbinError
from flexbin.shared.grid import as_cosmology
from oracles import QUICK
from remap.cli import main

BOX = {"x": (-8, 8), "y": (-8, 8)}
EVENTS = np.random.default_rng(1).normal([0.3, -0.2], 1, (100, 2))
PRIORS = {"a": (-2, 2), "b": (-2, 2)}
PLAIN = remap.Model(lambda x, a, b: np.exp(-((x[:, 0] - a) ** 2 + (x[:, 1] - b) ** 2) / 2), PRIORS)
X = remap.Factor(lambda x, a: np.exp(-((x - a) ** 2) / 2), "x")
FACTORS = remap.FactorModel([X, remap.Factor(lambda y, b: np.exp(-((y - b) ** 2) / 2), "y")], PRIORS)
TILTED = FACTORS.replacing(remap.Factor(lambda y, x, b, k=0: np.exp(-((y - b - k * x) ** 2) / 2), "y", given="x"))


@pytest.mark.parametrize("model", [PLAIN, FACTORS], ids=["plain", "factors"])
def test_the_posterior_rate_and_evidence_of_two_means(model):
    posterior = remap.run(EVENTS, model, bounds=BOX, ess=400, evidence=True, live_points=60, **QUICK)
    samples = np.array(list(posterior.samples.values()))
    assert samples.mean(axis=1) == pytest.approx(EVENTS.mean(axis=0), abs=0.02)
    assert samples.std(axis=1) == pytest.approx([0.1, 0.1], rel=0.12)
    assert (posterior.rate.mean(), posterior.rate.std()) == pytest.approx((100, 10), abs=0.6)
    exact = stats.norm.logpdf(EVENTS - EVENTS.mean(axis=0)).sum() + np.log(2 * np.pi * 0.01 / 16)
    assert posterior.log_evidence["value"] == pytest.approx(exact, abs=3 * posterior.log_evidence["error"])
    assert posterior.converged and not posterior.warnings


def test_p_det_shifts_the_mean_and_the_rate_as_it_should():
    # Detection in proportion to e^(x / 2) moves a unit Gaussian by a half.
    options = {"bounds": BOX, "p_det": lambda x: np.exp(x[:, 0] / 2 - 4), "rate": "fitted", "ess": 400}
    posterior = remap.run(EVENTS, FACTORS, **options, **QUICK)
    a = posterior.samples["a"]
    assert a.mean() == pytest.approx(EVENTS[:, 0].mean() - 0.5, abs=0.02)
    assert np.mean(posterior.rate * np.exp(a / 2 + 1 / 8 - 4)) == pytest.approx(100, abs=2)


def noisy(samples, injections):
    rng = np.random.default_rng(2)
    drawn = [one + 0.7 * rng.normal(size=(samples + i, 2)) for i, one in enumerate(EVENTS[:30])]
    weights = [rng.uniform(0.5, 2, len(one)) for one in drawn]
    found = 2 * rng.normal(size=(injections, 2)).clip(-3.9, 3.9)
    found = found, 1 / stats.norm.pdf(found, 0, 2).prod(axis=1) / injections / 3
    return (
        flexbin.Catalogue.from_samples(drawn, weights, injections=found, parameters=["x", "y"]),
        drawn,
        weights,
        found,
    )


@pytest.mark.parametrize("model, within", [(PLAIN, 1e-9), (FACTORS, 0.03), (TILTED, 0.05)])
def test_the_likelihood_and_its_variance_are_the_plain_sums(model, within):
    catalogue, drawn, weights, found = noisy(300, 20_000)
    k = {"k": 0.3} if model is TILTED else {}
    posterior = remap.run(catalogue, model, bounds=BOX, priors={"a": 0.2, "b": -0.4, **k}, ess=100, **QUICK)

    def terms(x, w):
        return w * stats.norm.pdf(x[:, 0], 0.2) * stats.norm.pdf(x[:, 1], -0.4 + k.get("k", 0) * x[:, 0])

    each, seen = [terms(x, w / w.sum()) for x, w in zip(drawn, weights, strict=True)], terms(*found)
    expected = sum(np.log(t.sum()) for t in each) - 30 * np.log(seen.sum())
    variance = sum(t @ t / t.sum() ** 2 - 1 / t.size for t in each) + 900 * (seen @ seen) / seen.sum() ** 2
    assert posterior.log_likelihood[0] == pytest.approx(expected, abs=within)
    assert posterior.diagnostics["monte_carlo_variance"] == pytest.approx(variance, rel=0.01)
    assert posterior.rate.mean() == pytest.approx(30 / seen.sum(), rel=0.03)


def test_the_cap_is_applied_and_said_to_shape_the_result():
    catalogue, options = noisy(300, 20_000)[0], {"bounds": BOX, "ess": 100, "grid": 256, **QUICK}
    free = remap.run(catalogue, FACTORS, max_variance=np.inf, **options)
    cap = free.diagnostics["monte_carlo_variance"]
    held = remap.run(catalogue, FACTORS, max_variance=cap, **options)
    worst = max(range(0, len(held), 50), key=lambda i: np.hypot(held.samples["a"][i] - 0.2, held.samples["b"][i]))
    there = remap.run(catalogue, FACTORS, priors={name: held.samples[name][worst] for name in "ab"}, **options)
    assert there.diagnostics["monte_carlo_variance"] <= cap and held.diagnostics["monte_carlo_variance"] < cap
    assert [any("this result" in text for text in one.warnings) for one in (free, held, there)] == [
        False,
        True,
        False,
    ]
    assert (free.settings["max_variance"], there.settings["max_variance"]) == (None, 5)
    with pytest.raises(FlexbinError, match="below max_variance = 0.001"):
        remap.run(catalogue, FACTORS, max_variance=0.001, max_steps=16, **options)


def test_one_dimension_has_a_cap_only_on_request():
    catalogue = flexbin.Catalogue.from_samples([one[:, 0] for one in noisy(5, 10)[1]])
    options = {"bounds": (-8, 8), "ess": 100, "grid": 128, **QUICK}
    free = remap.run(catalogue, "gaussian", **options)
    held = remap.run(catalogue, "gaussian", max_variance=0.8 * free.diagnostics["monte_carlo_variance"], **options)
    assert "max_variance" not in free.diagnostics
    assert held.samples["sigma"].mean() > free.samples["sigma"].mean() + 0.05


SKY = {"redshift": (0, 1), "chi_eff": (-1, 1)}
TRUTH = {"kappa": 2.0, "mu_chi": 0.1, "sigma_chi": 0.2}


@pytest.mark.parametrize("scale, z", [(None, None), ("linear", 0.5)])
def test_the_rate_is_per_comoving_volume_at_the_reference_redshift(scale, z):
    events = remap.get_model("gwtc3").simulate(200, SKY, seed=1, **TRUTH)
    posterior = remap.run(events, "gwtc3", bounds=SKY, scale=scale, priors=TRUTH, reference_redshift=z, **QUICK)
    volume = integrate.quad(lambda z: (1 + z) ** 2 * as_cosmology().volume_factor(z), 0, 1)[0]
    assert posterior.rate.mean() == pytest.approx(200 / volume * (1 + (z or 0.2)) ** 2, rel=0.005)
    assert posterior.log_likelihood[0] == pytest.approx(
        np.log(remap.get_model("gwtc3").pdf(events, SKY, **TRUTH)).sum(), abs=0.3
    )
    x = np.array([0.3, 0.8])
    shape = (1 + x) ** 2 * 3 / 7 if scale is None else (1 + x) ** 2 * as_cosmology().volume_factor(x) / volume
    assert posterior.band(x, axis="redshift").median == pytest.approx(shape, rel=0.01)


def test_a_sample_just_beyond_m_max_counts_for_nothing():
    values = {"log10_lam": -4, "mu": 30, "sigma": 1, "gamma": 2, "m_min": 5, "m_max": 60, "delta_m": 1}
    values |= {"mu_chi": 0, "sigma_chi": 0.3}
    bounds, found = {"mass_1_source": (5, 100), "chi_eff": (-1, 1)}, []
    for last in 59.999, 60.001:
        catalogue = flexbin.Catalogue.from_samples([np.array([[59.998, 0], [last, 0]])], parameters=list(bounds))
        found.append(remap.run(catalogue, "gwtc3", bounds=bounds, priors=values, **QUICK).log_likelihood[0])
    assert found[0] - found[1] == pytest.approx(np.log(2), abs=1e-3)


@pytest.mark.slow
def test_a_ridge_too_narrow_for_any_table_is_fitted_on_the_plain_path():
    x, y = EVENTS[:, 0], EVENTS[:, 0] + 0.002 * EVENTS[:, 1]
    ridge = remap.Factor(lambda y, x, s: np.exp(-(((y - x) / s) ** 2) / 2), "y", given="x")
    model = remap.FactorModel([X, ridge], {"a": 0, "s": remap.LogUniform(0.001, 1)})
    posterior = remap.run({"x": x, "y": y}, model, bounds=BOX, ess=100, **QUICK)
    # Under that prior, Σ (y − x)² / s² is χ² with one degree of freedom for each event.
    squares = np.sum((y - x) ** 2) / posterior.samples["s"] ** 2
    assert (squares.mean(), squares.std()) == pytest.approx((100, 200**0.5), abs=3)
    assert posterior.diagnostics["refinements"] and not posterior.warnings


def test_threads_a_checkpoint_and_the_file_change_nothing(tmp_path):
    options = {"bounds": BOX, "ess": 100, "seed": 1, "progress": False, "evidence": True, "live_points": 50}
    calls = []

    def factor(x, a):
        calls.append(1)
        if len(calls) == stop:
            raise KeyboardInterrupt
        return np.exp(-((x - a) ** 2) / 2)

    model, stop = FACTORS.replacing(remap.Factor(factor, "x")), 0
    whole = remap.run(EVENTS, model, threads=1, **options)
    stop = 2 * len(calls) - 40  # within the nested sampling
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("flexbin.storage.checkpoint.INTERVAL", 0.2)
        remap.run(EVENTS, model, threads=1, checkpoint=tmp_path / "state", **options)
    remap.run(EVENTS, model, threads=2, checkpoint=tmp_path / "state", resume=True, **options).save(tmp_path / "p.h5")
    resumed = remap.load(tmp_path / "p.h5")
    assert resumed.summary() == json.loads(json.dumps(whole.summary()))
    assert np.array_equal(resumed.band([0, 1], axis="y"), whole.band([0, 1], axis="y"))
    assert whole.band([-0.2], axis="y").median == pytest.approx(0.4, abs=0.01)


@pytest.mark.parametrize(
    "model, options, message",
    [
        *[
            (FACTORS, {"method": method}, 'Use method "direct"')
            for method in ("flexible", "unweighted", "poisson", "counts")
        ],
        ("gaussian", {}, "is one-dimensional"),
        ("gwtc3", {}, "no factor for x, y"),
        (FACTORS, {"reference_redshift": 0.2}, "needs a comoving axis"),
        (FACTORS, {"max_variance": -1}, "max_variance"),
        (FACTORS, {"grid": 10**6}, "grid"),
        (lambda x: x, {}, "one real number per point"),
        (FACTORS.replacing(remap.Factor(lambda y, x: y, "y", given="x")), {}, "factor of y returned a negative"),
    ],
)
def test_what_cannot_work_is_refused(model, options, message):
    with pytest.raises(FlexbinError, match=message):
        remap.run(EVENTS, model, bounds=BOX, **options, **QUICK)


def test_the_command_on_a_table(tmp_path, capsys):
    popsummary = pytest.importorskip("popsummary.popresult")
    table, post = tmp_path / "events.csv", str(tmp_path / "post.h5")
    np.savetxt(
        table,
        remap.get_model("gwtc3").simulate(150, SKY, seed=1, **TRUTH),
        delimiter=",",
        header="redshift,chi_eff",
        comments="",
    )
    axes = ["--axis", "chi_eff=-1:1", "--axis", "redshift=0:1:comoving", "--prior", "kappa=norm:2:0.01"]
    assert (
        main(["run", str(table), "--model", "gwtc3", *axes, "--ess", "100", "--seed", "1", "--json", "-o", post]) == 0
    )
    found = json.loads(capsys.readouterr().out)
    assert found["parameters"]["mu_chi"]["median"] == pytest.approx(0.1, abs=0.05)
    assert (found["settings"]["reference_redshift"], found["settings"]["priors"]["kappa"]) == (0.2, "norm(2.0, 0.01)")
    assert main(["plot", post, "-o", str(tmp_path)]) == 0 and (tmp_path / "model_band.png").exists()
    remap.load(post).export(tmp_path / "summary.h5", "popsummary")
    x, curves = popsummary.PopulationResult(str(tmp_path / "summary.h5")).get_rates_on_grids("chi_eff")
    assert np.trapezoid(curves, np.ravel(x)) == pytest.approx(1, abs=0.01)


def test_the_command_reads_tables_as_the_fit_does(tmp_path, capsys):
    table, seen = tmp_path / "events.csv", tmp_path / "seen.csv"
    np.savetxt(table, np.vstack([EVENTS, [np.nan, 0]]), delimiter=";", header="x;y", comments="")
    seen.write_text("x;y;p_det\n-8;-8;0.25\n-8;8;0.25\n8;-8;0.25\n8;8;0.25\n")
    command = ["run", str(table), "--model", "uniform", "--json", "--seed", "1", "-o", str(tmp_path / "post.h5")]
    reading = ["--p-det", str(seen), "--missing", "drop"]
    assert main([*command, *reading]) == 1 and "--p-det is for a table" in capsys.readouterr().err
    assert main([*command, *reading, "--axis", "x=-8:8", "--axis", "y=-8:8"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["total_rate"]["median"] == pytest.approx(400, rel=0.03) and "dropped 1 of" in found["warnings"][0]


def test_a_cap_that_pins_the_posterior_says_not_to_quote_it():
    (catalogue, drawn, weights, found), options = noisy(60, 3000), {"bounds": BOX, "ess": 400, **QUICK}
    # Far from the events, their samples' weights are uneven, so this posterior wants a higher variance.
    model = remap.FactorModel(
        [remap.Factor(lambda x, s: np.exp(-((x / s) ** 2) / 2), "x"), remap.Factor(np.ones_like, "y")], {"s": (0.3, 9)}
    )
    s, log_like, variance = np.linspace(0.3, 3, 1000), 0, -sum(1 / len(x) for x in drawn)
    for power, x, w in [(-30, *found), *((1, *own) for own in zip(drawn, weights, strict=True))]:
        terms = w * np.exp(-((x[:, 0] / s[:, None]) ** 2) / 2)
        log_like += power * np.log(terms.sum(axis=1))
        variance += power**2 * (terms**2).sum(axis=1) / terms.sum(axis=1) ** 2
    cap = 1.1 * variance.min()  # so all that it allows lies within a tenth of it
    free, held = (remap.run(catalogue, model, max_variance=limit, **options) for limit in (np.inf, cap))
    for posterior, allowed in (free, True), (held, variance < cap):
        exact = allowed * np.exp(log_like - log_like.max())
        assert posterior.samples["s"].mean() == pytest.approx(exact @ s / exact.sum(), abs=0.025)
    assert np.median(held.samples["s"]) > np.quantile(free.samples["s"], 0.95)
    assert any("DECIDES this result" in text and "do not quote" in text for text in held.warnings)


def test_a_factor_for_a_misnamed_axis_is_warned_of():
    model = FACTORS.replacing(remap.Factor(lambda y, c: np.exp(-c * y * y), "Y", priors={"c": (0, 1)}))
    for analyse in remap.run, remap.check:
        warnings = analyse(EVENTS, model, bounds=BOX, ess=100, **QUICK).warnings
        assert any("Your factor of Y was not used" in text for text in warnings)


def test_a_band_is_drawn_on_its_axis_scale():
    bounds = {"x": (-8, 8), "y": (0.01, 100)}
    events = {"x": EVENTS[:, 0], "y": np.exp(EVENTS[:, 1])}
    figure = remap.plot.band(remap.run(events, "uniform", bounds=bounds, scale={"y": "log"}, **QUICK))
    assert [ax.get_xscale() for ax in figure.axes] == ["linear", "log"]


def test_the_default_guard_keeps_out_a_needle_between_two_injections():
    rng = np.random.default_rng(7)
    found, samples = rng.random((800, 2)), rng.normal(0.5, 0.08, (12, 8000, 2))
    catalogue = flexbin.Catalogue.from_samples(samples, parameters=["x", "y"], injections=(found, np.ones(800)))
    x = np.sort(found[np.abs(found[:, 0] - 0.5) < 0.05, 0])
    place = x[np.argmax(np.diff(x)) :][:2].mean()

    def run(width, **options):
        peak = remap.Factor(lambda x: 1 + 1e6 * np.exp(-(((x - place) / width) ** 2) / 2), "x")
        model = remap.FactorModel([peak, remap.Factor(lambda y: np.ones_like(y), "y")])
        return remap.run(catalogue, model, "direct", bounds=dict.fromkeys("xy", (0, 1)), grid=8192, **options, **QUICK)

    broad, needle = run(0.08), run(2e-4, max_variance=5)
    assert needle.log_likelihood[0] > broad.log_likelihood[0] + 50
    with pytest.raises(FlexbinError, match="too few"):
        run(2e-4)


def test_a_posterior_that_is_the_prior_says_so():
    events = np.random.default_rng(1).normal(size=100)
    for widest, flat in (1e4, True), (10, False):
        priors = {"mu": (-1, 1), "sigma": (widest / 20, widest)}
        posterior = remap.run(events, "gaussian", "direct", priors=priors, bounds=(-5, 5), ess=100, **QUICK)
        assert any("nearly the same at every sample" in text for text in posterior.warnings) == flat
