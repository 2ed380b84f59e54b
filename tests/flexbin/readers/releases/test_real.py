"""Released files, and files written by bilby and PESummary themselves."""

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import release_fixtures as fx
from flexbin import FlexbinError, prepare


def weighted_median(catalogue):
    return np.quantile(catalogue.values, 0.5, weights=catalogue.weights, method="inverted_cdf")


def test_reduced_gwtc3_weights_are_reproduced(data_dir):
    folder = data_dir / "gwtc3"
    catalogue = prepare(folder / "events_full.csv", injections=folder / "injections_full.csv")
    events, injections = (pd.read_csv(folder / name) for name in ("events.csv", "injections.csv"))
    assert catalogue.event_names == tuple(events.event.unique())
    pairs = [*zip(catalogue.events(), (rows for _, rows in events.groupby("event", sort=False)), strict=True)]
    pairs.append(((catalogue.selection.values, catalogue.selection.weights), injections))
    for (values, weights), rows in pairs:
        # The reduced files start at 6 solar masses, and drop weights too small to matter.
        ours = (values >= 6) & (weights > 1e-6)
        theirs = rows[rows.weight > 1e-6]
        assert_allclose(values[ours], theirs.mass_1_source, rtol=1e-6)
        assert_allclose(weights[ours], theirs.weight, rtol=2e-4)


def test_one_population_gives_one_rate_in_every_parameter(data_dir):
    m1, q = np.linspace(5.08, 87, 2000)[:, None], np.linspace(0.05, 1, 500)
    marginal = np.trapezoid(fx.primary(m1) * fx.pairing(m1, q), m1, axis=0)
    shapes = {
        "mass_1_source": fx.primary,
        "mass_ratio": lambda x: np.interp(x, q, marginal),
        "redshift": lambda z: (1 + z) ** 2.9,
    }
    events, injections = (pd.read_csv(data_dir / "gwtc3" / f"{x}_full.csv") for x in ("events", "injections"))
    volumes = []
    for parameter, shape in shapes.items():
        found = prepare(events[:1000], injections=injections, parameter=parameter).selection
        volumes.append(found.weights @ shape(found.values))
    assert_allclose(volumes, volumes[0], rtol=1e-4)


def test_gw170608(data_dir):
    path = data_dir / "releases" / "GW170608_GWTC-1.hdf5"
    catalogue = prepare(path, population={"m_min": 1, "delta_m": 0})
    assert catalogue.assumptions["events"]["GW170608"]["label"] == "Overall_posterior"
    with h5py.File(path) as file:
        rows = file["Overall_posterior"][()]
    expected = rows["m1_detector_frame_Msun"] / (1 + fx.redshift(rows["luminosity_distance_Mpc"]))
    assert_allclose(catalogue.values, expected, rtol=1e-6)


def test_the_released_prior_samples_of_gw170608_are_euclidean(data_dir):
    with h5py.File(data_dir / "releases" / "GW170608_GWTC-1.hdf5") as file:
        d = file["prior"]["luminosity_distance_Mpc"]
    assert np.mean(d[d < 2000] < 1000) == pytest.approx(1 / 8, abs=3 * np.sqrt(7 / 64 / d.size))


def test_gw170817(data_dir):
    folder = data_dir / "releases"
    files = [*sorted(folder.glob("*_GWTC-1.hdf5")), folder / "example_result.json"]
    label = {"GW170817": "IMRPhenomPv2NRT_lowSpin_posterior"}
    with pytest.raises(FlexbinError, match="--label GW170817=LABEL.*--exclude GW170817"):
        prepare(files)
    with pytest.raises(FlexbinError, match="No sample of GW170817"):
        prepare(files, label=label)
    assert prepare(files, exclude="GW170817").event_names == ("GW170608", "example")
    catalogue = prepare(folder / "GW170817_GWTC-1.hdf5", label=label, population={"m_min": 1, "delta_m": 0})
    assert weighted_median(catalogue) == pytest.approx(1.46, abs=0.03)
    assert "restricted spin prior" in catalogue.warnings[0]


def test_bilby_example(data_dir):
    catalogue = prepare(data_dir / "releases" / "example_result.json")
    record = catalogue.assumptions["events"]["example"]
    assert (record["distance_prior"], record["mass_prior"]) == ("uniform", "detector-components")
    assert weighted_median(catalogue) == pytest.approx(36 / (1 + fx.redshift(200)), rel=0.01)  # as injected


