"""`prepare` with the component spins and χ_p, against simulated spins and the study's known draw."""

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import release_fixtures as fx
from flexbin import Catalogue, FlexbinError, prepare
from flexbin.cli.main import main
from flexbin.readers.releases.spins import density_in, isotropic_density

pytestmark = pytest.mark.filterwarnings("ignore::flexbin.FlexbinWarning")
BASE, COMPONENTS = ("mass_1_source", "mass_ratio", "redshift"), ("a_1", "a_2", "cos_tilt_1", "cos_tilt_2")
PAIR, COLUMNS = ("chi_eff", "chi_p"), fx.spinning_posterior((0.99, 0.99))
EVENT = pd.DataFrame({name: COLUMNS[name] for name in BASE + COMPONENTS}).assign(event="a", prior=1.0)


def effective(a, cosine, q):
    across = a * np.sqrt(1 - cosine**2)
    return (a[0] * cosine[0] + q * a[1] * cosine[1]) / (1 + q), np.maximum(
        across[0], (3 + 4 * q) / (4 + 3 * q) * q * across[1]
    )


@pytest.mark.parametrize("q, limits", [(1, (0.99, 0.99)), (0.6, (0.99, 0.99)), (0.1, (1, 1)), (0.8, (0.3, 0.9))])
def test_the_densities_of_chi_p_are_those_of_simulated_spins(q, limits):
    rng, size = np.random.default_rng(1), 400_000
    chi_eff, chi_p = effective(np.c_[list(limits)] * rng.random((2, size)), rng.uniform(-1, 1, (2, size)), q)
    centres = (np.arange(200) + 0.5) / 200
    x, y = (grid.ravel() for grid in np.meshgrid(centres, centres, indexing="ij"))
    joint = density_in({"chi_eff": -x, "chi_p": y}, np.full(x.size, q), limits).reshape(200, 200)
    expected = 2 * size * joint.reshape(10, 20, 10, 20).sum(axis=(1, 3)) / 200**2
    counts, filled = np.histogram2d(np.abs(chi_eff), chi_p, 10, [(0, 1), (0, 1)])[0], expected > 50
    assert stats.chi2.sf(np.sum((counts - expected)[filled] ** 2 / expected[filled]), filled.sum()) > 0.001
    alone = density_in({"chi_p": centres}, np.full(200, q), limits)
    assert_allclose(2 * joint.mean(axis=0)[10:-10], alone[10:-10], rtol=0.01, atol=2e-3)
    assert_allclose(joint.mean(axis=1)[4:], isotropic_density(centres, q, limits)[4:], rtol=0.01, atol=2e-3)


def study_file(study, folder, layout):
    if layout != "table":
        return study.write(folder, layout)
    table = pd.read_csv(study.write(folder, layout))
    return table.assign(prior=table["prior"] / 4, **dict(zip(COMPONENTS, [*study.a, *study.cosine], strict=True)))


@pytest.mark.parametrize("layout", fx.LAYOUTS)
def test_injections_in_every_layout(tmp_path, layout):
    study = fx.Study(2000)
    source, q = study_file(study, tmp_path, layout), study.m2 / study.m1
    drawn = 2 * study.z / (1.3**2 * np.log(25) * (study.m1 - 3)) * np.prod((1 + study.a) * (2 + study.cosine) / 6, 0)
    weights, spins = study.weight * study.years / (study.total * drawn), np.vstack([study.a, study.cosine])
    pair = effective(study.a, study.cosine, q)
    over_pair = 4 * 0.99**2 * density_in(dict(zip(PAIR, pair, strict=True)), q, (0.99, 0.99))
    for names, values, kept, divisor in (
        (COMPONENTS, spins, study.found, 1),
        (("a_1",), spins[:1], study.found, 4),
        (PAIR, pair, study.found & (study.a.max(axis=0) < 0.99), np.maximum(over_pair, 1e-300)),
    ):
        found = prepare(EVENT, injections=source, parameter=BASE + names).selection
        assert_allclose(found.values[:, 3:], np.transpose(values)[kept], atol=1e-9)
        assert_allclose(found.weights, (weights / divisor)[kept], rtol=1e-6)


