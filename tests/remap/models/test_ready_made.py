"""`remap.factors` and the component spins, against SciPy's distributions, quadrature and gwpopulation."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import flexbin
import remap
from flexbin import FlexbinError
from flexbin.core.threads import Threads
from flexbin.shared.files import Checkpoint
from flexbin.shared.grid import as_cosmology
from oracles import QUICK
from remap import factors
from remap.analysis.run import make_job
from remap.cli import main
from remap.models.model import definition_of
from remap.results.gwpopulation_names import in_their_names

pytestmark = pytest.mark.filterwarnings("ignore::flexbin.FlexbinWarning")
BOUNDS = {"mass_1_source": (6, 100), "mass_ratio": (0.2, 1), "redshift": (0, 1.5), "chi_eff": (-0.6, 0.8)}
BOUNDS |= {"chi_p": (0, 1), "a_1": (0, 1), "a_2": (0, 1), "cos_tilt_1": (-1, 1), "cos_tilt_2": (-1, 1)}
SPINS = {name: BOUNDS[name] for name in [*BOUNDS][-4:]}
CHI, LAW = {"mu_chi": 0.06, "sigma_chi": 0.2}, {"gamma": 2.0, "m_min": 5, "m_max": 87, "delta_m": 4.8}
PEAK, TILT = {"log10_lam": -1.4, "mu": 34, "sigma": 3.6, **LAW}, {"xi_tilt": 0.7, "sigma_tilt": 0.6}
FLAT = remap.Factor(lambda m: np.ones(m.size), "mass_1_source")


def cut(mu, sigma, low=-1, high=1):
    return stats.truncnorm((low - mu) / sigma, (high - mu) / sigma, mu, sigma)


def taper(m):
    y = np.clip((m - 5) / 4.8, 1e-9, 1 - 1e-9)
    return special.expit(1 / (1 - y) - 1 / y)


def peak(m):
    return (0.9602 * stats.truncpareto.pdf(m, 1, 87 / 5, scale=5) + 0.0398 * stats.norm.pdf(m, 34, 3.6)) * taper(m)


def gapped(m, q):
    def law(m2):
        return m2**1.4 * taper(m2) * ((m2 < 45) | (m2 > 70))

    grid = np.linspace(0, 100, 100_001)
    return m * law(q * m) / np.interp(m, grid, np.cumsum(law(grid)))


def tilts(mu):
    return lambda a, b: 0.3 / 4 + 0.7 * cut(mu, 0.6).pdf(a) * cut(mu, 0.6).pdf(b)


PAIR = stats.multivariate_normal([0.06, 0.3], [[0.04, 0.025], [0.025, 0.0625]])
LINEAR = {"chi_eff_mu_0": 0.5, "chi_eff_mu_1": 0.0, "chi_eff_sigma_0": 0.5, "chi_eff_sigma_1": 0.15}
CASES = {
    "madau": (
        [factors.madau_dickinson(), FLAT],
        {"z_rise": 2.7, "z_fall": 2.9, "z_peak": 0.9},
        lambda m, z: (1 + z) ** 2.7 / (1 + ((1 + z) / 1.9) ** 5.6) * as_cosmology().volume_factor(z),
    ),
    "skewed": (
        [factors.skewed_effective_spin(), FLAT],
        CHI | {"skew_chi": -0.4},
        lambda m, x: np.where(x < 0.06, 0.6 * stats.norm.pdf(x, 0.06, 0.12), 1.4 * stats.norm.pdf(x, 0.06, 0.28)),
    ),
    "precessing": (
        [factors.effective_and_precessing_spin()],
        CHI | {"mu_chi_p": 0.3, "sigma_chi_p": 0.25, "rho_chi": 0.5},
        lambda x, y: PAIR.pdf(np.column_stack([x, y])),
    ),
    "linear": (
        [factors.linear_normal("chi_eff", "mass_1_source", (10, 60)), FLAT],
        LINEAR,
        lambda m, x: cut(np.interp(m, [10, 60], [0.5, 0]), np.interp(m, [10, 60], [0.5, 0.15])).pdf(x),
    ),
    "transition": (
        [factors.spin_transition(), FLAT],
        CHI | {"m_transition": 45.0, "w_chi": 0.7},
        lambda m, x: np.where(m < 45, cut(0.06, 0.2).pdf(x), stats.uniform(-0.7, 1.4).pdf(x)),
    ),
    "pairing": (
        [factors.pairing_function()],
        PEAK | {"beta_pair": 2.5},
        lambda m, q: peak(m) * peak(q * m) * q**2.5 * m,
    ),
    "two laws": (
        [factors.pairing_function(FLAT, remap.Factor(lambda m, tau: np.exp(-m / tau), "m2", priors={"tau": (5, 50)}))],
        {"beta_pair": 1.0, "tau": 20.0},
        lambda m, q: np.exp(-q * m / 20) * q * m,
    ),
    "gap": (
        [factors.secondary_gap(), FLAT],
        {"beta_q": 1.4, "m_min": 5, "delta_m": 4.8, "gap_low": 45, "gap_width": 25},
        gapped,
    ),
    "beta": (
        [factors.beta_magnitude("a_1"), factors.beta_magnitude("a_2")],
        {"mu_a": 0.3, "var_a": 0.03},
        lambda a, b: stats.beta(1.8, 4.2).pdf(a) * stats.beta(1.8, 4.2).pdf(b),
    ),
    "normal": (
        [factors.normal_magnitude("a_1"), factors.normal_magnitude("a_2")],
        {"mu_a": 0.1, "sigma_a": 0.3},
        lambda a, b: cut(0.1, 0.3, 0).pdf(a) * cut(0.1, 0.3, 0).pdf(b),
    ),
    "tilts": ([factors.tilts()], TILT, tilts(1)),
    "free tilts": ([factors.tilts(free_mean=True)], TILT | {"mu_tilt": 0.4}, tilts(0.4)),
}


def made(case):
    """(the model with its values fixed, its bounds, points within them)."""
    model = remap.FactorModel(*CASES[case][:2])
    bounds = {name: pair for name, pair in BOUNDS.items() if name in model.factors}
    return model, bounds, np.random.default_rng(1).uniform(*np.transpose(list(bounds.values())), (3000, 2))


@pytest.mark.parametrize("case", CASES)
def test_the_formula_and_its_tables(case):
    (model, bounds, points), formula = made(case), CASES[case][2]
    ends = np.transpose(list(bounds.values()))
    nodes = stats.qmc.scale(stats.qmc.Sobol(2, seed=1).random(2**15), *ends)
    expected = formula(*points.T) / formula(*nodes.T).mean() / np.ptp(ends, axis=0).prod()
    assert model.pdf(points, bounds) == pytest.approx(expected, rel=5e-3, abs=1e-6 * expected.max())
    population = make_job(points, model, None, bounds, 1, Threads(1), False, Checkpoint()).population
    weights = population.domain.volume(points)
    [fast], [sums] = (
        population.densities(points, weights)(np.empty((1, 0))),
        population.sums(points, weights, np.arange(0, 3001, 500))(np.empty((1, 0)))[0],
    )
    assert np.abs(fast / fast.sum() - expected / expected.sum()).sum() < 0.01
    assert np.ptp(sums - np.log(expected.reshape(6, -1).sum(axis=1))) < 0.02


def test_a_transition_within_a_mixture():
    (model, bounds, points), formula = made("transition"), CASES["transition"][2]
    other = remap.FactorModel([factors.effective_spin(), FLAT], CHI)
    mixture = remap.Mixture({"a": model, "b": other}, {"fraction_a": 0.4})
    population = make_job(points, mixture, None, bounds, 1, Threads(1), False, Checkpoint()).population
    inside = np.diff(cut(0.06, 0.2).cdf([-0.6, 0.8]))
    expected = (
        0.4 * formula(*points.T) / (39 * inside + 55 * 1.3 / 1.4) + 0.6 * cut(0.06, 0.2).pdf(points[:, 1]) / 94 / inside
    )
    found = population.sums(points, np.ones(3000), np.array([0, 1500, 3000]))(np.empty((1, 0)))[0, 0]
    assert found == pytest.approx(np.log(expected.reshape(2, -1).sum(axis=1)), abs=0.005)


@pytest.mark.peers
@pytest.mark.parametrize("case", ["madau", "precessing", "beta", "tilts", "free tilts"])
def test_gwpopulation_gives_the_same_from_the_exported_names(case, tmp_path):
    models, (model, bounds, points) = pytest.importorskip("gwpopulation").models, made(case)
    posterior = remap.run(points[:20], model, bounds=bounds, ess=100, **QUICK)
    posterior.export(tmp_path / "p.csv", "csv", names="gwpopulation")
    row, data = pd.read_csv(tmp_path / "p.csv").iloc[0], dict(zip(bounds, points.T, strict=True))
    theirs, names = {
        "madau": (models.redshift.MadauDickinsonRedshift(cosmo_model="Planck15_LAL"), "gamma kappa z_peak"),
        "precessing": (
            models.spin.GaussianChiEffChiP(),
            "mu_chi_eff sigma_chi_eff mu_chi_p sigma_chi_p spin_covariance",
        ),
        "beta": (models.spin.iid_spin_magnitude_beta, "amax alpha_chi beta_chi"),
        "tilts": (models.spin.iid_spin_orientation_gaussian_isotropic, "xi_spin sigma_spin"),
        "free tilts": (models.spin.iid_spin_orientation_gaussian_isotropic, "xi_spin sigma_spin mu_spin"),
    }[case]
    ratios = model.pdf(points, bounds) / theirs(data, **{name: float(row[name]) for name in names.split()})
    assert ratios == pytest.approx(np.median(ratios), rel=0.005)


def test_the_beta_prior_is_uniform_where_both_shapes_exceed_one():
    mean, variance = stats.qmc.scale(stats.qmc.Sobol(2, seed=2).random(2**16), [0, 0.005], [1, 0.25]).T
    kept = np.minimum(mean, 1 - mean) * (mean * (1 - mean) / variance - 1) > 1
    space = definition_of(remap.FactorModel([factors.beta_magnitude("a_1")])).space(np.array([[0, 1]]))
    drawn = space.values(stats.qmc.Sobol(2, seed=3).random(2**14))
    for name, expected in ("mu_a", mean), ("var_a", variance):
        assert stats.ks_2samp(drawn[name], expected[kept]).statistic < 0.01


def test_one_tilt_alone_has_the_marginal():
    x = np.linspace(-1, 1, 9)
    found = remap.get_model("gwtc3").pdf(x, {"cos_tilt_2": (-1, 1)}, **TILT)
    assert found == pytest.approx(0.15 + 0.7 * cut(1, 0.6).pdf(x), rel=1e-5)


@pytest.mark.slow
def test_seven_parameters_are_fitted_and_exported_but_have_no_histogram(tmp_path):
    bounds, fixed = dict(list(BOUNDS.items())[:3]) | SPINS, PEAK | TILT | {"beta_q": 1.1, "kappa": 2, "var_a": 0.03}
    model = remap.get_model("gwtc3", fixed | {"mu_a": (0.25, 0.6)})
    events = model.simulate(100, bounds, 1, mu_a=0.3)
    found = model.simulate(20_000, bounds, 2, mu_a=0.3)  # everything is detected
    injections = found, 1 / model.pdf(found, bounds, mu_a=0.3) / 20_000
    catalogue = flexbin.Catalogue(events, parameters=list(bounds), injections=injections)
    posterior = remap.run(catalogue, model, bounds=bounds, ess=300, **QUICK)
    grid = np.linspace(0.25, 0.6, 701)[:, None]
    size = grid * (1 - grid) / 0.03 - 1
    exact = special.softmax(stats.beta.logpdf(events[:, 3:5].ravel(), grid * size, (1 - grid) * size).sum(axis=1))
    assert posterior.converged and posterior.samples["mu_a"].mean() == pytest.approx(exact @ grid[:, 0], abs=0.003)
    posterior.save(tmp_path / "p.h5")
    arguments = ["--format", "csv", "--names", "gwpopulation", "-o", str(tmp_path / "p.csv")]
    assert main(["export", str(tmp_path / "p.h5"), *arguments]) == 0
    row = pd.read_csv(tmp_path / "p.csv").iloc[0]
    assert [*row[["alpha", "lamb", "lam", "sigma_chi"]]] == pytest.approx([2, 2, 10**-1.4, 0.03])
    with pytest.raises(FlexbinError, match="at most five .* remap run"):
        flexbin.fit(events, bounds)


@pytest.mark.slow
def test_twelve_parameters_are_checked_and_drawn():
    bounds = {f"x{i}": (-6, 6) for i in range(12)}
    model = remap.FactorModel(
        [remap.Factor(lambda x, mu: stats.norm.pdf(x, mu), name) for name in bounds], {"mu": (-1, 1)}
    )
    events = np.random.default_rng(3).normal(size=(300, 12))
    events[:, 11] = 0.8 * events[:, 7] + 0.6 * events[:, 11]
    found = np.random.default_rng(4).normal(size=(40_000, 12))
    injections = found, 1 / stats.norm.pdf(found).prod(axis=1) / len(found)
    catalogue = flexbin.Catalogue(events, parameters=list(bounds), injections=injections)
    posterior = remap.run(catalogue, model, bounds=bounds, ess=200, **QUICK)
    assert posterior.converged and posterior.samples["mu"].mean() == pytest.approx(events.mean(), abs=0.005)
    verdict = remap.check(catalogue, model, bounds=bounds, replicates=200, ess=200, **QUICK)
    assert [*verdict.fails_along] == ["x7,x11"]
    assert len(remap.plot.band(posterior).axes) == 12 and len(remap.plot.residuals(verdict).axes) == 24 + 10 + 1
    plt.close("all")


@pytest.mark.parametrize(
    "make, words",
    [
        (lambda: remap.get_model("gwtc4").draw_parameters(SPINS | {"chi_eff": (-1, 1)}), "count them twice"),
        (lambda: factors.linear_normal("radius", "mass", (0, 1)), "support="),
        (lambda: factors.pairing_function(factors.tilts()), "factors of one mass"),
        (lambda: factors.beta_magnitude("a"), '"a_1" or "a_2"'),
    ],
)
def test_refusals(make, words):
    with pytest.raises(FlexbinError, match=words):
        make()


def test_the_exported_share_of_the_peak_gives_the_same_masses_with_the_peak_cut_off():
    values, m = PEAK | {"mu": 20, "sigma": 10, "log10_lam": -0.7, "delta_m": 0}, np.linspace(5.1, 99, 50)
    settings = {"standard_parameters": {name: name for name in values}}
    (lam,) = in_their_names({name: np.array([value]) for name, value in values.items()}, settings)["lam"]
    theirs = (1 - lam) * stats.truncpareto(1, 87 / 5, scale=5).pdf(m) + lam * cut(20, 10, 5, 100).pdf(m)
    assert remap.get_model("powerlaw-peak").pdf(m, (5, 100), **values) == pytest.approx(theirs, rel=1e-4)


def test_each_part_is_exported_by_what_it_has():
    tied = remap.FactorModel([factors.effective_and_precessing_spin()])
    parts = {"a": tied, "b": tied, "c": remap.FactorModel([factors.effective_spin()]), "d": "powerlaw"}
    standard = definition_of(remap.Mixture(parts, shared=["rho_chi"])).standard
    columns = dict.fromkeys(["a_sigma_chi", "c_sigma_chi", "rho_chi", "d_gamma"], np.array([0.44]))
    found = {name: own[0] for name, own in in_their_names(columns, {"standard_parameters": standard}).items()}
    assert found == pytest.approx(
        {"a_sigma_chi_eff": 0.44 * 1.2, "c_sigma_chi_eff": 0.44, "spin_covariance": 0.44, "d_alpha": 0.44}
    )
