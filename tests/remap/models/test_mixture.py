"""Mixtures, against SciPy's truncated normals, plain sums and exact posteriors."""

import numpy as np
import pytest
from scipy import integrate, stats

import flexbin
import remap
from flexbin import FlexbinError
from flexbin.core.threads import Threads
from flexbin.shared.files import Checkpoint
from flexbin.shared.grid import as_cosmology
from oracles import QUICK
from remap.analysis.run import make_job
from remap.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::flexbin.FlexbinWarning")


def cut(mu, sigma, low, high):
    return stats.truncnorm((low - mu) / sigma, (high - mu) / sigma, mu, sigma)


def bell(x, mu, sigma):
    return 1e5 * np.exp(-0.5 * ((x - mu) / sigma) ** 2)


def population_of(data, model, bounds):
    return make_job(data, model, None, bounds, 1, Threads(1), False, Checkpoint()).population


PAIR = remap.Mixture({"low": "gaussian", "high": bell}, shared=["sigma"])
VALUES = {"low_mu": 0.5, "high_mu": 6.0, "sigma": 1.0, "fraction_low": 0.3}
EVENTS = PAIR.simulate(300, (0, 10), 1, **VALUES)


def test_each_part_is_normalised_within_the_bounds():
    x = np.linspace(0, 10, 21)
    expected = 0.3 * cut(0.5, 1, 0, 10).pdf(x) + 0.7 * cut(6, 1, 0, 10).pdf(x)
    assert PAIR.parameters == ("low_mu", "high_mu", "sigma", "fraction_low")
    assert PAIR.pdf(x, (0, 10), **VALUES, fraction_high=0.7) == pytest.approx(expected, rel=1e-5)
    assert stats.kstest(EVENTS, lambda x: 0.3 * cut(0.5, 1, 0, 10).cdf(x) + 0.7 * cut(6, 1, 0, 10).cdf(x)).pvalue > 0.01


def test_fractions_of_separate_parts_have_the_exact_posterior(tmp_path):
    parts = {
        name: remap.get_model("gaussian", {"mu": mu, "sigma": 0.2}) for name, mu in zip("abc", (0, 3, 6), strict=True)
    }
    x = np.repeat([0.1, 3.0, 6.1], [5, 20, 35])
    posterior = remap.run(x, remap.Mixture(parts), bounds=(0, 10), evidence=True, **QUICK)
    for name, n in zip("abc", (5, 20, 35), strict=True):
        exact, found = stats.beta(n + 1, 62 - n), posterior.samples[f"fraction_{name}"]
        assert np.quantile(found, [0.05, 0.5, 0.95]) == pytest.approx(
            exact.ppf([0.05, 0.5, 0.95]), abs=0.25 * exact.std()
        )
    assert posterior.converged
    posterior.save(tmp_path / "p.h5")
    band = remap.load(tmp_path / "p.h5").band([3.0, 6.0], part="b").median
    assert band == pytest.approx([stats.beta(21, 42).median() * stats.norm(0, 0.2).pdf(0), 0], rel=0.04, abs=1e-9)
    assert [text.get_text() for text in remap.plot.band(posterior).axes[0].get_legend().texts] == [
        "mixture (direct)",
        *"abc",
    ]


def test_the_detected_fraction_follows_the_selection():
    priors = {"low_mu": 0.5, "high_mu": 6.0, "sigma": 1.0}
    samples = remap.run(EVENTS, PAIR, priors=priors, bounds=(0, 10), p_det=lambda x: x / 10, ess=200, **QUICK).samples
    low, high = samples["fraction_low"] * cut(0.5, 1, 0, 10).mean(), samples["fraction_high"] * cut(6, 1, 0, 10).mean()
    assert samples["detected_fraction_low"] == pytest.approx(low / (low + high), abs=1e-3)
    assert samples["detected_fraction_low"].mean() == pytest.approx(np.mean(EVENTS < 3.3), abs=0.02)


def test_parts_that_can_trade_places_do_not_pass():
    alike = remap.Mixture({"a": "gaussian", "b": remap.get_model(bell, {"mu": (0, 10)})}, {"sigma": 1}, shared="sigma")
    alike = remap.get_model(alike, {"fraction_a": (0.1, 0.9)})
    options = {"bounds": (0, 10), "ess": 100, "grid": 256, "max_steps": 300, **QUICK}
    for result in remap.run(EVENTS, alike, **options), remap.check(EVENTS, alike, replicates=200, **options):
        assert not result.converged and any('"b_mu": ("a_mu", 10)' in text for text in result.warnings)
    ordered = remap.run(EVENTS, alike, priors={"b_mu": ("a_mu", 10)}, **options)
    assert ordered.converged and np.median(ordered.samples["b_mu"]) == pytest.approx(6, abs=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["flexible", "unweighted", "poisson", "counts", "nearest"])
def test_the_remaps_find_the_fraction(method):
    fit = flexbin.fit(x := PAIR.simulate(3000, (0, 10), 2, **VALUES), (0, 10), draws=1000, **QUICK)
    priors = {"low_mu": (0, 3), "high_mu": (3, 10), "sigma": (0.3, 3)}
    samples = remap.run(fit, PAIR, method, priors=priors, draws=100, **QUICK).samples
    assert np.median(samples["fraction_low"]) == pytest.approx(np.mean(x < 3.3), abs=0.02)


