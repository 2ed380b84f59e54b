"""`Catalogue.read` and its command-line options."""

import argparse
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexbin import Catalogue, FlexbinError
from flexbin.cli.table_options import add_table_options, catalogue_from

SAMPLES = "event,m,weight\nB,1,0.5\nA,2,1\nB,3,0\nA,4,2\n"


@pytest.fixture
def write(tmp_path):
    def write(content, name="events.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(content)
        return path

    return write


def contents(catalogue):
    events = zip(catalogue.event_names, catalogue.events(), strict=True)
    return [(name, x.tolist(), w.tolist()) for name, (x, w) in events]


@pytest.mark.parametrize(
    "content, name",
    [
        ("1.5\n2.5\n", "x"),
        ("rownames,m\n1,1.5\n2,2.5\n", "m"),
        (",m\n0,1.5\n1,2.5\n", "m"),
        (",0\n0,1.5\n1,2.5\n", "0"),
        ("star,m\nVega,1.5\nDeneb,2.5\n", "m"),
        ("Event,m\n101,1.5\n102,2.5\n", "m"),
        ("animal,Weight\ncat,1.5\nhen,2.5\n", "Weight"),
    ],
)
def test_the_only_column_of_values_needs_no_naming(write, content, name):
    catalogue = Catalogue.read(write(content))
    assert (catalogue.values.tolist(), catalogue.name) == ([1.5, 2.5], name)
    assert catalogue.offsets is None and not catalogue.warnings


def test_samples_are_grouped_in_order_of_appearance(write):
    expected = [("B", [1, 3], [0.5, 0]), ("A", [2, 4], [1, 2])]
    assert contents(Catalogue.read(write(SAMPLES))) == expected
    renamed = write(SAMPLES.replace("event,m,weight", "who,m,w"))
    assert contents(Catalogue.read(renamed, event_column="who", weight_column="W")) == expected
    assert Catalogue.read(write(SAMPLES), weight_column="").weights.tolist() == [1] * 4
    assert len(Catalogue.read(write(SAMPLES), event_column="", weight_column="")) == 4


def test_a_prior_is_inverted(write):
    assert Catalogue.read(write("event,m,prior\nA,1,4\nA,2,0.5\n")).weights.tolist() == [0.25, 2]


@given(
    st.dictionaries(
        st.from_regex(r'[a-zé]{1,3}[,;" ]?[0-9]{1,2}', fullmatch=True),
        st.lists(st.tuples(st.floats(-1e30, 1e30), st.floats(1e-30, 1e30)), min_size=2, max_size=4),
        min_size=1,
        max_size=4,
    ),
    st.sampled_from(",\t"),
)
def test_samples_survive_a_file(tmp_path_factory, events, delimiter):
    path = tmp_path_factory.getbasetemp() / "samples.csv"
    rows = [(event, *pair) for event, pairs in events.items() for pair in pairs]
    pd.DataFrame(rows, columns=["event", "m", "weight"]).to_csv(path, sep=delimiter)
    expected = [(event, *map(list, zip(*pairs, strict=True))) for event, pairs in events.items()]
    assert contents(Catalogue.read(path)) == expected


@pytest.mark.parametrize(
    "content, options, message",
    [
        ("a,b\n1,2\n", {}, "--column.*'a', 'b'"),
        ("a,b\n1 kg,2\n3 kg,4\n", {}, "--column"),
        ("a,b\n,2\n,4\n", {}, "--column"),
        ("rownames\n1\n2\n", {}, "no clear column"),
        ("m\n", {}, "no rows"),
        ("m\n1\n-inf\n", {}, "infinite, the first on line 3"),
        ("m\n1\nNA\n2\nnan\n", {}, "2 of 4 rows .* line 3.*--missing drop"),
        ("m\nNA\n", {"missing": "drop"}, "every row"),
        ("m\n1\n", {"missing": "ignore"}, "error, drop"),
        ("m,weight\n1,2\n3,4\n", {}, "--event-column"),
        ("m,prior\n1,2\n3,4\n", {}, "--event-column"),
        ("event,m,weight\nA,1,2\nB,3,4\n", {}, "cannot be weighted"),
        (SAMPLES + "A,5,-1\n", {}, "negative, the first on line 6"),
        (SAMPLES + "A,5,nan\n", {}, "line 6 in column 'weight'"),
        (SAMPLES + ",5,1\n", {}, "line 6 in column 'event'"),
        (SAMPLES + "C,5,0\n", {}, "event C are all zero"),
        (SAMPLES, {"resolution": 0.1}, "--resolution"),
        (SAMPLES, {"event_column": "who"}, "no column 'who'"),
        (SAMPLES, {"column": "m", "weight_column": "m"}, "of their own"),
        ("event,m,prior\nA,1,1\nA,2,0\n", {}, "zero, the first on line 3"),
        ("event,m,prior\nA,1,1\nA,2,2\n", {"weight_column": "prior"}, "inverse"),
        ("event,m,q,prior\nA,1,1,1\nA,2,1,1\n", {"column": "m"}, "joint density.*flexbin prepare"),
        ("event,m,log_weight\nA,1,1\nA,2,1\n", {"column": "m"}, "not logarithms"),
        ("m\n1\n", {"injections": {"z": [1], "weight": [1]}}, "needs the events' column 'm'"),
        ("m\n1\n", {"injections": {"m": [1], "prior": [1]}}, "flexbin prepare"),
        ("m\n1\n", {"injections": {"m": [1, 2], "weight": [1, -1]}}, "injections: .* negative.* row 1"),
        ("m\n1\n", {"injections": ([1], [1]), "p_det": np.sqrt}, "not both"),
    ],
)
def test_refusals(write, content, options, message):
    with pytest.raises(FlexbinError, match=message):
        Catalogue.read(write(content), **options)


def test_dropped_rows_and_events_are_counted(write):
    catalogue = Catalogue.read(write(SAMPLES + "C,,1\nA,5,NA\n"), event_column="event", missing="drop")
    assert catalogue.values.tolist() == [1, 3, 2, 4]
    dropped, lost = catalogue.warnings
    assert "dropped 2 of 6 rows" in dropped and "line 6" in dropped and "'C'" in lost


@pytest.mark.parametrize(
    "columns, warning, settled_by",
    [
        ({"name": ["a"] * 6, "m": range(6)}, "although 'name' repeats", ""),
        ({"event": [1, 2, 2, 3], "m": range(4)}, "fewer than 5", "event"),
    ],
)
def test_doubtful_grouping_is_reported(columns, warning, settled_by):
    assert warning in Catalogue.read(columns).warnings[0]
    assert not Catalogue.read(columns, event_column=settled_by).warnings


def test_names_that_differ_in_case_are_reported():
    assert "'gw1' and 'GW1'" in Catalogue.read({"event": ["gw1", "GW1"] * 5, "m": range(10)}).warnings[0]


def test_selection_inputs(write):
    events = {"m": [1.0]}
    for injections in (
        write("weight;z;M\n0,5;9;3\n2;9;1\n"),
        ([3, 1], [0.5, 2]),
        np.array([[3, 1], [0.5, 2]]),
    ):
        selection = Catalogue.read(events, injections=injections).selection
        assert (selection.values.tolist(), selection.weights.tolist()) == ([3, 1], [0.5, 2])
    selection = Catalogue.read(events, p_det=write("m:p_det\n3:0.5\n1:0.1\n"), delimiter=":").selection
    assert (selection.values.tolist(), selection.weights.tolist()) == ([1, 3], [0.1, 0.5])
    assert Catalogue.read(events, p_det=np.sqrt).selection is np.sqrt
    gappy = Catalogue.read(events, injections={"m": [1, 2], "weight": [1, None]}, missing="drop")
    assert "injections: dropped 1 of 2" in gappy.warnings[0]


def test_a_folder_has_one_event_a_file(write):
    write("M weight\n3 1\n", "run/b.1.txt")
    write("notes", "run/README.md")
    folder = write("m,weight\n1,2\n2,4\n", "run/a.csv").parent
    injections = write("m,weight\n1,1\n", "run/injections.csv")
    catalogue = Catalogue.read(folder, injections=injections)
    assert contents(catalogue) == [("a", [1, 2], [2, 4]), ("b.1", [3], [1])]
    with pytest.raises(FlexbinError, match="injections.csv does not look like"):
        Catalogue.read(folder)


@pytest.mark.parametrize(
    "name, content, message",
    [
        ("a.txt", "m\n1\n", "both be event 'a'"),
        ("b.csv", "z\n1\n", "not laid out like"),
        ("b.csv", "m,weight\n1,1\n", "not laid out like"),
        ("b.csv", "event,m\nB,1\nC,2\n", "several events"),
        ("b.csv", "", "b.csv is empty"),
    ],
)
def test_inconsistent_folders(write, name, content, message):
    write("m\n1\n", "run/a.csv")
    with pytest.raises(FlexbinError, match=message):
        Catalogue.read(write(content, f"run/{name}").parent)


def test_command_line_options(write):
    parser = argparse.ArgumentParser()
    add_table_options(parser)
    events, p_det = write("m:z\n1.500:1\n:2\n"), write("m:p_det\n0:0\n2000:0,5\n", "p.txt")
    options = "--column m --missing drop --resolution 10 --delimiter : --decimal , --encoding ascii"
    catalogue = catalogue_from(parser.parse_args([str(events), "--p-det", str(p_det), *options.split()]))
    assert (catalogue.values.tolist(), catalogue.resolution) == ([1500], 10)
    assert catalogue.selection.weights.tolist() == [0, 0.5]


def test_the_options_import_nothing_heavy():
    code = "import sys, flexbin.cli.table_options; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_real_tables(data_dir):
    coal = Catalogue.read(data_dir / "classic/coal.csv")
    assert (len(coal), coal.name, coal.values[0]) == (191, "date", 1851.2026009582478)
    folder = data_dir / "gwtc3"
    catalogue = Catalogue.read(folder / "events.csv", injections=folder / "injections.csv")
    plain = np.loadtxt(folder / "events.csv", delimiter=",", skiprows=1, usecols=(1, 2))
    np.testing.assert_array_equal(np.column_stack([catalogue.values, catalogue.weights]), plain)
    assert (len(catalogue), catalogue.selection.values.size, catalogue.warnings) == (69, 37_258, ())
    with pytest.raises(FlexbinError, match="flexbin prepare"):
        Catalogue.read(folder / "events_full.csv", column="mass_1_source")


@pytest.mark.parametrize("heading", ["EventType", "event_class", "n_events", "filter_name", "run_id"])
def test_a_category_is_not_taken_for_the_events_names(heading):
    assert not Catalogue.read({heading: ["a"] * 6 + ["b"] * 6, "m": range(12)}, column="m").warnings


@pytest.mark.parametrize("heading", ["label", "source", "planet_name", "EventID", "superevent"])
def test_an_unclear_heading_is_judged_by_its_rows(heading):
    def warned(labels, values):
        return bool(Catalogue.read({heading: labels, "m": values}).warnings)

    assert warned(["a"] * 10 + ["b"] * 10, [1, 2] * 10) and warned(["a", "b"] * 10, [1, 2] * 10)
    assert warned(["a", "b"] * 10, range(20)) == ("event" in heading.lower())


@pytest.mark.parametrize("other", ["radius_err", "Radius error", "e_radius", "radius_err1", "uncertainty", "mass_err"])
def test_a_column_of_errors_is_not_dropped_in_silence(other):
    table = {"radius": [1.1, 2.3, 3.2], other: [0.1, 0.2, 0.3]}
    found = Catalogue.read(table, column="radius").warnings
    assert any("taken to be exact" in text for text in found) == (other != "mass_err")
    assert not Catalogue.read(table, column="radius", ignore_columns=other).warnings
