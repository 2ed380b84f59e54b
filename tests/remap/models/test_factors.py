"""Factors against plain formulas and quadrature, and against gwpopulation's."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import remap
from flexbin import FlexbinError
from flexbin.shared.grid import as_cosmology
from oracles import QUICK
from remap.models.factor import ready_made
from remap.tabulation.kernels import pack
from remap.tabulation.lanes import LANES

BOUNDS = {"mass_1_source": (6, 100), "mass_ratio": (0.4, 1), "redshift": (0, 1.5), "chi_eff": (-0.3, 0.8)}
MASSES = dict(list(BOUNDS.items())[:2])
REST = {"beta_q": 1.4, "kappa": 2.6, "mu_chi": 0.06, "sigma_chi": 0.2}
PEAK = {"log10_lam": -1.4, "mu": 34, "sigma": 3.6, "gamma": 3.4, "m_min": 5, "m_max": 87, "delta_m": 4.8} | REST
TWO = {"alpha_1": 1.5, "alpha_2": 4.2, "m_break": 34, "mu_1": 10, "sigma_1": 0.7, "mu_2": 31, "sigma_2": 6.5}
TWO |= {"lam_0": 0.25, "lam_1": 0.65, "m1_low": 5.1, "delta_m1": 4.1, "m2_low": 3.5, "delta_m2": 3.9} | REST
POINTS = np.random.default_rng(1).uniform([8, 0.85, 0.1, -0.2], [80, 1, 1.4, 0.4], (60, 4))
POINTS[30:, 1] = np.maximum(POINTS[30:, 1] - 0.4, 7.5 / POINTS[30:, 0])


def taper(m, least, delta):
    y = np.clip((m - least) / delta, 1e-9, 1 - 1e-9)
    return special.expit(1 / (1 - y) - 1 / y)


def primary_3(m):
    law = stats.truncpareto.pdf(m, 2.4, 87 / 5, scale=5)
    return ((1 - 10**-1.4) * law + 10**-1.4 * stats.norm.pdf(m, 34, 3.6)) * taper(m, 5, 4.8)


def primary_4(m, sigma_1=0.7):
    def broken(m):
        return (m / 34) ** -np.where(m < 34, 1.5, 4.2)

    peaks = [stats.norm.pdf(m, mu, s) / stats.norm.sf(5.1, mu, s) for mu, s in ((10, sigma_1), (31, 6.5))]
    law = broken(m) / integrate.quad(broken, 5.1, 300, points=[34])[0]
    return (0.25 * law + 0.65 * peaks[0] + 0.1 * peaks[1]) * taper(m, 5.1, 4.1)


def ratio(q, m, least, delta):
    grid = np.linspace(0, 1, 2001)
    return (
        q**1.4 * taper(q * m, least, delta) / np.trapezoid(grid**1.4 * taper(grid * m[..., None], least, delta), grid)
    )


def sources(z):
    return (1 + z) ** 2.6 * as_cosmology().volume_factor(z)


@pytest.mark.parametrize(
    "name, values, primary, secondary", [("gwtc3", PEAK, primary_3, (5, 4.8)), ("gwtc4", TWO, primary_4, (3.5, 3.9))]
)
def test_the_standard_models_are_cut_at_the_bounds_and_not_renormalised_at_each_mass(name, values, primary, secondary):
    masses, ratios = np.geomspace(6, 100, 1500)[:, None], np.linspace(0.4, 1, 400)
    area = np.trapezoid(np.trapezoid(primary(masses) * ratio(ratios, masses, *secondary), ratios), masses[:, 0])
    m, q, z, chi = POINTS.T
    expected = primary(m) * ratio(q, m, *secondary) / area * stats.truncnorm.pdf(chi, -1.8, 3.7, 0.06, 0.2)
    expected *= sources(z) / integrate.quad(sources, 0, 1.5)[0]
    assert remap.get_model(name).pdf(POINTS, BOUNDS, **values) == pytest.approx(expected, rel=0.006)


@pytest.mark.parametrize("sigma_1", [0.7, 0.004])
def test_gwtc4_in_one_dimension(sigma_1):
    x = np.array([6.5, 9, 10, 10.002, 20, 34, 50, 99])
    area = integrate.quad(primary_4, 6, 100, (sigma_1,), points=[9.95, 10, 10.05, 34], limit=200)[0]
    found = remap.get_model("gwtc4").pdf(x, (6, 100), **TWO | {"sigma_1": sigma_1})
    assert found == pytest.approx(primary_4(x, sigma_1) / area, rel=1e-3)


def test_one_column_chooses_its_factor():
    model, x = remap.get_model("gwtc3"), np.array([0.1, 0.5, 0.75])
    assert model.pdf(x, {"chi_eff": (-1, 1)}, **PEAK) == pytest.approx(
        stats.truncnorm.pdf(x, -5.3, 4.7, 0.06, 0.2), rel=1e-3
    )
    assert model.pdf(x, {"redshift": (0, 1)}, **PEAK) == pytest.approx(
        sources(x) / integrate.quad(sources, 0, 1)[0], rel=1e-3
    )


@pytest.mark.parametrize("method", ["flexible", "unweighted", "poisson", "counts", "direct"])
def test_gwtc3_is_the_power_law_and_peak_on_a_fit_of_any_name(peak_fit, method):
    fixed = {key: PEAK[key] for key in ("mu", "sigma", "m_min", "m_max", "delta_m")} | {"m_min": 4, "m_max": 100}
    options = {"draws": 8} if method in ("unweighted", "poisson") else {"max_steps": 16, "grid": 64}
    options |= {"draws": 8} if method in ("flexible", "counts") else {}
    own, old = (
        remap.run(peak_fit, name, method, priors=fixed, **options, **QUICK) for name in ("gwtc3", "powerlaw-peak")
    )
    assert [*own.samples] == [*old.samples] and own.samples["gamma"] == pytest.approx(old.samples["gamma"])
    assert any("to be the source-frame primary mass" in note for note in own.notes)


def test_a_conditional_factor_is_normalised_over_its_support_at_each_value():
    def spin(chi, q, slope):  # its area changes a thousandfold with q
        return 1000**q * np.exp(-0.5 * ((chi - slope * (q - 1)) / 0.4) ** 2)

    def density(chi, q):
        return stats.truncnorm.pdf(chi, (-1 + 0.9 * (q - 1)) / 0.4, (1 + 0.9 * (q - 1)) / 0.4, -0.9 * (q - 1), 0.4)

    flat = remap.Factor(lambda q: np.ones(len(q)), "mass_ratio")
    model = remap.FactorModel([flat, remap.Factor(spin, "chi_eff", given="mass_ratio")])
    chi, q = np.meshgrid(np.linspace(-0.3, 0.5, 200), np.linspace(0.1, 1, 200))
    area = np.trapezoid(np.trapezoid(density(chi, q), chi[0]), q[:, 0])
    x = np.array([[0.0, 0.15], [0.4, 0.5], [-0.2, 0.95]])
    found = model.pdf(x, {"chi_eff": (-0.3, 0.5), "mass_ratio": (0.1, 1)}, slope=-0.9)
    assert found == pytest.approx(density(*x.T) / area, rel=1e-3)


def test_a_users_mass_ratio_matches_the_built_in_one_and_keeps_its_priors():
    own = remap.Factor(
        lambda q, m, beta_q, m_min, delta_m: q**beta_q * taper(q * m, m_min, delta_m),
        "mass_ratio",
        given="mass_1_source",
    )
    gwtc3 = remap.get_model("gwtc3", {"beta_q": (1, 2)})
    model = gwtc3.replacing(own)
    assert model.pdf(POINTS[:, :2], MASSES, **PEAK) == pytest.approx(
        gwtc3.pdf(POINTS[:, :2], MASSES, **PEAK), rel=0.005
    )
    assert model.draw_parameters(MASSES, seed=1) == gwtc3.draw_parameters(MASSES, seed=1)


def test_a_ready_made_factor_needs_only_its_formula():
    def spin(chi, q, slope):
        return -0.5 * ((chi - slope * (q - 1)) / 0.2) ** 2

    made = [
        ready_made(lambda q, beta: beta * np.log(q), "mass_ratio", {"beta": (0, 4)}),
        ready_made(spin, "chi_eff", {"slope": (-1, 1)}, "mass_ratio"),
    ]
    own = [
        remap.Factor(lambda q, beta: q**beta, "mass_ratio", priors={"beta": (0, 4)}),
        remap.Factor(
            lambda c, q, slope: np.exp(spin(c, q, slope)), "chi_eff", given="mass_ratio", priors={"slope": (-1, 1)}
        ),
    ]
    bounds = {name: BOUNDS[name] for name in ("mass_ratio", "chi_eff")}
    ours, theirs = (remap.run(POINTS[:, 1::2], one, bounds=bounds, max_steps=16, **QUICK) for one in (made, own))
    assert ours.log_likelihood == pytest.approx(theirs.log_likelihood, abs=1e-3)


def test_a_users_subclass_survives_new_priors_and_a_model_its_pickle():
    class Mine(remap.FactorModel):
        def __init__(self):
            super().__init__(pickle.loads(pickle.dumps(remap.get_model("gwtc4"))).factors.values())
            self.name, self.paper = "mine", "ours"

    model = remap.get_model(Mine(), {"kappa": 2})
    assert (type(model), model.name, model.paper) == (Mine, "mine", "ours")
    assert model.draw_parameters(BOUNDS, seed=1) == remap.get_model("gwtc4", {"kappa": 2}).draw_parameters(
        BOUNDS, seed=1
    )


def test_simulation_follows_the_density():
    m, q, z, chi = remap.get_model("gwtc3").simulate(4000, BOUNDS, seed=1, **PEAK).T
    assert stats.kstest(chi, stats.truncnorm(-1.8, 3.7, 0.06, 0.2).cdf).pvalue > 1e-3
    grid = np.linspace(0, 1.5, 500)
    below = integrate.cumulative_trapezoid(sources(grid), grid, initial=0)
    assert stats.kstest(np.interp(z, grid, below / below[-1]), "uniform").pvalue > 1e-3
    assert (m * q).min() > 5 and m.max() < 87.1


@pytest.mark.parametrize(
    "name, values, law",
    [
        ("exponential", {"scale": 0.5}, stats.expon(0, 0.5).pdf),
        ("lognormal", {"mu": 1, "sigma": 0.6}, stats.lognorm(0.6, 0, np.e).pdf),
        (
            "gaussian-mixture",
            {"weight": 0.3, "mu_1": 1.5, "sigma_1": 1, "mu_2": 6, "sigma_2": 0.5},
            lambda x: 0.3 * stats.norm.pdf(x, 1.5, 1) + 0.7 * stats.norm.pdf(x, 6, 0.5),
        ),
        ("multivariate-gaussian", {"mu_x": 3, "sigma_x": 2}, stats.norm(3, 2).pdf),
    ],
)
def test_the_models_for_other_fields(name, values, law):
    x, model = np.array([1.1, 2, 5, 7]), remap.get_model(name)
    assert model.pdf(x, (1, 9), **values) == pytest.approx(law(x) / integrate.quad(law, 1, 9)[0], rel=1e-4)
    assert [*model.draw_parameters((1, 9), seed=1)] == [*values]


def test_the_multivariate_gaussian():
    values = {"mu_a": 0.5, "mu_b": 0, "mu_c": -1, "sigma_a": 1, "sigma_b": 0.8, "sigma_c": 1.2}
    values |= {"rho_a_b": 0.5, "rho_a_c": -0.3, "rho_b_c": 0.2}
    covariance = np.array([[1, 0.5, -0.3], [0.5, 1, 0.2], [-0.3, 0.2, 1]]) * np.outer(*[[1, 0.8, 1.2]] * 2)
    x = np.random.default_rng(1).normal(size=(5, 3))
    found = remap.get_model("multivariate-gaussian").pdf(x, dict.fromkeys("abc", (-7, 7)), **values)
    assert found == pytest.approx(stats.multivariate_normal([0.5, 0, -1], covariance).pdf(x), rel=0.01)


@given(st.integers(1, LANES), st.integers(1, 600), st.booleans())
def test_packing_transposes_any_shape_and_touches_nothing_else(rows, cells, again):
    values, table = np.random.default_rng(cells).random((rows, cells)), np.full((cells + 5, LANES), 2, np.float32)
    pack(table, 3, values, again)
    assert np.array_equal(table[3:-2, :rows], values.T.astype(np.float32) * (1 + again))
    assert (table[:3] == 2).all() and (table[-2:] == 2).all()


def flat(x, *_):
    return np.ones(len(x))


@pytest.mark.parametrize(
    "make, bounds, message",
    [
        (lambda: "gwtc3", {"mass_1_source": (5, 9), "chi_p": (0, 1)}, "no factor for chi_p"),
        (lambda: "gwtc3", {"mass_ratio": (0, 1), "chi_eff": (0, 1)}, "needs mass_1_source"),
        (lambda: "gwtc3", {"mass_ratio": (0, 1)}, "needs mass_1_source"),
        (lambda: [remap.Factor(flat, "a"), remap.Factor(flat, "a")], {}, "Two factors describe a"),
        (lambda: [remap.Factor(flat, "a", given="b"), remap.Factor(flat, "b", given="a")], {}, "circle"),
        (lambda: [flat], {}, "not a factor"),
        (lambda: remap.Factor(flat, "a", given=("b", "c")), {}, "name of one axis"),
        (lambda: remap.Factor(flat, "a", support=(0, 1)), {}, "Omit it"),
        (lambda: remap.Factor(flat, "a", priors={"b": (0, 1)}), {}, "no parameter b"),
        (lambda: remap.Factor(lambda x, k: x, "a"), {"a": (0, 1)}, "no prior for k"),
        (
            lambda: remap.get_model("gwtc3").replacing(remap.Factor(lambda x, mu: x, "chi_eff", priors={"mu": (0, 1)})),
            {},
            "different priors",
        ),
    ],
)
def test_factors_that_do_not_fit_together_are_refused(make, bounds, message):
    with pytest.raises(FlexbinError, match=message):
        remap.get_model(make()).draw_parameters(bounds)


THEIRS = {"alpha": 3.4, "mmin": 5, "mmax": 87, "lam": 10**-1.4, "mpp": 34, "sigpp": 3.6, "delta_m": 4.8, "beta": 1.4}
DATASET = dict(zip(("mass_1", "mass_ratio", "redshift", "chi_eff"), POINTS.T, strict=True))


def in_proportion(ours, theirs, within):
    assert ours / theirs == pytest.approx(np.median(ours / theirs), rel=within)


@pytest.mark.peers
def test_each_factor_of_gwtc3_is_gwpopulations():
    models = pytest.importorskip("gwpopulation").models
    mass = models.mass.SinglePeakSmoothedMassDistribution(normalization_shape=(2000, 2000))
    theirs = {
        (0, 1): mass(DATASET, **THEIRS),
        (2,): models.redshift.PowerLawRedshift(cosmo_model="Planck15_LAL")(DATASET, lamb=2.6),
        (3,): models.spin.gaussian_chi_eff(DATASET, 0.06, 0.2),
    }
    for axes, density in theirs.items():
        bounds = dict(list(BOUNDS.items())[a] for a in axes)
        in_proportion(remap.get_model("gwtc3").pdf(POINTS[:, axes].squeeze(), bounds, **PEAK), density, 0.003)


@pytest.mark.peers
def test_gwtc4s_masses_are_made_of_gwpopulations_parts():
    peer = pytest.importorskip("gwpopulation")
    m, smoothed = POINTS[:, 0], peer.models.mass.SinglePeakSmoothedMassDistribution(normalization_shape=(2000, 2000))
    law = peer.models.mass.double_power_law_primary_mass(m, 1.5, 4.2, 5.1, 300, (34 - 5.1) / (300 - 5.1))
    peaks = [peer.utils.truncnorm(m, mu, sigma, 300, 5.1) for mu, sigma in ((10, 0.7), (31, 6.5))]
    theirs = (0.25 * law + 0.65 * peaks[0] + 0.1 * peaks[1]) * smoothed.smoothing(m, 5.1, 300, 4.1)
    theirs *= smoothed.p_q(DATASET, 1.4, 3.5, 3.9)
    in_proportion(remap.get_model("gwtc4").pdf(POINTS[:, :2], MASSES, **TWO), theirs, 0.005)


@pytest.mark.peers
def test_gwpopulations_models_work_as_they_are():
    models = pytest.importorskip("gwpopulation").models
    mass, spin = models.mass.SinglePeakSmoothedMassDistribution(), models.spin.gaussian_chi_eff
    evolution = models.redshift.MadauDickinsonRedshift(cosmo_model="Planck15_LAL")
    rate, chi = {"gamma": 2.7, "kappa": 5.6, "z_peak": 0.9}, {"mu_chi_eff": 0.06, "sigma_chi_eff": 0.2}
    rest = evolution(DATASET, **rate) * spin(DATASET, **chi)
    ours = remap.get_model([mass, evolution, spin]).pdf(POINTS, BOUNDS, **THEIRS, **rate, **chi)
    in_proportion(ours, mass(DATASET, **THEIRS) * rest, 0.01)

    plain, values = models.mass.power_law_primary_mass_ratio, {"alpha": 2, "beta": 1, "mmin": 5, "mmax": 90}
    in_proportion(remap.get_model([plain]).pdf(POINTS[:, :2], MASSES, **values), plain(DATASET, **values), 0.01)

    events = remap.get_model("gwtc3").simulate(300, MASSES, seed=1, **PEAK)
    posterior = remap.run(events, mass, bounds=MASSES, priors=THEIRS | {"beta": (-2, 7)}, ess=100, **QUICK)
    assert np.mean(posterior.samples["beta"]) == pytest.approx(1.4, abs=3 * np.std(posterior.samples["beta"]))
    with pytest.raises(FlexbinError, match="fits the cosmology"):
        remap.get_model([models.redshift.PowerLawRedshift(cosmo_model="FlatLambdaCDM")])