def gwtc1(path, columns):
    names = {"m1_detector_frame_Msun": "mass_1", "m2_detector_frame_Msun": "mass_2", "spin1": "a_1", "spin2": "a_2"}
    names |= {"luminosity_distance_Mpc": "luminosity_distance", "costilt1": "cos_tilt_1", "costilt2": "cos_tilt_2"}
    with h5py.File(path / "GW150914_GWTC-1.hdf5", "w") as file:
        file["Overall_posterior"] = fx.compound({theirs: columns[ours] for theirs, ours in names.items()})
    return path / "GW150914_GWTC-1.hdf5"


def cartesian(path, columns):
    own = {name: column for name, column in columns.items() if name not in COMPONENTS}
    for i in "12":
        a, cosine = columns[f"a_{i}"], columns[f"cos_tilt_{i}"]
        across = a * np.sqrt(1 - cosine**2)
        own |= {f"spin_{i}x": 0.6 * across, f"spin_{i}y": -0.8 * across, f"spin_{i}z": a * cosine}
    return fx.write_pesummary(path / fx.NOCOSMO, {"C01:Mixed": own})


def lighter_first(path, columns):
    own = {f"{name}_{3 - i}": columns[f"{name}_{i}"] for name in ("mass", "a") for i in (1, 2)}
    own |= {f"tilt_{3 - i}": np.arccos(columns[f"cos_tilt_{i}"]) for i in (1, 2)}
    priors = {f"a_{i}": fx.prior("Uniform", minimum=0, maximum=0.99) for i in "12"}
    priors |= {f"tilt_{i}": fx.prior("Sine", minimum=0, maximum=np.pi) for i in "12"}
    return fx.write_bilby(path / "a.json", own | {"luminosity_distance": columns["luminosity_distance"]}, **priors)


@pytest.mark.parametrize("write", [gwtc1, cartesian, lighter_first])
def test_events_in_every_layout(tmp_path, write):
    path, spins = write(tmp_path, COLUMNS), np.array([COLUMNS[name] for name in COMPONENTS])
    without, q = prepare(path, parameter=BASE).weights, COLUMNS["mass_ratio"]
    pair = effective(spins[:2], spins[2:], q)
    density = density_in(dict(zip(PAIR, pair, strict=True)), q, (0.99, 0.99))
    for names, values, weights in (COMPONENTS, spins, without), (PAIR, pair, without / density):
        catalogue = prepare(path, parameter=BASE + names)
        assert_allclose(catalogue.values[:, 3:], np.transpose(values), atol=1e-9)
        assert_allclose(catalogue.weights / catalogue.weights.mean(), weights / weights.mean(), rtol=1e-6)


def test_the_command_keeps_seven_parameters(tmp_path):
    arguments = [
        str(gwtc1(tmp_path, COLUMNS)),
        "--parameter",
        ",".join(BASE + COMPONENTS),
        "-o",
        str(tmp_path / "c.h5"),
    ]
    assert main(["prepare", *arguments]) == 0
    assert Catalogue.read(tmp_path / "c.h5").parameters == BASE + COMPONENTS


def test_refusals(tmp_path):
    aligned = COLUMNS | {f"cos_tilt_{i}": np.sign(COLUMNS[f"cos_tilt_{i}"]) for i in "12"}
    for source, names, words in (
        (EVENT, ("chi_eff", "a_1"), "cannot have both kinds"),
        (EVENT.drop(columns="a_2"), COMPONENTS, "lacks a_2"),
        (EVENT.assign(a_1=-0.1), COMPONENTS, "a_1 is missing or beyond 0 to 1"),
        (gwtc1(tmp_path, aligned), ("chi_p",), "sampled along the orbital axis"),
        (fx.write_pesummary(tmp_path / fx.NOCOSMO, {"C01:Mixed": fx.posterior()}), COMPONENTS, "spins' directions"),
    ):
        with pytest.raises(FlexbinError, match=words):
            prepare(source, parameter=BASE + names)
    assert "and not in chi_eff" in prepare(EVENT.assign(chi_eff=0.1), parameter=BASE + COMPONENTS).warnings[0]
