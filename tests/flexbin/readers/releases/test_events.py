"""Event files: layouts, sampling priors, and what must be asked for instead of guessed."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_trapezoid

import release_fixtures as fx
from flexbin import FlexbinError, prepare

SAMPLES, OTHER = fx.posterior(0), fx.posterior(1)
MIXED = {"C01:Mixed": SAMPLES, "C01:IMRPhenomXPHM": OTHER}
RECORDED = {"C01:IMRPhenomXPHM": {"luminosity_distance": fx.EUCLIDEAN}}


def assert_prior(catalogue, kind, rtol=1e-3):
    """The catalogue is SAMPLES, divided by this distance prior and one flat in the detector's masses."""
    m1, q, z = (SAMPLES[name] for name in ("mass_1_source", "mass_ratio", "redshift"))
    euclidean = fx.distance(z + 0.001) ** 3 - fx.distance(z - 0.001) ** 3
    prior = {"euclidean": euclidean, "source-frame": fx.volume(z) / (1 + z)}[kind] * m1 * (1 + z) ** 2
    expected = fx.pairing(m1, q) * fx.volume(z) * (1 + z) ** 1.9 / prior
    assert_allclose(catalogue.values, m1, rtol=1e-6)
    assert_allclose(catalogue.weights, expected / expected.mean(), rtol=rtol)
    assert [event["distance_prior"] for event in catalogue.assumptions["events"].values()] == [kind]


@pytest.mark.parametrize(
    ("masses", "distances"),
    [
        ("detector-components", "euclidean"),
        ("detector-components", "source-frame"),
        ("source-components", "comoving-volume"),
        ("detector-chirp-mass", "uniform"),
    ],
)
def test_samples_of_the_prior_reweight_to_flat(tmp_path, masses, distances):
    u, v, w = np.random.default_rng(3).random((3, 150_000))
    if distances in ("euclidean", "uniform"):
        power = {"euclidean": 2, "uniform": 0}[distances]
        d, on_distance = 6800 * u ** (1 / (power + 1)), fx.prior("PowerLaw", alpha=power)
    else:
        timed = distances == "source-frame"
        cdf = cumulative_trapezoid(fx.VOLUME / (1 + fx.Z) ** timed, fx.Z, initial=0)[:10001]
        d = fx.distance(np.interp(u * cdf[-1], cdf, fx.Z[:10001]))
        kind = "UniformSourceFrame" if timed else "UniformComovingVolume"
        on_distance = fx.prior(kind, cosmology="Planck15_LAL")
    columns = {
        "detector-components": {"mass_1": 15 + 105 * v, "mass_2": 15 + 105 * w},
        "source-components": {"mass_1_source": 15 + 45 * v, "mass_2_source": 15 + 45 * w},
        "detector-chirp-mass": {"chirp_mass": 10 + 100 * v, "mass_ratio": 0.2 + 0.8 * w},
    }[masses]
    priors = {"chirp_mass": None, "mass_ratio": None} | dict.fromkeys(columns, fx.prior("Uniform"))
    path = tmp_path / "prior.hdf5"
    fx.write_bilby(path, columns | {"luminosity_distance": d}, luminosity_distance=on_distance, **priors)

    # Every prior covers these populations for m1 from 20 to 60 and z below 1.
    pairing = {"m_min": 15, "delta_m": 0, "z_max": 1}
    primary = pairing | {"m_max": 60, "alpha": 0, "peak_fraction": 0}
    for parameter, population, edges in [
        ("mass_1_source", pairing, np.linspace(20, 60, 4)),
        ("mass_ratio", primary, np.linspace(0.35, 0.95, 4)),
        ("redshift", primary, np.linspace(0.3, 0.99, 4)),
    ]:
        catalogue = prepare(path, parameter=parameter, population=population)
        heights, squares = (np.histogram(catalogue.values, edges, weights=catalogue.weights**k)[0] for k in (1, 2))
        assert np.sqrt(squares).max() < 0.03 * heights.mean()
        assert np.all(np.abs(heights - heights.mean()) < 4 * np.sqrt(squares)), parameter


def test_gwtc1(tmp_path):
    analyses = {"Overall_posterior": SAMPLES, "IMRPhenomPv2_posterior": OTHER, "prior": OTHER}
    catalogue = prepare(fx.write_gwtc1(tmp_path / "GW150914_GWTC-1.hdf5", analyses))
    assert_prior(catalogue, "euclidean")
    assert catalogue.event_names == ("GW150914",)


@pytest.mark.parametrize("suffix", [".json", ".json.gz", ".hdf5"])
def test_bilby(tmp_path, suffix):
    catalogue = prepare(fx.write_bilby(tmp_path / f"run_result{suffix}", SAMPLES))
    assert_prior(catalogue, "euclidean")
    assert catalogue.event_names == ("run",)


