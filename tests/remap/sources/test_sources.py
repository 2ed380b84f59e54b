"""Other people's reconstructions and models. Tests marked `peers` use the real packages."""

import json
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import remap
from flexbin import FlexbinError
from oracles import QUICK
from runs.common.populations import BEST_FIT, MASS_BOUNDS, mass_events
from runs.paper.studies import figaro_mixtures

MEANS = np.array([0.1, 0.2, 0.3])
X = np.linspace(-5, 5, 1001)


class LogOnly:
    def __init__(self, mean):
        self.logpdf = stats.norm(mean).logpdf


@pytest.mark.parametrize("method", ["unweighted", "poisson"])
@pytest.mark.parametrize("kind", ["pdf", "logpdf", "callable", "grid", "npz"])
def test_every_kind_of_draw_maps_to_its_own_parameters(kind, method, tmp_path):
    densities = stats.norm.pdf(X, MEANS[:, None])
    np.savez(tmp_path / "draws.npz", x=X, densities=densities)
    data = {
        "pdf": [stats.norm(mean) for mean in MEANS],
        "logpdf": [LogOnly(mean) for mean in MEANS],
        "callable": [lambda x, mean=mean: np.exp(-((x - mean) ** 2) / 2) for mean in MEANS],
        "grid": (X, densities),
        "npz": tmp_path / "draws.npz",
    }[kind]
    posterior = remap.run(data, "gaussian", method, bounds=(-5, 5), **QUICK)
    assert posterior.samples["mu"] == pytest.approx(MEANS, abs=2e-3)
    assert posterior.samples["sigma"] == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize("method", ["unweighted", "poisson"])
def test_a_selection_function_acts_on_the_model(method):
    observed = [lambda x: stats.norm.pdf(x, 0.2, 0.9) * ndtr(x)]
    posterior = remap.run(observed, "gaussian", method, bounds=(-5, 5), p_det=ndtr, **QUICK)
    assert np.ravel(list(posterior.samples.values())) == pytest.approx([0.2, 0.9], abs=3e-3)


def test_nearly_empty_ranges_do_not_steer_the_fit():
    """A floor that no Gaussian has, over bounds far wider than the mass."""
    posterior = remap.run([lambda x: stats.norm.pdf(x) + 1e-9], "gaussian", bounds=(-40, 40), **QUICK)
    assert posterior.samples["sigma"][0] == pytest.approx(1, abs=2e-3)


def correlated(x, mu_1, mu_2, sigma_1, sigma_2, rho):
    a, b = (x[:, 0] - mu_1) / sigma_1, (x[:, 1] - mu_2) / sigma_2
    return np.exp(-(a * a - 2 * rho * a * b + b * b) / (2 * (1 - rho**2)))


PLANE = remap.Model(
    correlated, {"mu_1": (-2, 2), "mu_2": (-2, 2), "sigma_1": (0.3, 3), "sigma_2": (0.3, 3), "rho": (-0.95, 0.95)}
)
PLANE_TRUTH, PLANE_BOUNDS = [0.5, -0.3, 1.0, 0.7, 0.6], [(-5, 6), (-4, 4)]
PLANE_LAW = stats.multivariate_normal([0.5, -0.3], [[1, 0.42], [0.42, 0.49]])


