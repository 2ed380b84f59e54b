"""Folders, tables of events, exclusions, and the command."""

import argparse
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import release_fixtures as fx
from flexbin import Catalogue, FlexbinError, FlexbinWarning, prepare
from flexbin.cli import prepare as command


def gwtc1(folder, name, seed, scale=1.0):
    samples = fx.posterior(seed)
    samples |= {mass: samples[mass] * scale for mass in ("mass_1", "mass_2")}
    return fx.write_gwtc1(folder / f"{name}_GWTC-1.hdf5", {"Overall_posterior": samples})


def metafile(folder, event, seed):
    name = fx.NOCOSMO.replace("GW200129_065458", event)
    return fx.write_pesummary(folder / name, {"C01:Mixed": fx.posterior(seed)})


def test_a_reweighted_twin_counts_once(tmp_path):
    metafile(tmp_path, "GW200129_065458", 0)
    fx.write_pesummary(tmp_path / fx.COSMO, {"C01:Mixed": fx.posterior(1)})
    for exclude, read, left in [(None, fx.NOCOSMO, fx.COSMO), ("*_nocosmo.h5", fx.COSMO, fx.NOCOSMO)]:
        assumptions = prepare(tmp_path, exclude=exclude).assumptions
        assert [event["file"] for event in assumptions["events"].values()] == [read]
        assert list(assumptions["left_out"]) == [left]


def test_an_event_in_two_releases_or_copied_is_refused(tmp_path):
    first, _ = gwtc1(tmp_path, "GW150914", 0), metafile(tmp_path, "GW150914_095045", 1)
    with pytest.raises(FlexbinError, match="count twice"):
        prepare(tmp_path)
    assert prepare(tmp_path, exclude=first.name).event_names == ("GW150914_095045",)
    for again in (first, shutil.copy(first, tmp_path / "copy.h5")):
        with pytest.raises(FlexbinError, match="count twice"):
            prepare([first, again])


def test_events_of_one_day_stay_apart(tmp_path):
    names = ("GW190521", "GW190521_074359", "GW190828_063405", "GW190828_065509")
    paths = [metafile(tmp_path, name, seed) for seed, name in enumerate(names)]
    assert prepare(paths).event_names == names
    assert prepare(paths, exclude="GW190521").event_names == names[1:]


def test_events_outside_the_population(tmp_path):
    gwtc1(tmp_path, "GW150914", 0)
    gwtc1(tmp_path, "GW170817", 1, scale=0.04)
    gwtc1(tmp_path, "GW170818", 2, scale=0.135)
    with pytest.raises(FlexbinError, match="No sample of GW170817 lies.*--exclude GW170817"):
        prepare(tmp_path)
    with pytest.warns(FlexbinWarning) as caught:
        catalogue = prepare(tmp_path, exclude="GW170817")
    assert catalogue.warnings == tuple(str(warning.message) for warning in caught)
    assert "Most samples of GW170818" in catalogue.warnings[0]
    assert "effective samples of GW170818" in catalogue.warnings[1]
    assert prepare(tmp_path, population={"m_min": 0.5, "delta_m": 0}).n_events == 3
    with pytest.raises(FlexbinError, match="GW170871 matches no event"):
        prepare(tmp_path, exclude="GW170871")


def test_other_things_in_a_folder(tmp_path):
    with pytest.raises(FlexbinError, match="no events"):
        prepare(tmp_path)
    with pytest.raises(FlexbinError, match="no file or folder"):
        prepare(tmp_path / "absent")
    prepare(gwtc1(tmp_path, "GW150914", 0)).save(tmp_path / "earlier.h5")
    for name in ("._GW150914_GWTC-1.hdf5", "GW150914_skymap.fits", "GW151226.tar.gz"):
        (tmp_path / name).write_text("not samples")
    catalogue = prepare(tmp_path, injections=fx.Study(2000).write(tmp_path, "o3"))
    assert catalogue.event_names == ("GW150914",)
    assert catalogue.warnings[0].startswith("GW151226.tar.gz may hold events")