BOX = {"x": (0, 1e4), "y": (-1, 1), "redshift": (0, 1.5)}
TRUTH = {"a_mu": 1e3, "a_sigma": 900, "a_k": 0.0, "a_kappa": 4.0, "b_mu": 6e3, "b_sigma": 300, "b_k": 1e-4}
TRUTH |= {"b_kappa": -1.0, "fraction_a": 0.3}


def tilted(y, x, k):
    return np.exp(-0.5 * ((y - k * x) / 0.3) ** 2)


FACTORS = remap.FactorModel(
    [
        remap.Factor(bell, "x", priors={"mu": (0, 1e4), "sigma": (200, 2000)}),
        remap.Factor(tilted, "y", given="x", priors={"k": (0, 1e-4)}),
        remap.Factor(lambda z, kappa: (1 + z) ** kappa, "redshift", priors={"kappa": (-5, 5)}),
    ]
)


def function(x, mu, sigma, k, kappa):
    inside = stats.norm.cdf((1 - k * x[:, 0]) / 0.3) - stats.norm.cdf((-1 - k * x[:, 0]) / 0.3)
    return bell(x[:, 0], mu, sigma) * tilted(x[:, 1], x[:, 0], k) / inside * (1 + x[:, 2]) ** kappa


FUNCTION = remap.Model(function, {"mu": (0, 1e4), "sigma": (200, 2000), "k": (0, 1e-4), "kappa": (-5, 5)})
FIXED = remap.Model(lambda x: function(x, 6e3, 300, 1e-4, -1.0))


def weighted_parts(points, v):
    x, y, z = points.T
    return [
        share * cut(v[f"{p}_mu"], v[f"{p}_sigma"], 0, 1e4).pdf(x) * cut(v[f"{p}_k"] * x, 0.3, -1, 1).pdf(y)
        * ((1 + z) / 1.2) ** v[f"{p}_kappa"]
        for p, share in (("a", v["fraction_a"]), ("b", 1 - v["fraction_a"]))
    ]  # fmt: skip


@pytest.fixture(scope="module")
def sources():
    return remap.Mixture({"a": FACTORS, "b": FACTORS}).simulate(4000, BOX, 3, **TRUTH)


def volume_of(kappa):
    return integrate.quad(lambda z: as_cosmology().volume_factor(np.array([z]))[0] * ((1 + z) / 1.2) ** kappa, 0, 1.5)[
        0
    ]


def test_fractions_hold_at_the_reference_redshift(sources):
    a, b = 0.3 * volume_of(4), 0.7 * volume_of(-1)
    assert stats.binomtest(int(np.sum(sources[:, 0] < 4.8e3)), 4000, a / (a + b)).pvalue > 0.01
    expected = sum(weighted_parts(sources[:50], TRUTH)) * as_cosmology().volume_factor(sources[:50, 2]) / (a + b)
    found = remap.Mixture({"a": FACTORS, "b": FUNCTION}).pdf(sources[:50], BOX, **TRUTH)
    assert found == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize("second", [FACTORS, FUNCTION, FIXED], ids=["tables", "function", "fixed"])
def test_the_fast_sums_are_the_plain_ones(sources, second):
    population = population_of(sources[:200], remap.Mixture({"a": FACTORS, "b": second}), BOX)
    unit = np.random.default_rng(4).random((19, len(population.space)))
    weights, offsets = np.random.default_rng(5).lognormal(size=4000), np.array([0, 300, 700, 4000])
    sets = [TRUTH | values for values in population.sets(unit, 19)]
    parts = np.array([weighted_parts(sources, values) for values in sets]) * weights
    totals, squares = (np.add.reduceat(parts.sum(axis=1) ** power, offsets[:-1], axis=1) for power in (1, 2))
    for grid, within in (4096, 0.015), (None, 0.004):
        logs, shares = population.sums(sources, weights, offsets, grid)(unit)
        assert logs == pytest.approx(np.log(totals), abs=within)
        assert shares == pytest.approx(squares / totals**2, rel=2 * within)
        each = np.stack([part.densities(sources, weights, grid)(unit) for part in population.parts.values()], axis=1)
        assert each.sum(axis=2) == pytest.approx(parts.sum(axis=2), rel=within)


@pytest.mark.slow
def test_a_fit_with_a_redshift_has_the_parts_bands_and_shares(sources):
    fixed = {key: value for key, value in TRUTH.items() if key != "fraction_a"}
    posterior = remap.run(
        sources[:400], remap.Mixture({"a": FACTORS, "b": FACTORS}, fixed), bounds=BOX, ess=200, **QUICK
    )
    f, seen = posterior.samples["fraction_a"], posterior.samples["detected_fraction_a"]
    assert posterior.converged and seen.mean() == pytest.approx(np.mean(sources[:400, 0] < 4.8e3), abs=0.01)
    assert seen == pytest.approx(1 / (1 + (1 - f) * volume_of(-1) / f / volume_of(4)), abs=0.003)
    f = np.median(f)
    assert posterior.band([6e3], axis="x", part="b").median == pytest.approx(
        (1 - f) * stats.norm(0, 300).pdf(0), rel=0.03
    )
    a, b = (posterior.band([0.2, 1.0], axis="redshift", part=part).median for part in "ab")
    assert a / b == pytest.approx(f / (1 - f) * np.array([1, (2 / 1.2) ** 5]), rel=0.05)


