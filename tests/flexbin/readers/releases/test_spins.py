"""`prepare` in several parameters, with χ_eff and in other cosmologies."""

import json
from itertools import combinations

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import release_fixtures as fx
from flexbin import Catalogue, FlexbinError, prepare
from flexbin.cli.main import main
from flexbin.readers.releases.spins import isotropic_density

ALL = ("mass_1_source", "mass_ratio", "redshift", "chi_eff")
FILES = fx.LAYOUTS[:-1]


def isotropic(size, limits=(0.99, 0.99), seed=0):
    rng = np.random.default_rng(seed)
    return np.array(limits)[:, None] * rng.random((2, size)), rng.uniform(-1, 1, (2, size))


def effective(a, cosine, q):
    return (a[0] * cosine[0] + q * a[1] * cosine[1]) / (1 + q)


def spinning(limits=(0.99, 0.99), size=300):
    columns, (a, cosine) = fx.posterior(size=size), isotropic(size, limits, seed=1)
    columns |= {"a_1": a[0], "a_2": a[1], "tilt_1": np.arccos(cosine[0]), "tilt_2": np.arccos(cosine[1])}
    return columns, effective(a, cosine, columns["mass_ratio"])


def table(*, joint):
    columns, chi_eff = spinning()
    m1, q, z = (columns[name] for name in ALL[:3])
    prior = m1 * (1 + z) ** 2 * fx.distance(z) ** 2 * (isotropic_density(chi_eff, q) if joint else 1)
    return pd.DataFrame(dict(zip(ALL, (m1, q, z, chi_eff), strict=True))).assign(event="a", prior=prior)


EVENT = table(joint=True)


def assert_proportional(first, second, rtol=1e-6):
    assert_allclose(first / first.mean(), second / second.mean(), rtol=rtol)


@pytest.mark.parametrize(
    ("q", "limits"), [(1, (0.99, 0.99)), (0.6, (0.99, 0.99)), (0.03, (1, 1)), (0.9, (0.05, 0.05)), (0.5, (0.2, 0.9))]
)
def test_isotropic_density_against_simulation_and_quadrature(q, limits):
    top = (limits[0] + q * limits[1]) / (1 + q)
    x = np.linspace(-1.01 * top, 1.01 * top, 8001)
    cdf = integrate.cumulative_trapezoid(isotropic_density(x, q, limits), x, initial=0)
    assert cdf[-1] == pytest.approx(1, abs=1e-5)
    assert stats.kstest(effective(*isotropic(400_000, limits), q), lambda y: np.interp(y, x, cdf)).pvalue > 0.001

    def integrand(s, total, first=limits[0], second=q * limits[1]):
        return np.log(abs(s) / first) * np.log(abs(total - s) / second) / (4 * first * second)

    for chi_eff in top * np.array([0, 1e-4, 0.2, 0.7, 0.999]):
        total = chi_eff * (1 + q)
        low, high = max(-limits[0], total - q * limits[1]), min(limits[0], total + q * limits[1])
        exact = integrate.quad(integrand, low, high, (total,), points=np.clip([0, total], low, high), limit=200)[0]
        assert isotropic_density(np.array([-chi_eff]), q, limits) == pytest.approx((1 + q) * exact, rel=1e-5)


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    return fx.Study(400_000).write(tmp_path_factory.mktemp("injections"), "o4-polar")


@pytest.fixture
def small(tmp_path):
    return lambda layout: fx.Study(3000).write(tmp_path, layout)


def test_expected_detections_of_a_population_that_is_not_isotropic(large):
    """The truth counts, among simulated spins of each χ_eff, those that the study would find."""
    spins, edges = stats.norm(0.15, 0.12), np.linspace(-0.4, 0.65, 71)
    a, cosine = isotropic(500_000)
    shares = []
    for q in np.linspace(0.45, 0.95, 6):
        chi_eff = effective(a, cosine, q)
        seen = np.histogram(chi_eff[(a[0] > 0.3) & (cosine[1] > -0.5)], edges)[0] / np.histogram(chi_eff, edges)[0]
        shares.append(seen @ np.diff(spins.cdf(edges)))
    m1 = np.linspace(10, 100, 500)
    volume = np.interp(fx.horizon(m1), fx.Z, integrate.cumulative_trapezoid(fx.VOLUME / (1 + fx.Z), fx.Z, initial=0))
    expected = fx.Study.years * np.trapezoid(volume / m1**2, m1) * 0.6 * np.mean(shares)

    found = prepare(EVENT, injections=large, parameter=ALL).selection
    m1, q, z, chi_eff = found.values.T
    terms = found.weights * (m1 > 10) / m1**2 * (q > 0.4) * fx.volume(z) / (1 + z) * spins.pdf(chi_eff)
    error = np.sqrt(np.sum(terms**2))
    assert error < 0.015 * expected
    assert abs(terms.sum() - expected) < 3 * error


