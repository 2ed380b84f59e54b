"""What a popsummary grid means, in the LVK's files and in ours."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import flexbin
import release_fixtures as fx
import remap
from flexbin.data.catalogue import altered, declared_units
from flexbin.grid.cosmology import as_cosmology
from oracles import QUICK, linked_fit
from remap.sources.draws import densities_of
from remap.sources.given import as_source

Z, KAPPA = np.linspace(1e-6, 1.5, 300), np.array([1.5, 2.0, 3.5])
RATES = 17 * (1 + Z) ** KAPPA[:, None]
COUNTS = RATES * fx.volume(Z) / (1 + Z)
STORED = Path(__file__).parents[2] / "fixtures" / "format_2"


def write(path, name, positions, rates):
    with h5py.File(path, "w") as file:
        grid = file.create_group("posterior/rates_on_grids/grid")
        grid["positions"], grid["rates"], grid.attrs["parameters"] = positions, rates, np.array([name], dtype="S")
    return path


def kappa(data):
    return remap.run(data, "gwtc3", "poisson", priors={"kappa": (-9, 9)}, draws=12, **QUICK).samples["kappa"]


def normalised(curves):
    return curves / np.trapezoid(curves, Z)[:, None]


@pytest.mark.parametrize(
    ("curves", "first"), [(RATES, 0), (RATES, 40), (normalised(RATES), 0), (COUNTS, 0), (normalised(COUNTS), 0)]
)
def test_a_redshift_grid_gives_its_slope_with_or_without_the_volume(curves, first, tmp_path):
    path = write(tmp_path / "lvk.h5", "redshift", Z[None, first:], curves[:, first:])
    assert kappa(path) == pytest.approx(KAPPA, abs=0.01)


@pytest.mark.parametrize("draws", [7, 59, 60, 61])
@pytest.mark.parametrize("turned", ["", "rates", "positions", "rates positions"])
def test_either_array_may_be_transposed(draws, turned, tmp_path):
    x, means = np.linspace(-6, 6, 60), np.random.default_rng(1).normal(0, 0.3, draws)
    rates = np.exp(means[:, None] - (x - means[:, None]) ** 2 / 2)
    positions = x[:, None] if "positions" in turned else x[None]
    read = remap.Draws.from_popsummary(
        write(tmp_path / "a.h5", "m", positions, rates.T if "rates" in turned else rates)
    )
    assert read.name == "m" and np.array_equal(read._densities._values, rates)


def exported(result, path, *, labelled=True):
    """Earlier versions wrote only the attribute `quantity`."""
    result.export(path, "popsummary", overwrite=True)
    with h5py.File(path, "a") as file:
        for grid in () if labelled else file["posterior/rates_on_grids"].values():
            del grid.attrs["units"], grid.attrs["description"], grid.attrs["comoving"]
    return path


def units(path):
    with h5py.File(path) as file:
        return {name: grid.attrs["units"] for name, grid in file["posterior/rates_on_grids"].items()}


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    """A function of the parameters that are kept."""
    injections = fx.Study(20_000).write(tmp_path_factory.mktemp("injections"), "table")
    events = {name: np.concatenate([fx.posterior(i, 50)[name] for i in range(8)]) for name in fx.posterior()}
    events |= {"redshift": events["redshift"] / 2, "event": np.repeat([*"abcdefgh"], 50), "prior": np.ones(400)}
    return lambda parameter: flexbin.prepare(events, injections=injections, parameter=parameter)


@pytest.mark.parametrize("labelled", [True, False])
@pytest.mark.parametrize("kind", ["comoving", "volume in the weights", "plain"])
def test_our_redshift_fits_and_their_posteriors_read_back(kind, labelled, prepared, tmp_path):
    events = np.interp(np.random.default_rng(1).random(300), np.cumsum(COUNTS[1]) / COUNTS[1].sum(), Z)
    if kind == "volume in the weights":
        fit = linked_fit(prepared("redshift"), (0, 0.6), 20_000, draws=12)
    else:
        scale = "comoving" if kind == "comoving" else "linear"
        fit = linked_fit(flexbin.Catalogue(events, name="redshift"), (0, 1.5), 20_000, draws=12, scale=scale)
    path = exported(fit, tmp_path / "fit.h5", labelled=labelled)
    z = np.linspace(*fit.bounds, 20_001)
    # The same curves by hand: R(z) is compared with a bare power law, and a count with the volume in it.
    volume = (lambda z: fx.volume(z) / (1 + z)) if kind == "plain" else np.ones_like
    model = remap.Model(lambda z, kappa: volume(z) * (1 + z) ** kappa, {"kappa": (-9, 9)})
    right = remap.run((z, fit.rate(z)), model, "poisson", **QUICK).samples["kappa"]
    posterior = remap.run(path, "gwtc3", "poisson", priors={"kappa": (-9, 9)}, **QUICK)
    assert posterior.samples["kappa"] == pytest.approx(right, abs=0.05)
    assert posterior.rate == pytest.approx(np.trapezoid(fit.rate(z), z), rel=0.005)
    again = kappa(exported(posterior, tmp_path / "posterior.h5", labelled=labelled))
    assert again == pytest.approx(posterior.samples["kappa"], abs=0.01)
    if labelled:
        expected = {"comoving": "Gpc^-3", "plain": "redshift^-1"}.get(kind, "Gpc^-3 yr^-1")
        assert units(path) == {"redshift": expected}


def test_a_joint_export_is_per_volume_and_year(prepared, tmp_path):
    bounds = {"mass_1_source": (20, 60), "redshift": (0, 0.6)}
    fit = linked_fit(prepared(list(bounds)), bounds, 20_000, draws=12, scale={"redshift": "comoving"})
    path, per_mass = exported(fit, tmp_path / "fit.h5"), "Gpc^-3 yr^-1 Msun^-1"
    assert units(path) == {
        "mass_1_source": per_mass,
        "redshift": "Gpc^-3 yr^-1",
        "mass_1_source_and_redshift": per_mass,
    }
    with h5py.File(path) as file:
        grid = file["posterior/rates_on_grids/mass_1_source"]
        assert np.trapezoid(grid["rates"], grid["positions"][0]) == pytest.approx(fit.rate_at(0.2), rel=1e-3)
        assert "redshift at 0.2" in grid.attrs["description"]
    assert units(exported(fit.conditional("mass_1_source", redshift=0.3), path)) == {"mass_1_source": per_mass}
    assert units(exported(fit.marginal("mass_1_source"), path)) == {"mass_1_source": "yr^-1 Msun^-1"}


def test_a_marginal_keeps_the_cosmology_and_the_units_of_its_catalogue(tmp_path):
    stored = flexbin.load(STORED / "joint.h5")
    cosmology = as_cosmology((50, 0.9)).describe()
    catalogue = altered(stored.catalogue, ["kg", ""], assumptions={"cosmology": cosmology, "rate_unit": "of both"})
    replace(stored, catalogue=catalogue).marginal("mass").save(tmp_path / "mass.h5")
    marginal = flexbin.load(tmp_path / "mass.h5")
    assert declared_units(marginal.catalogue) == ("kg",) and marginal.catalogue.assumptions == {"cosmology": cosmology}
    assert as_source(marginal).cosmology.hubble == 50


@pytest.mark.parametrize("labelled", [True, False])
@pytest.mark.parametrize(
    "load", [lambda: flexbin.load(STORED / "joint.h5"), lambda: remap.load(STORED / "joint_nearest.h5")]
)
def test_only_the_comoving_axis_of_a_joint_result_reads_back_per_volume(load, labelled, tmp_path):
    path = exported(load(), tmp_path / "a.h5", labelled=labelled)
    draws = [remap.Draws.from_popsummary(path, key) for key in ("mass", "redshift")]
    assert [densities_of(own).per_volume for own in draws] == [False, True]


def test_an_export_brings_its_warnings_back(tmp_path):
    fit = replace(flexbin.load(STORED / "reconstruction.h5"), warnings=("Beware.",))
    assert "From the fit: Beware." in remap.run(exported(fit, tmp_path / "a.h5"), "uniform", **QUICK).warnings