def bilby_result(folder, kind, cosmology):
    """Samples of a prior, and the weights that bilby's own density and a numerical Jacobian imply."""
    bilby = pytest.importorskip("bilby")
    bilby.core.utils.random.seed(1)
    priors = bilby.gw.prior.BBHPriorDict()
    limits = {"minimum": 100, "maximum": 5000, "name": "luminosity_distance"}
    if kind == "PowerLaw":
        priors["luminosity_distance"] = bilby.core.prior.PowerLaw(alpha=2, **limits)
    else:
        if cosmology == "custom":
            cosmology = pytest.importorskip("astropy.cosmology").FlatLambdaCDM(H0=50, Om0=0.5)
        priors["luminosity_distance"] = getattr(bilby.gw.prior, kind)(cosmology=cosmology, **limits)
    samples = pd.DataFrame(priors.sample(300)).assign(log_likelihood=0.0, log_prior=0.0, geocent_time=0.0)
    samples = samples[samples.mass_ratio > 0.4].reset_index(drop=True)
    result = bilby.core.result.Result(
        label="run",
        outdir=str(folder),
        sampler="dynesty",
        priors=priors,
        posterior=samples,
        search_parameter_keys=priors.non_fixed_keys,
        meta_data={},
    )
    q, z = samples.mass_ratio.to_numpy(), fx.redshift(samples.luminosity_distance)
    m1 = bilby.gw.conversion.chirp_mass_and_mass_ratio_to_component_masses(samples.chirp_mass, q)[0] / (1 + z)
    density = np.prod(
        [priors[name].prob(samples[name]) for name in ("chirp_mass", "mass_ratio", "luminosity_distance")],
        axis=0,
    )
    jacobian = samples.chirp_mass / m1 * (fx.distance(z + 0.001) - fx.distance(z - 0.001))
    weights = fx.pairing(m1, q) * fx.volume(z) * (1 + z) ** 1.9 / (density * jacobian)
    return result, m1, weights / weights.mean()


@pytest.mark.peers
@pytest.mark.parametrize(("extension", "gzip"), [("json", False), ("json", True), ("hdf5", False)])
@pytest.mark.parametrize(
    ("kind", "cosmology"),
    [
        ("PowerLaw", None),
        ("UniformSourceFrame", "Planck15_LAL"),
        ("UniformSourceFrame", "custom"),
        ("UniformComovingVolume", None),
    ],
)
def test_written_by_bilby(tmp_path, extension, gzip, kind, cosmology):
    result, values, weights = bilby_result(tmp_path, kind, cosmology)
    result.save_to_file(extension=extension, gzip=gzip)
    catalogue = prepare(tmp_path)
    assert_allclose(catalogue.values, values, rtol=1e-6)
    assert_allclose(catalogue.weights, weights, rtol=2e-3)
    assert len(catalogue.warnings) == 1  # that there are no injections


@pytest.mark.peers
@pytest.mark.parametrize("cosmology", ["Planck15_LAL", "custom"])
def test_written_by_pesummary(tmp_path, monkeypatch, cosmology):
    io = pytest.importorskip("pesummary.io")
    # The writer lists the installed packages with pip, which an environment need not have.
    helper = pytest.importorskip("pesummary._version_helper").PackageInformation
    monkeypatch.setattr(helper, "call", lambda *_: b'[{"name": "pesummary", "version": "1"}]')
    result, values, weights = bilby_result(tmp_path, "UniformSourceFrame", cosmology)
    result.save_to_file(extension="json")
    read = io.read(str(tmp_path / "run_result.json"), disable_prior=True)
    io.write(
        read.parameters,
        read.samples,
        file_format="pesummary",
        outdir=str(tmp_path),
        filename="metafile.h5",
        label="mine",
        hdf5=True,
        priors={"analytic": {"mine": {name: repr(prior) for name, prior in result.priors.items()}}},
    )
    catalogue = prepare(tmp_path / "metafile.h5")
    record = catalogue.assumptions["events"]["metafile"]
    assert (record["label"], record["distance_prior_from"]) == ("mine", "recorded")
    assert_allclose(catalogue.values, values, rtol=1e-6)
    assert_allclose(catalogue.weights, weights, rtol=2e-3)