@pytest.mark.parametrize("layout", FILES)
def test_injection_weights_in_every_layout(small, layout):
    study = fx.Study(3000)
    q = study.m2 / study.m1
    chi_eff = effective(study.a, study.cosine, q)
    drawn = (
        2 * study.z / (1.3**2 * np.log(25) * (study.m1 - 3)) * np.prod((1 + study.a) * (2 + study.cosine) / 6, axis=0)
    )
    kept = study.found & (study.a.max(axis=0) < 0.99)
    assert kept.sum() < study.found.sum()
    weights = study.weight * study.years / (study.total * drawn * 4 * 0.99**2 * isotropic_density(chi_eff, q))
    found = prepare(EVENT, injections=small(layout), parameter=ALL).selection
    assert_allclose(found.values, np.column_stack([study.m1, q, study.z, chi_eff])[kept], rtol=1e-9, atol=1e-12)
    assert_allclose(found.weights, weights[kept], rtol=1e-6)


def test_aligned_injections(tmp_path):
    """Drawn flat in both components and all found, they must count any density in χ_eff once."""
    size, rng = 40_000, np.random.default_rng(2)
    first, second = rng.uniform(-1, 1, (2, size))
    columns = {"mass1_source": 30, "mass2_source": 21, "redshift": 0.3, "spin1z": first, "spin2z": second}
    with h5py.File(tmp_path / "o3a.hdf", "w") as file:
        file.attrs.update(total_generated=size, analysis_time_s=fx.YEAR)
        for name, column in (columns | {"sampling_pdf": 1 / 120, "far_gstlal": 0.1}).items():
            file[f"injections/{name}"] = np.broadcast_to(column, size)
    found = prepare(EVENT, injections=tmp_path / "o3a.hdf", parameter=ALL).selection
    terms = found.weights * stats.norm.pdf(found.values[:, 3], 0.3, 0.15)
    assert abs(terms.sum() - 1) < 3 * np.sqrt(np.sum(terms**2)) < 0.04


@pytest.mark.parametrize("kept", [names for size in (1, 2, 3) for names in combinations(ALL[::-1], size)])
def test_what_is_left_out_is_integrated_against_the_population(small, kept):
    path = small("o3")
    whole = prepare(EVENT, injections=path, parameter=ALL if "chi_eff" in kept else ALL[:3])
    part = prepare(EVENT, injections=path, parameter=kept)
    assert part.parameters == kept and len(part.selection.values) > 100

    def weights(source):
        m1, q, z = source.values.T[:3]
        factor = np.ones(m1.size) if {*ALL[:2]} <= {*kept} else fx.pairing(m1, q)
        if "mass_1_source" not in kept:
            factor *= fx.primary(m1)
        if "mass_1_source" not in kept and "mass_ratio" in kept:
            grid = np.geomspace(5.08, 87, 1500)[:, None]
            factor /= np.maximum(np.trapezoid(fx.primary(grid) * fx.pairing(grid, q), grid, axis=0), 1e-300)
        if "redshift" not in kept or len(kept) == 1:
            factor *= fx.volume(z) * (1 + z) ** (-1 if "redshift" in kept else 1.9)
        return (source.weights * factor)[source.weights * factor > 1e-30]  # the plain taper never underflows

    assert_proportional(part.weights, weights(whole), rtol=3e-3)
    found, expected = part.selection.weights, weights(whole.selection)
    assert_allclose(found[found > 1e-30], expected, rtol=5e-3, atol=1e-5 * expected.max())


def spin_priors(first, second, kind="Uniform"):
    sizes = {"a_1": fx.prior(kind, minimum=0, maximum=first), "a_2": fx.prior(kind, minimum=0, maximum=second)}
    return sizes | dict.fromkeys(("tilt_1", "tilt_2"), fx.prior("Sine", minimum=0, maximum=np.pi))


ALIGNED = "bilby.gw.prior.AlignedSpin(a_prior=Uniform(minimum=0, maximum=0.8, name=None), z_prior=Uniform(minimum=-1, \
maximum=1), name='chi_1', minimum=-0.8, maximum=0.8)"