def test_the_parts_keep_their_dependent_priors():
    model = remap.Mixture({"a": "gwtc4", "b": "gwtc4", "c": "gwtc3"}, shared=["kappa"])
    bounds = {"mass_1_source": (3, 200), "mass_ratio": (0, 1), "redshift": (0, 1)}
    for seed in range(20):
        v = model.draw_parameters(bounds, seed=seed)
        assert all(v[f"{p}_m2_low"] < v[f"{p}_m1_low"] and v[f"{p}_lam_0"] + v[f"{p}_lam_1"] < 1 for p in "ab")
        assert v["fraction_a"] + v["fraction_b"] < 1 and "kappa" in v and "a_mu_chi" not in v
    two = remap.Mixture({"a": "multivariate-gaussian", "b": "multivariate-gaussian"}, {"a_mu_x": (0, 1)})
    assert "b_rho_y_redshift" in two.draw_parameters(BOX, seed=1)


def test_a_mixture_in_a_file_runs_from_the_command_line(tmp_path):
    (tmp_path / "m.py").write_text("import remap\ntwo = remap.Mixture({'a': 'gaussian', 'b': 'uniform'})\n")
    flexbin.Catalogue(EVENTS).save(tmp_path / "events.h5")
    arguments = ["--model", f"{tmp_path}/m.py:two", "--bounds", "0", "10", "--prior", "a_mu=5:7", "--ess", "100"]
    assert main(["run", str(tmp_path / "events.h5"), *arguments, "--seed", "1", "-o", str(tmp_path / "p.h5")]) == 0
    posterior = remap.load(tmp_path / "p.h5")
    assert posterior.model == "two" and posterior.settings["priors"]["a_mu"] == "Uniform(5, 7)"


@pytest.mark.parametrize(
    "make, words",
    [
        (lambda: remap.Mixture(["gaussian", "uniform"]), "at least two models by name"),
        (lambda: remap.Mixture({"a": PAIR, "b": "uniform"}), "Mixture itself"),
        (lambda: remap.Mixture({"a": "gaussian", "b": "uniform"}, shared=["mu"]), "at least two parts"),
        (lambda: remap.get_model(PAIR, {"mu": (0, 1)}), "no parameter mu"),
        (lambda: remap.get_model(PAIR, {"fraction_high": (0, 1)}), "what the other fractions leave"),
        (lambda: PAIR.pdf([1], (0, 10), **VALUES, fraction_high=0.5), "add up to 0.8"),
        (lambda: PAIR.pdf([1], (0, 10), **VALUES | {"sigma": -1}), "part low, sigma must be positive"),
        (lambda: PAIR.pdf([1], (0, 10), **VALUES | {"high_mu": 500}), "no mass"),
        (lambda: remap.Mixture({"a": "gwtc3", "b": "cauchy"}, shared="gamma").draw_parameters((2, 99)), "Give one"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(FlexbinError, match=words):
        make()


@pytest.mark.slow
def test_other_peoples_draws_in_two_parameters():
    def blob(x, mu):
        return stats.norm.pdf(x[:, 0], mu) * stats.norm.pdf(x[:, 1])

    # The bounds cut the first part in half, so it has 0.4 / (0.4 + 0.2) of what lies within them.
    draws = remap.Draws.from_functions([lambda x: 0.8 * blob(x, 0) + 0.2 * blob(x, 5)] * 4, [(0, 10), (-4, 4)])
    model = remap.Mixture({"a": remap.Model(blob, {"mu": 0}), "b": remap.Model(blob, {"mu": (3, 7)})})
    samples = remap.run(draws, model, "nearest", **QUICK).samples
    assert [np.median(samples[name]) for name in ("fraction_a", "b_mu")] == pytest.approx([2 / 3, 5], abs=0.01)
    assert "detected_fraction_a" not in samples


@pytest.mark.slow
def test_labels_that_switch_are_seen_whatever_the_parameters_are_but_fixed_halves_have_none():
    events = np.random.default_rng(1).normal([2, 7] * 100, 0.5)
    tight, loose = (remap.get_model("gaussian", {"sigma": prior}) for prior in (0.5, (0.1, 2)))
    unlike = remap.run(events, remap.Mixture({"a": tight, "b": loose}), bounds=(0, 10), ess=200, **QUICK)
    assert not unlike.converged and any("labels switch" in text for text in unlike.warnings)
    halves = remap.Mixture(dict.fromkeys("ab", "gaussian"), {"a_mu": 2, "b_mu": 7, "fraction_a": 0.5}, shared=["sigma"])
    assert remap.run(events, halves, bounds=(0, 10), ess=100, **QUICK).converged
