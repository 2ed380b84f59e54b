"""Injections of a known distribution must give the expected number of detections."""

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_trapezoid

import release_fixtures as fx
from flexbin import FlexbinError, prepare

PARAMETERS = ("mass_1_source", "mass_ratio", "redshift")


def events(*names, **columns):
    tables = [pd.DataFrame(fx.posterior(i) | {"event": name, "prior": 1.0}) for i, name in enumerate(names)]
    return pd.concat(tables).assign(**columns)


EVENT = events("a")


@pytest.fixture(scope="module")
def study():
    return fx.Study(400_000)


@pytest.fixture(scope="module")
def files(study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("injections")
    return {layout: study.write(folder, layout) for layout in fx.LAYOUTS}


@pytest.fixture
def small(tmp_path):
    return lambda layout: fx.Study(5000).write(tmp_path, layout)


@pytest.fixture(scope="module")
def truth(study):
    """For each parameter a rate, and the detections it gives by quadrature."""
    m1, q = np.linspace(5.08, 100, 1500), np.linspace(0.04, 1, 1500)

    def reached(rate_of_z):
        return np.interp(
            fx.horizon(m1), fx.Z, cumulative_trapezoid(rate_of_z * fx.VOLUME / (1 + fx.Z), fx.Z, initial=0)
        )

    def count(per_mass, rate_of_z):
        return study.years * fx.SPINS_FOUND * np.trapezoid(per_mass * reached(rate_of_z), m1)

    joint = fx.primary(m1)[:, None] * fx.pairing(m1[:, None], q)
    given_q = joint / np.maximum(np.trapezoid(joint, m1, axis=0), 1e-300)
    evolution = (1 + fx.Z) ** 2.9
    return {
        "mass_1_source": (lambda m: 100 / m**2, count(100 / m1**2, evolution)),
        "mass_ratio": (lambda q: 60 * q**2, count(np.trapezoid(60 * q**2 * given_q, q), evolution)),
        "redshift": (lambda z: 20 * (1 + z), count(fx.primary(m1), 20 * (1 + fx.Z))),
    }


@pytest.mark.parametrize("parameter", PARAMETERS)
@pytest.mark.parametrize("layout", fx.LAYOUTS)
def test_expected_detections(files, truth, layout, parameter):
    found = prepare(EVENT, injections=files[layout], parameter=parameter).selection
    rate, expected = truth[parameter]
    terms = found.weights * rate(found.values)
    error = np.sqrt(np.sum(terms**2))
    assert error < 0.03 * expected
    assert abs(terms.sum() - expected) < 3 * error


@pytest.mark.parametrize("layout", fx.LAYOUTS[:-1])
def test_every_layout_gives_the_weights_of_the_table(small, layout):
    found, table = (prepare(EVENT, injections=small(name)).selection for name in (layout, "table"))
    assert_allclose(found.values, table.values, rtol=1e-9)
    assert_allclose(found.weights, table.weights, rtol=1e-6)


@pytest.mark.parametrize("layout", fx.LAYOUTS)
def test_far_threshold(small, layout):
    study = fx.Study(5000)
    record = prepare(EVENT, injections=small(layout), far_threshold=0.25).assumptions["injections"]
    assert record["found"] == np.sum(study.found & (study.turn != 0))
    assert (record["far_threshold_per_yr"], record["total_generated"]) == (0.25, 5000)


@pytest.mark.parametrize("layout", ["o1+o2+o3", "o4-cartesian", "o4-polar"])
def test_snr_threshold_touches_only_the_early_runs(small, layout):
    study = fx.Study(5000)
    record = prepare(EVENT, injections=small(layout), snr_threshold=8).assumptions["injections"]
    assert record["found"] == np.sum(study.found | (study.turn == 2))


def test_thresholds_that_cannot_apply_are_refused(small):
    with pytest.raises(FlexbinError, match="snr-threshold"):
        prepare(EVENT, injections=small("o3"), snr_threshold=8)
    with pytest.raises(FlexbinError, match="far-threshold"):
        prepare(EVENT, injections=pd.read_csv(small("table")).drop(columns="far"), far_threshold=2)
    with pytest.raises(FlexbinError, match="None of the injections"):
        prepare(EVENT, injections=small("o4"), far_threshold=1e-9)
    with pytest.raises(FlexbinError, match="never select events"):
        prepare(EVENT, far_threshold=2)
    with pytest.raises(FlexbinError, match="above zero"):
        prepare(EVENT, injections=small("o3"), far_threshold=0)


@pytest.mark.parametrize(
    ("layout", "runs"),
    [("o3", "O3a O3b"), ("o1+o2+o3", "O1 O2 O3a O3b"), ("o4", "O4a"), ("o4-polar", "O1 O2 O3a O3b O4a")],
)
def test_runs_covered(small, layout, runs):
    assert prepare(EVENT, injections=small(layout)).assumptions["injections"]["runs"] == runs.split()


def test_events_and_injections_from_different_runs_are_doubted(small):
    doubts = " ".join(prepare(events("GW150914", "GW190412"), injections=small("o3")).warnings)
    assert "not the dates of GW150914," in doubts
    assert "cover O3b, from which there is no event" in doubts
    assert prepare(events("GW190412", "GW200129_065458"), injections=small("o3")).warnings == ()


def test_a_population_or_event_beyond_the_injections_is_doubted(small):
    def doubts(table=EVENT, **options):
        return " ".join(prepare(table, injections=small("o3"), **options).warnings)

    assert "lower m_max" in doubts(parameter="mass_ratio", population={"m_max": 200})
    assert "raise m_min" in doubts(population={"m_min": 1, "delta_m": 0})
    assert "part of a (100%) lies beyond" in doubts(events("a", mass_1_source=150.0))
    assert "not a merger rate" in doubts(parameter="redshift")


@pytest.mark.parametrize("member", ["spin1x", "total_generated"])
def test_an_incomplete_file_is_refused(small, member):
    with h5py.File(path := small("o3"), "r+") as file:
        del (file["injections"] if member == "spin1x" else file.attrs)[member]
    with pytest.raises(FlexbinError, match=f"lacks.*{member}"):
        prepare(EVENT, injections=path)


def test_tables_select_on_a_flag_or_on_snr(small):
    table = pd.read_csv(small("table"))
    expected = prepare(EVENT, injections=table).selection.weights
    found, bare = table.far < 1, table.drop(columns="far")
    for changed, options in [
        (bare[found], {}),
        (bare.assign(found=found), {}),
        (bare.assign(IFAR=1 / table.far), {}),
        (bare.assign(snr=np.where(found, 9, 7)), {"snr_threshold": 8}),
    ]:
        assert_allclose(prepare(EVENT, injections=changed, **options).selection.weights, expected)
    doubts = " ".join(prepare(EVENT, injections=bare.assign(snr=9, a_1=0.5)).warnings)
    assert "--snr-threshold" in doubts and "spin columns" in doubts


def test_unclear_tables_are_refused(small):
    table = pd.read_csv(small("table"))
    for changed, message in [
        (table.assign(weights=2.0), "both prior and weights"),
        (table.drop(columns="analysis_time_yr"), "lacks analysis_time_yr"),
        (table.assign(total_generated=np.arange(len(table)) + 1), "varies between rows"),
        (table.assign(found="maybe"), "not 'maybe'"),
    ]:
        with pytest.raises(FlexbinError, match=message):
            prepare(EVENT, injections=changed)


@pytest.mark.parametrize(
    ("layout", "old", "new"),
    [
        ("o4", "gstlal_far", "far_gstlal"),
        ("o4-polar", "o3_gstlal_far", "far_o3_gstlal"),
        ("o4-cartesian", "o4a_cwb-bbh_far", "FAR_o4a_cwb-bbh"),
        ("o4", "weights", "mixture_weight"),
        ("o3", "far_pycbc_bbh", "pycbc_bbh_far"),
        ("o3", "mixture_weight", "weights"),
    ],
)
def test_columns_count_under_either_eras_name(small, layout, old, new):
    expected = prepare(EVENT, injections=(path := small(layout)))
    with h5py.File(path, "r+") as file:
        if layout == "o3":
            file["injections"].move(old, new)
        else:
            rows = file.pop("events")[()]
            file["events"] = fx.compound({new if name == old else name: rows[name] for name in rows.dtype.names})
    renamed = prepare(EVENT, injections=path)
    assert_allclose(renamed.selection.weights, expected.selection.weights)
    assert renamed.assumptions["injections"]["runs"] == expected.assumptions["injections"]["runs"]
    assert renamed.warnings == expected.warnings


def test_a_search_without_rates_is_doubted(small):
    with h5py.File(path := small("o4"), "r+") as file:
        file.attrs["searches"] = ["gstlal", "mbta"]
    assert "searches mbta, but has no false-alarm rates" in " ".join(prepare(EVENT, injections=path).warnings)


@pytest.mark.parametrize("in_plane", [[], ["spin1x", "spin1y", "spin2x", "spin2y"]], ids=["absent", "zero"])
def test_aligned_spins_stand_for_that_component_of_isotropic_ones(tmp_path, study, truth, in_plane):
    rng = np.random.default_rng(6)
    spins = rng.uniform(-1, 1, (2, study.z.size))
    isotropic = rng.random(1_000_000) * rng.uniform(-1, 1, 1_000_000)
    found = (study.z < fx.horizon(study.m1)) & (spins[0] > -0.2)
    columns = {"mass1_source": study.m1, "mass2_source": study.m2, "redshift": study.z, "ifar_gstlal": 5.0 * found}
    columns |= {"spin1z": spins[0], "spin2z": spins[1], **dict.fromkeys(in_plane, 0 * study.z)}
    columns["sampling_pdf"] = 2 * study.z / 1.3**2 / (study.m1 * np.log(25) * (study.m1 - 3)) / 4 / study.weight
    with h5py.File(path := tmp_path / "o3a_bbhpop_inj_info.hdf", "w") as file:
        file.create_group("injections").update(columns)
        file.attrs.update(total_generated=study.total, analysis_time_s=study.years * fx.YEAR)
    catalogue = prepare(EVENT, injections=path)
    rate, expected = truth["mass_1_source"]
    expected *= np.mean(isotropic > -0.2) / fx.SPINS_FOUND
    terms = catalogue.selection.weights * rate(catalogue.selection.values)
    assert abs(terms.sum() - expected) < 3 * np.sqrt(np.sum(terms**2)) < 0.09 * expected
    assert "leaves out precession" in catalogue.warnings[0]


def test_the_injections_of_o4b_begin_after_the_run(small):
    with h5py.File(path := small("o4"), "r+") as file:
        file.attrs.update(gps_start=1393286656, gps_end=1393286656 + 29116416)
    assert "not the dates of GW240411," in prepare(events("GW240411", "GW240412"), injections=path).warnings[0]