@pytest.mark.parametrize(
    ("kind", "limits"),
    [
        ("C01:Mixed", (0.99, 0.99)),
        ("C01:IMRPhenomPv2_NRTidal:LowSpin", (0.05, 0.05)),
        ("C01:Mixed:NSBH:LowSpin", (0.99, 0.05)),
        ("bilby", (0.8, 0.4)),
        ("aligned", (0.8, 0.8)),
    ],
)
def test_events_are_divided_by_their_spin_prior(tmp_path, kind, limits):
    columns, chi_eff = spinning(limits)
    if kind == "bilby":
        path = fx.write_bilby(tmp_path / "a.json", columns, **spin_priors(*limits))
    elif kind == "aligned":
        columns = fx.posterior(size=300) | {f"chi_{i}": columns[f"a_{i}"] * np.cos(columns[f"tilt_{i}"]) for i in "12"}
        path = fx.write_pesummary(tmp_path / fx.NOCOSMO, {"x": columns}, {"x": {"chi_1": ALIGNED, "chi_2": ALIGNED}})
    else:
        path = fx.write_pesummary(tmp_path / fx.NOCOSMO, {kind: columns | {"chi_eff": chi_eff}})
    catalogue = prepare(path, parameter=ALL)
    m1, q, z = (columns[name] for name in ALL[:3])
    assert_allclose(catalogue.values, np.column_stack([m1, q, z, chi_eff]), rtol=1e-6)
    slope = fx.distance(z + 1e-3) - fx.distance(z - 1e-3)
    prior = m1 * (1 + z) ** 2 * fx.distance(z) ** 2 * slope * isotropic_density(chi_eff, q, limits)
    assert_proportional(catalogue.weights, 1 / prior, rtol=1e-4)
    assert any("restricted spin" in warning for warning in catalogue.warnings) == (min(limits) < 0.99)


@pytest.mark.parametrize(
    ("columns", "priors", "message"),
    [
        (fx.posterior(), spin_priors(1, 1), "no samples of the spins"),
        (spinning()[0], {}, "records none"),
        (spinning()[0], spin_priors(1, 1, "Beta"), "Beta in a_1"),
        (spinning()[0], spin_priors(1, 1) | {"tilt_2": fx.prior("Sine", minimum=0, maximum=1.57)}, "not isotropic"),
        (spinning()[0], spin_priors(1, 0.5), "beyond the magnitudes"),
        (fx.posterior() | {"chi_eff": np.full(200, np.nan)}, spin_priors(1, 1), "chi_eff is missing"),
    ],
)
def test_unknown_spins_are_refused_only_where_they_matter(tmp_path, columns, priors, message):
    path = fx.write_bilby(tmp_path / "a.json", columns, **priors)
    assert len(prepare(path, parameter=ALL[:3])) == 1
    with pytest.raises(FlexbinError, match=message):
        prepare(path, parameter="chi_eff")


def test_tables_whose_prior_does_and_does_not_cover_chi_eff():
    apart = table(joint=False)
    without = prepare(apart.drop(columns="chi_eff")).weights
    for given, covers, warns in (
        (EVENT, None, False),
        (EVENT, True, False),
        (apart, None, True),
        (apart, False, False),
    ):
        catalogue = prepare(given, prior_covers_chi_eff=covers)
        assert_proportional(catalogue.weights, without)
        assert any("Settle it" in warning for warning in catalogue.warnings) == warns
    assert_proportional(prepare(apart, parameter=ALL, prior_covers_chi_eff=False).weights, 1 / EVENT.prior)
    assert_proportional(prepare(apart, parameter=ALL).weights, 1 / apart.prior)

    joint, flat = (t.drop(columns="event").assign(total_generated=1e4, analysis_time_yr=1) for t in (EVENT, apart))
    found = prepare(apart, injections=flat).selection.weights
    assert_allclose(prepare(EVENT, injections=joint).selection.weights, found)
    for events, injections in ((apart, joint), (EVENT, flat)):
        with pytest.raises(FlexbinError, match="unclear whether the prior"):
            prepare(events, injections=injections)
    with pytest.raises(FlexbinError, match="No table has a column"):
        prepare(apart.drop(columns="chi_eff"), prior_covers_chi_eff=True)
    assert "missing or beyond" in prepare(EVENT.assign(chi_eff=[np.nan, *EVENT.chi_eff[1:]])).warnings[0]