@pytest.fixture
def table():
    samples = fx.posterior(size=60)
    return pd.DataFrame(samples | {"event": ["b", "a", "c"] * 20, "prior": samples["redshift"]})


def test_tables(tmp_path, table):
    catalogue = prepare(table, exclude="c")
    assert catalogue.event_names == ("b", "a")
    for name, (values, weights) in zip("ba", catalogue.events(), strict=True):
        m1, q, z = table[table.event == name][["mass_1_source", "mass_ratio", "redshift"]].to_numpy().T
        expected = fx.pairing(m1, q) * fx.volume(z) * (1 + z) ** 1.9 / z
        assert_array_equal(values, m1)
        assert_allclose(weights, expected / expected.mean(), rtol=1e-5)
    table.to_csv(tmp_path / "all.csv")
    paths = [tmp_path / f"{name}.csv" for name in "bac"]
    for path in paths:
        table[table.event == path.stem].drop(columns="event").to_csv(path)
    for source in (tmp_path / "all.csv", paths):
        assert_allclose(prepare(source, exclude="c").weights, catalogue.weights)


def test_unclear_tables_are_refused(tmp_path, table):
    for changed, message in [
        (table.drop(columns="prior"), "lacks prior"),
        (table.drop(columns="mass_1_source"), "If mass_1 is in the source frame"),
        (table.assign(mass_ratio=1 / table.mass_ratio), "above 1"),
        (table.assign(prior=np.where(table.index == 4, np.nan, 1)), "prior.*line 6"),
        (table.assign(event=["a", ""] * 30), "30 rows name no event"),
        (table.rename(columns={"event": "run"}), "no event column"),
    ]:
        changed.to_csv(tmp_path / "events.csv", index=False)
        with pytest.raises(FlexbinError, match=message):
            prepare(tmp_path / "events.csv")


def test_command(tmp_path):
    parser = argparse.ArgumentParser()
    command.add_arguments(parser)
    event, injections = metafile(tmp_path, "GW190412", 0), fx.Study(2000).write(tmp_path, "o3")
    output = tmp_path / "catalogue.h5"
    options = ["--parameter", "redshift", "--population", "beta=2", "--far-threshold", "0.25"]
    words = [str(tmp_path), "-o", str(output), "--injections", str(injections), *options]
    summary, text = command.run(parser.parse_args(words))

    saved = Catalogue.read(output)
    expected = prepare(event, injections=injections, parameter="redshift", population={"beta": 2}, far_threshold=0.25)
    assert_array_equal(saved.weights, expected.weights)
    assert_array_equal(saved.selection.weights, expected.selection.weights)
    assert json.loads(json.dumps(summary))["assumptions"] == saved.assumptions == expected.assumptions
    assert (summary["n_events"], summary["warnings"]) == (1, list(saved.warnings))
    for part in ("C01:Mixed, euclidean", "FAR < 0.25/yr", "beta = 2,", "Gpc^-3 yr^-1"):
        assert part in text
    with pytest.raises(FlexbinError, match="already exists"):  # before the events are looked for
        command.run(parser.parse_args(["absent", "-o", str(output)]))


@pytest.mark.parametrize(
    ("option", "value"),
    [("exclude", ""), ("label", "=C01:Mixed"), ("distance_prior", "=uniform"), ("mass_prior", "=source-components")],
)
def test_a_date_that_two_events_share_names_neither(tmp_path, option, value):
    names = ("GW230814_061920", "GW230814_230901", "GW230819_171910")
    for seed, name in enumerate(names):
        metafile(tmp_path, name, seed)
    with pytest.raises(FlexbinError, match=f"GW230814 is ambiguous.*{names[0]} or {names[1]}"):
        prepare(tmp_path, **{option: f"GW230814{value}"})
    assert prepare(tmp_path, **{option: f"GW230819{value}"}).event_names[:2] == names[:2]


def test_a_shared_date_in_a_table_needs_a_pattern(table):
    table["event"] = ["GW230814_061920", "GW230814_230901", "c"] * 20
    with pytest.raises(FlexbinError, match="ambiguous"):
        prepare(table, exclude="GW230814")
    assert prepare(table, exclude="GW230814*").event_names == ("c",)