@pytest.mark.parametrize(("name", "kind"), [(fx.NOCOSMO, "euclidean"), (fx.COSMO, "source-frame")])
@pytest.mark.parametrize("priors", [RECORDED, None])
def test_the_name_tells_reweighted_metafiles_apart(tmp_path, name, kind, priors):
    assert_prior(prepare(fx.write_pesummary(tmp_path / name, MIXED, priors)), kind)


@pytest.mark.parametrize(
    "cosmology",
    [
        "'Planck15_LAL'",
        "'Planck15_lal'",
        "'Planck15'",
        "LambdaCDM(name=None, H0=67.9, Om0=0.3065, Ode0=0.6935, Tcmb0=0.0)",
        'FlatLambdaCDM(name="x", H0=<Quantity 67.9 km / (Mpc s)>, Om0=0.3065)',
    ],
)
def test_o4_mixture_takes_a_siblings_prior(tmp_path, cosmology):
    priors = {"C00:NRSur7dq4": {"luminosity_distance": fx.SOURCE_FRAME.format(cosmology)}}
    catalogue = prepare(fx.write_pesummary(tmp_path / fx.O4, {"C00:Mixed": SAMPLES, "C00:NRSur7dq4": OTHER}, priors))
    assert_prior(catalogue, "source-frame", rtol=3e-3)
    record = catalogue.assumptions["events"]["GW230601_224134"]
    assert (record["label"], record["distance_prior_from"]) == ("C00:Mixed", "recorded")
    assert (record["prior_cosmology"] == "Planck15") == (cosmology == "'Planck15'")


@pytest.mark.parametrize("as_matrix", [False, True])
def test_early_pesummary(tmp_path, as_matrix):
    with h5py.File(path := tmp_path / "GW190412.h5", "w") as file:
        if as_matrix:
            file["posterior_samples/mine/parameter_names"] = np.array(list(SAMPLES), dtype="S")
            file["posterior_samples/mine/samples"] = np.column_stack(list(SAMPLES.values()))
        else:
            file["posterior_samples/mine"] = fx.compound(SAMPLES)
    with pytest.raises(FlexbinError, match="--mass-prior"):
        prepare(path, distance_prior="euclidean")
    assert_prior(prepare(path, distance_prior="euclidean", mass_prior="detector-components"), "euclidean")


@pytest.mark.parametrize(
    ("name", "recorded", "reason"),
    [
        ("GW200129.h5", fx.EUCLIDEAN, "so do the reweighted"),
        ("GW200129_cosmology.h5", None, "records none"),
        (fx.O4, fx.EUCLIDEAN, "its name implies source-frame"),
        (fx.O4, fx.SOURCE_FRAME.format("'Planck15_mine'"), "does not know"),
        (fx.O4, fx.SOURCE_FRAME.format("wCDM(H0=70, Om0=0.3, Ode0=0.7, w0=-0.8)"), "does not know"),
    ],
)
def test_an_unclear_distance_prior_is_asked_for(tmp_path, name, recorded, reason):
    priors = {"C01:IMRPhenomXPHM": {"luminosity_distance": recorded}} if recorded else None
    path = fx.write_pesummary(tmp_path / name, MIXED, priors)
    with pytest.raises(FlexbinError, match=f"{reason}.*--distance-prior"):
        prepare(path)
    assert_prior(prepare(path, distance_prior="source-frame"), "source-frame")


def test_only_a_named_event_overrules_its_file(tmp_path):
    path = fx.write_pesummary(tmp_path / fx.COSMO, MIXED)
    general = prepare(path, distance_prior="euclidean")
    assert_prior(general, "source-frame")
    assert "was not applied to GW200129_065458" in general.warnings[0]
    assert_prior(prepare(path, distance_prior={"GW200129": "euclidean"}), "euclidean")
    with pytest.raises(FlexbinError, match="names GW200128"):
        prepare(path, distance_prior="GW200128=euclidean")


def test_unknown_mass_priors_are_not_guessed(tmp_path):
    path = fx.write_bilby(tmp_path / "a.json", SAMPLES, mass_ratio=fx.prior("Uniform"))
    with pytest.raises(FlexbinError, match="Uniform in mass_ratio.*--mass-prior"):
        prepare(path)


def test_nothing_in_a_file_is_run(tmp_path):
    marker = tmp_path / "ran"
    priors = {"C01:Mixed": {"luminosity_distance": f"open({str(marker)!r}, 'w')"}}
    with pytest.raises(FlexbinError, match="does not know"):
        prepare(fx.write_pesummary(tmp_path / fx.O4, MIXED, priors))
    (tmp_path / "a.pkl").write_bytes(f"cbuiltins\nopen\n(V{marker}\nVw\ntR.".encode())
    with pytest.raises(FlexbinError, match="pickle"):
        prepare(tmp_path / "a.pkl")
    assert not marker.exists()