@pytest.mark.parametrize("method", ["unweighted", "poisson"])
def test_two_dimensions_with_selection(method, tmp_path):
    axes = [np.linspace(*ends, size) for ends, size in zip(PLANE_BOUNDS, (301, 281), strict=True)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    draws = remap.Draws.from_grid(axes, [PLANE_LAW.pdf(points) * ndtr(points[..., 0] / 2)])
    posterior = remap.run(draws, PLANE, method, p_det=lambda x: ndtr(x[:, 0] / 2), **QUICK)
    assert np.ravel(list(posterior.samples.values())) == pytest.approx(PLANE_TRUTH, abs=0.01)
    posterior.save(tmp_path / "plane.h5")
    assert remap.load(tmp_path / "plane.h5").summary() == posterior.summary()
    with pytest.raises(FlexbinError, match="one-dimensional"):
        remap.run(draws, "gaussian", **QUICK)


def test_three_dimensions():
    model = remap.Model(lambda x, s: np.exp(-(x**2).sum(axis=1) / (2 * s**2)), {"s": (0.2, 3)})
    posterior = remap.run([stats.multivariate_normal(np.zeros(3), 0.64)], model, bounds=[(-4, 4)] * 3, **QUICK)
    assert posterior.samples["s"][0] == pytest.approx(0.8, abs=2e-3)


def test_popsummary_grid_written_by_popsummary(tmp_path):
    from popsummary.popresult import PopulationResult

    path = tmp_path / "population.h5"
    result = PopulationResult(str(path), hyperparameters=["mean"], verbose=False)
    result.set_hyperparameter_samples(MEANS[:, None])
    result.set_rates_on_grids("mass", "m", X, 40 * stats.norm.pdf(X, MEANS[:, None]))
    posterior = remap.run(path, "gaussian", "poisson", **QUICK)
    assert posterior.samples["mu"] == pytest.approx(MEANS, abs=2e-3) and posterior.rate == pytest.approx(40, rel=1e-4)

    points = np.stack(np.meshgrid(np.linspace(-5, 6, 150), np.linspace(-4, 4, 140)), axis=-1).reshape(-1, 2)
    result.set_rates_on_grids("plane", ["a", "b"], points.T, np.tile(PLANE_LAW.pdf(points), (3, 1)))
    with pytest.raises(FlexbinError, match="mass, plane"):
        remap.run(path, "gaussian", **QUICK)
    assert remap.run(f"{path}:plane", PLANE, draws=1, **QUICK).samples["rho"][0] == pytest.approx(0.6, abs=0.01)


def write_grid(path, names, positions, rates):
    from popsummary.popresult import PopulationResult

    result = PopulationResult(str(path), hyperparameters=["draw"], verbose=False)
    result.set_hyperparameter_samples(np.arange(len(rates))[:, None])
    result.set_rates_on_grids("grid", names, positions, rates)
    return path


@pytest.mark.parametrize("method", ["unweighted", "poisson"])
@pytest.mark.parametrize("padded", [True, False])
def test_pixelpop_marginals_are_histograms(method, padded, tmp_path):
    edges = np.linspace(-5, 5, 21)
    rates = 40 * np.diff(ndtr(edges - MEANS[:, None])) / np.diff(edges)
    path = write_grid(tmp_path / "pixels.h5", "m", edges, np.hstack([rates[:, :1], rates]) if padded else rates)
    posterior = remap.run(path, "gaussian", method, **QUICK)
    assert posterior.samples["mu"] == pytest.approx(MEANS, abs=1e-3)
    assert posterior.samples["sigma"] == pytest.approx(1, abs=1e-3)
    assert method != "poisson" or posterior.rate == pytest.approx(40, rel=1e-4)


@pytest.mark.parametrize("indexing", ["ij", "xy"])
def test_pixelpop_joint_grids_have_a_rate_for_each_cell(indexing, tmp_path):
    a, b = np.linspace(-5, 6, 23), np.linspace(-4, 4, 13)
    rates = np.outer(np.diff(ndtr(a - 0.5)), np.diff(ndtr((b + 0.3) / 0.7)))
    positions = np.reshape(np.meshgrid(a, b, indexing=indexing), (2, -1))
    path = write_grid(
        tmp_path / "pixels.h5", ["a", "b"], positions, rates.ravel("C" if indexing == "ij" else "F")[None]
    )
    found = np.ravel(list(remap.run(path, PLANE, "poisson", **QUICK).samples.values()))
    assert found == pytest.approx([0.5, -0.3, 1, 0.7, 0], abs=3e-3)


@pytest.mark.parametrize("start", [[0, 0, 1], [1, 1, 1]])
def test_a_curve_that_starts_flat_is_no_histogram(start, tmp_path):
    path = write_grid(tmp_path / "curve.h5", "m", np.arange(6.0), np.array([[*start, 2, 3, 4.0]]))
    rate = remap.run(path, "uniform", "poisson", **QUICK).rate
    assert rate == pytest.approx(np.trapezoid([*start, 2, 3, 4]))


@pytest.mark.parametrize(
    "options", [{"interpolate": False}, {"population": "intrinsic"}, {"population": "intrinsic", "p_det": ndtr}, {}]
)
def test_options_without_effect_on_foreign_draws_say_so(options):
    warnings = remap.run([stats.norm()], "gaussian", bounds=(-5, 5), **options, **QUICK).warnings
    assert [text.split("=")[0] for text in warnings if "has no effect" in text] == list(options)[:1]


@pytest.mark.parametrize(
    "data, options, message",
    [
        ((X, np.ma.masked_greater([X + 6], 9)), {}, "200 are masked"),
        ((X, [np.ma.masked_greater(X + 6, 9)]), {}, "200 are masked"),
        ([lambda x: np.ma.masked_greater(x + 6, 8)], {"bounds": (-3, 3)}, "masked"),
        ((X, [X + 6j]), {}, "real numbers"),
        ([stats.norm()], {}, "Give bounds"),
        ([stats.norm()], {"bounds": (-3, 3), "method": "flexible"}, "needs the bins"),
        ([stats.norm()], {"bounds": (-3, 3), "method": "direct"}, "needs the events"),
        ([lambda x: 0 * x], {"bounds": (-3, 3)}, "zero, negative or NaN"),
        ((X, np.ones((2, 5))), {}, "this grid needs"),
        ((X[::-1], np.ones((2, X.size))), {}, "rising"),
        ((X, np.ones((2, X.size))), {"bounds": (-9, 9)}, "must lie within"),
        ((X, np.ones((2, X.size))), {"method": "poisson", "priors": {"mu": stats.norm()}}, "n_events"),
        ("draws.pkl", {}, "pickle"),
    ],
)
def test_unusable_draws_are_refused(data, options, message):
    with pytest.raises(FlexbinError, match=message):
        remap.run(data, "gaussian", **options, **QUICK)


def test_json_that_is_not_figaros_is_refused(tmp_path):
    for text, message in ((json.dumps({"a": 1}), "does not hold FIGARO"), ('"[[{', "truncated")):
        (tmp_path / "draws.json").write_text(text)
        with pytest.raises(FlexbinError, match=message):
            remap.Draws.from_figaro(tmp_path / "draws.json")


def saved_by_figaro(mixtures, folder):
    from figaro.load import save_density

    save_density(mixtures, folder=folder, name="draws", ext="json")
    return folder / "draws.json"


@pytest.mark.peers
def test_figaro_powerlaw_peak_slope_live_and_from_json(tmp_path):
    pytest.importorskip("figaro")
    mixtures = figaro_mixtures(mass_events(), MASS_BOUNDS, 8, seed=1)
    path = saved_by_figaro(mixtures, tmp_path)
    live, stored = (remap.run(data, "powerlaw-peak", **QUICK) for data in (mixtures, path))
    assert np.median(live.samples["gamma"]) == pytest.approx(BEST_FIT["gamma"], abs=0.3)
    assert stored.samples["gamma"] == pytest.approx(live.samples["gamma"], abs=0.01)
    script = f"import remap, sys; remap.Draws.from_figaro({str(path)!r}); sys.exit('figaro' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.peers
def test_figaro_correlated_gaussian(tmp_path):
    pytest.importorskip("figaro")
    from remap.sources.figaro import read_mixtures

    events = PLANE_LAW.rvs(1500, random_state=1)
    mixtures = figaro_mixtures(events, PLANE_BOUNDS, 6, seed=1)
    path = saved_by_figaro(mixtures, tmp_path)
    assert read_mixtures(path)[0].pdf(events) == pytest.approx(mixtures[0].pdf(events), rel=1e-5)
    for data in (mixtures, path):
        medians = np.median(list(remap.run(data, PLANE, **QUICK).samples.values()), axis=1)
        assert medians == pytest.approx(PLANE_TRUTH, abs=0.08)  # three standard errors of the widest


@pytest.mark.peers
def test_gwpopulation_mass_models(peak_fit):
    mass = pytest.importorskip("gwpopulation.models.mass")
    truth = {"alpha": 3.4, "mmin": 5, "mmax": 87, "lam": 0.04, "mpp": 34, "sigpp": 3.6, "delta_m": 4.8}
    model = remap.get_model(mass.SinglePeakSmoothedMassDistribution(), truth)
    expected = [1.62372254e-2, 1.01092005e-1, 1.18310172e-2, 2.28561227e-4]
    assert model.pdf([6, 10, 34, 60], (2, 100)) == pytest.approx(expected, rel=1e-4)

    priors = {"alpha": (1.1, 8), "lam": (0, 0.3), "mmin": 4.8, "mmax": 90, "mpp": 34.5, "sigpp": 1.9, "delta_m": 5.5}
    posterior = remap.run(peak_fit, model, "unweighted", priors=priors, draws=10, **QUICK)
    assert np.median(posterior.samples["alpha"]) == pytest.approx(3.5, abs=0.3)

    joint = remap.get_model(mass.power_law_primary_mass_ratio, {"alpha": 2, "beta": 1, "mmin": 5, "mmax": 50})
    assert joint.pdf([10, 30], (2, 100)) == pytest.approx(50 / 9 / np.array([100, 900]), rel=0.01)
    with pytest.raises(FlexbinError, match="is a class"):
        remap.get_model(mass.SinglePeakSmoothedMassDistribution)


@pytest.mark.peers
def test_gwpopulation_models_keep_to_their_constructors_limits():
    mass = pytest.importorskip("gwpopulation.models.mass")
    values = {"alpha": 1.2, "mmin": 5, "mmax": 150, "lam": 0.1, "mpp": 105, "sigpp": 10, "delta_m": 4.8}
    wide, x = mass.SinglePeakSmoothedMassDistribution(mmax=200), np.array([8.0, 30, 95, 120])
    expected = wide.p_m1({"mass_1": x}, **values, gaussian_mass_maximum=200)
    for model in (wide, wide.p_m1):
        assert remap.get_model(model, values).pdf(x, (2, 200)) == pytest.approx(expected, rel=1e-3)
    default = remap.get_model(mass.SinglePeakSmoothedMassDistribution(), values)
    with pytest.raises(FlexbinError, match=r"made with mmax=100.*Distribution\(mmax=200\)"):
        default.pdf(x, (2, 200))
    assert default.pdf([30], (2, 100)) > 0  # within these bounds the limit cuts nothing


@pytest.mark.peers
def test_gwpopulation_splines_follow_the_masses_asked_for():
    mass = pytest.importorskip("gwpopulation.models.mass")
    values = {"alpha": 2.5, "mmin": 5, "mmax": 90, "delta_m": 3}
    values |= {f"mass{i}": knot for i, knot in enumerate(np.geomspace(2, 100, 5))}
    values |= {f"fmass{i}": height for i, height in enumerate([0, 0.3, -0.5, 0.8, 0])}
    used, x = mass.InterpolatedPowerlaw(nodes=5), np.linspace(2, 100, 2000)
    expected = used.p_m1({"mass_1": x}, **values)
    model = remap.get_model(used, values)
    assert model.pdf(x[100::400], (1, 300)) == pytest.approx(expected[100::400], rel=1e-3)
    posterior = remap.run((x, [expected]), model, "poisson", priors={"fmass3": (-2, 2)}, **QUICK)
    assert posterior.samples["fmass3"] == pytest.approx(0.8, abs=0.01)
    assert used.p_m1({"mass_1": x}, **values) == pytest.approx(expected)