def test_another_cosmology_describes_the_same_detections(tmp_path, small):
    """A population that is fixed in the detector's frame has the same likelihood in any cosmology."""
    models = pytest.importorskip("astropy.cosmology")
    event, injections = fx.write_pesummary(tmp_path / fx.COSMO, {"C01:Mixed": fx.posterior()}), small("o4")
    results = []
    for model in (models.FlatLambdaCDM(67.9, 0.3065), models.FlatLambdaCDM(50, 0.6)):
        catalogue = prepare(event, injections=injections, parameter=ALL[:3], cosmology=model)
        for source in (catalogue, catalogue.selection):
            m1, _, z = source.values[:40].T
            near, distance, far = (model.luminosity_distance(z + step).value for step in (-1e-4, 0, 1e-4))
            results.append(np.array([m1 * (1 + z), distance, source.weights[:40] * (1 + z) * (far - near)]))
    assert_allclose(results[0][:2], results[2][:2], rtol=1e-6)
    assert_proportional(results[0][2], results[2][2])
    assert_allclose(results[1], results[3], rtol=1e-6)

    reduced = prepare(event, injections=injections, parameter=ALL[:2], cosmology=(50, 0.6))
    z = catalogue.selection.values[:40, 2]
    volume = 4 * np.pi * model.differential_comoving_volume(z).to_value("Gpc3 / sr") * (1 + z) ** 1.9
    assert_allclose(reduced.selection.weights[:40], catalogue.selection.weights[:40] * volume, rtol=1e-6)
    assert any("taken to be in the cosmology" in w for w in prepare(EVENT, cosmology="50,0.6").warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameter": ["redshift", "redshift"]}, "named twice"),
        ({"parameter": []}, "list of strings"),
        ({"parameter": ALL, "population": {"kappa": 1}}, "Nothing is assumed"),
        ({"parameter": ALL[:2], "population": {"beta": 1}}, "Choose from: kappa, z_max"),
        ({"cosmology": "Plank"}, "Unknown cosmology"),
        ({"prior_covers_chi_eff": "no"}, "True, False or None"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(FlexbinError, match=message):
        prepare(EVENT, **options)


def test_the_command(tmp_path, small, capsys):
    event = fx.write_pesummary(tmp_path / fx.NOCOSMO, {"C01:Mixed": spinning()[0]})
    command = ["prepare", str(event), "--injections", str(small("o3")), "-o", str(tmp_path / "c.h5"), "--overwrite"]
    command += ["--parameter", "chi_eff,redshift", "--parameter", "mass_1_source", "--cosmology", "Planck18"]
    assert main([*command, "--population", "beta=2"]) == 0
    assert "comoving axis" in capsys.readouterr().out
    assert main([*command, "--json"]) == 0
    summary, catalogue = json.loads(capsys.readouterr().out), Catalogue.read(tmp_path / "c.h5")
    assert summary["parameters"] == ["chi_eff", "redshift", "mass_1_source"] == [*catalogue.parameters]
    assert catalogue.assumptions["cosmology"]["name"] == "Planck18" and not catalogue.assumptions["volume_in_weights"]


def test_gwtc3_tables_with_and_without_spins_agree(data_dir):
    """The spin tables were made elsewhere, with another code's density for isotropic spins up to 1."""
    folder = data_dir / "gwtc3"
    events = pd.read_csv(folder / "events_spin.csv.gz", nrows=20_000)
    with_spins = prepare(events, injections=folder / "injections_spin.csv.gz", parameter=ALL[:3]).selection
    without = Catalogue.read(folder / "events_full.csv", injections=folder / "injections_full.csv").selection
    found = pd.read_csv(folder / "injections_spin.csv.gz")
    chi_eff, q = found.chi_eff.to_numpy(), found.mass_ratio.to_numpy()
    ratio = isotropic_density(chi_eff, q) / isotropic_density(chi_eff, q, (1, 1))
    # At the cusp and in the far tails, the table itself departs from adaptive quadrature by up to 0.7 %.
    error = np.abs(with_spins.weights / (without.weights * ratio) - 1)
    assert np.quantile(error, 0.99) < 1e-3 and error.max() < 0.01


def test_gwtc1_prior_samples_follow_the_spin_prior(data_dir):
    for name, label, prior in (
        ("GW170608", "Overall_posterior", "prior"),
        ("GW170817", "IMRPhenomPv2NRT_lowSpin_posterior", "IMRPhenomPv2NRT_lowSpin_prior"),
        ("GW170817", "IMRPhenomPv2NRT_highSpin_posterior", "IMRPhenomPv2NRT_highSpin_prior"),
    ):
        path = data_dir / "releases" / f"{name}_GWTC-1.hdf5"
        limits = prepare(path, label=label, parameter=ALL).assumptions["events"][name]["max_spins"]
        with h5py.File(path) as file:
            assert [file[prior][f"spin{i}"].max() for i in "12"] == pytest.approx(limits, rel=0.005)