def test_labels(tmp_path):
    path = fx.write_pesummary(tmp_path / fx.O4, {"C00:SEOBNRv5PHM": OTHER, "C00:NRSur7dq4": SAMPLES})
    with pytest.raises(FlexbinError, match="C00:NRSur7dq4, C00:SEOBNRv5PHM.*--label"):
        prepare(path)
    assert_prior(prepare(path, label=["C00:NRSur7dq4", "C00:SEOBNRv5PHM"]), "source-frame")
    assert_prior(prepare(path, label=["C00:SEOBNRv5PHM", "GW230601=C00:NRSur7dq4"]), "source-frame")
    other = fx.write_pesummary(tmp_path / fx.COSMO, {"C01:Mixed": OTHER, "C01:SEOBNRv4PHM": OTHER})
    records = prepare(tmp_path, label="C00:NRSur7dq4").assumptions["events"].values()
    assert [record["label"] for record in records] == ["C01:Mixed", "C00:NRSur7dq4"]
    with pytest.raises(FlexbinError, match="No file has an analysis labelled C01:Mxed"):
        prepare(other, label="C01:Mxed")


def test_another_cosmology_and_narrow_spins_are_doubted(tmp_path):
    shifted = SAMPLES | {"redshift": 1.1 * SAMPLES["redshift"], "mass_1_source": SAMPLES["mass_1"]}
    catalogue = prepare(fx.write_bilby(tmp_path / "a.json", shifted, a_1=fx.prior("Uniform", maximum=0.05)))
    assert_prior(catalogue, "euclidean")
    assert "differ by 10%" in catalogue.warnings[0] and "spin prior (a_1)" in catalogue.warnings[1]


@pytest.mark.parametrize("suffix", [".json", ".json.gz", ".hdf5"])
def test_damaged_files_are_refused(tmp_path, suffix):
    path = fx.write_bilby(tmp_path / f"a{suffix}", SAMPLES)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(FlexbinError, match="truncated"):
        prepare(path)
    spoiled = SAMPLES | {"mass_2": np.where(np.arange(200) == 7, np.nan, SAMPLES["mass_2"])}
    with pytest.raises(FlexbinError, match="mass_2.*index 7"):
        prepare(fx.write_bilby(path, spoiled))


@pytest.mark.parametrize("column", ["weights", "weight", "log_weight"])
@pytest.mark.parametrize("name", [fx.NOCOSMO, "a.json", "a.hdf5"])
def test_a_samples_weight_counts_as_that_many_copies(tmp_path, name, column):
    def read(columns):
        path = tmp_path / name
        return prepare(
            fx.write_pesummary(path, {"C01:Mixed": columns}) if name == fx.NOCOSMO else fx.write_bilby(path, columns)
        )

    copies = ((SAMPLES["mass_1_source"] - 30) // 5).astype(int)
    with np.errstate(divide="ignore"):
        weighted = read(SAMPLES | {column: np.log(copies) - 900 if column == "log_weight" else copies})
    repeated = read({key: np.repeat(values, copies) for key, values in SAMPLES.items()})
    assert np.average(weighted.values, weights=weighted.weights) == pytest.approx(
        np.average(repeated.values, weights=repeated.weights)
    )
    assert [event["weight_column"] for event in weighted.assumptions["events"].values()] == [column]


def test_bad_weights_are_refused(tmp_path):
    ones = np.ones(200)
    for columns, message in [({"weights": -ones}, "negative"), ({"weight": ones, "logwt": ones.cumsum()}, "disagree")]:
        with pytest.raises(FlexbinError, match=message):
            prepare(fx.write_bilby(tmp_path / "a.json", SAMPLES | columns))


def test_an_event_without_a_mixture_takes_one_waveform_and_says_so(tmp_path):
    label = "C00:IMRPhenomXPHM-SpinTaylor"
    path = fx.write_pesummary(tmp_path / fx.O4, {"C00:IMRPhenomXPNR": OTHER, label: SAMPLES})
    assert_prior(catalogue := prepare(path), "source-frame")
    assert f"no Mixed analysis of GW230601_224134, so {label}" in catalogue.warnings[0]
    assert prepare(path, label=label).warnings == catalogue.warnings[1:]


@pytest.mark.parametrize(
    ("label", "restricted"), [("C01:Mixed", False), ("C01:Mixed:NSBH:HighSpin", True), ("C01:Mixed:NSBH:LowSpin", True)]
)
def test_a_mixture_has_the_spin_priors_of_its_own_parts(tmp_path, label, restricted):
    priors = {
        "C01:IMRPhenomXPHM:HighSpin": {"a_2": "Uniform(minimum=0, maximum=0.99)"},
        "C01:IMRPhenomXPHM:LowSpin": {"a_2": "Uniform(minimum=0, maximum=0.05)"},
        "C01:IMRPhenomNSBH:HighSpin": {"chi_1": "AlignedSpin(maximum=0.5)"},
        "C01:SEOBNRv4_ROM_NRTidalv2_NSBH:LowSpin": {"chi_2": "AlignedSpin(maximum=0.05)"},
    }
    path = fx.write_pesummary(tmp_path / fx.NOCOSMO, dict.fromkeys([label, *priors], SAMPLES), priors)
    assert ("restricted spin" in " ".join(prepare(path, label=label).warnings)) == restricted
