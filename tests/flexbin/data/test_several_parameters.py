"""Catalogues in several parameters, from every kind of input."""

import argparse

import numpy as np
import pandas as pd
import pytest
from hypothesis import given as for_any
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from flexbin import Catalogue, FlexbinError
from flexbin.cli.table_options import add_table_options, catalogue_from
from flexbin.data.catalogue import as_catalogue, rounded_to, roundings_of
from flexbin.data.catalogue_file import catalogue_digest
from flexbin.data.checked_events import check_events
from flexbin.data.rounding import Rounding
from flexbin.storage.checkpoint import digest

_RNG = np.random.default_rng(0)
EXACT = pd.DataFrame(_RNG.random((12, 3)), columns=[*"abc"])
SAMPLES = EXACT.assign(event=np.repeat(["one", "two"], [5, 7]), prior=_RNG.uniform(1, 2, 12))
FOUND = pd.DataFrame(_RNG.random((9, 4)), columns=[*"cab", "prior"]).assign(total_generated=50, analysis_time_yr=2.0)
WEIGHTS = 2 / (50 * FOUND.prior.to_numpy())
GRID = pd.DataFrame([(a, b, c) for a in (0, 1) for b in (0, 0.3, 1) for c in (0, 0.2, 0.5, 1)], columns=[*"abc"])


def p_det(x):
    return x[:, 0] * (1 + x[:, 1]) + 3 * x[:, 2]  # multilinear, so that a grid holds it exactly


GRID = GRID.assign(p_det=p_det(GRID.to_numpy())).sample(frac=1, random_state=0)


def as_kind(frame, kind):
    if kind == "astropy":
        return pytest.importorskip("astropy.table").Table.from_pandas(frame)
    return {"frame": frame, "dict": frame.to_dict("list"), "records": frame.to_records(index=False)}[kind]


def assert_is_the_example(catalogue, names="abc"):
    assert catalogue.parameters == tuple(names) and catalogue.event_names == ("one", "two") and not catalogue.warnings
    assert_array_equal(catalogue.offsets, [0, 5, 12])
    assert_array_equal(catalogue.values, SAMPLES[[*names]])
    assert_allclose(catalogue.weights, 1 / SAMPLES.prior)
    assert_array_equal(catalogue.selection.values, FOUND[[*names]])
    assert_allclose(catalogue.selection.weights, WEIGHTS)


@pytest.mark.parametrize("kind", ["frame", "dict", "records", "astropy"])
def test_tables_in_memory(kind):
    exact = Catalogue(as_kind(EXACT, kind))
    assert (exact.parameters, len(exact), exact.weights) == (("a", "b", "c"), 12, None)
    assert_array_equal(exact.values, EXACT)
    assert_array_equal(as_catalogue(as_kind(EXACT, kind), ["c"]).values, EXACT.c)
    samples, found = as_kind(SAMPLES, kind), as_kind(FOUND, kind)
    assert_is_the_example(Catalogue(samples, injections=found))
    assert_is_the_example(Catalogue.read(samples, injections=found))
    assert_is_the_example(Catalogue.read(samples, column=[*"bca"], injections=found), "bca")
    one, two = SAMPLES[:5][[*"abc", "prior"]], SAMPLES[5:][["prior", *"cba"]]
    events = {"one": as_kind(one, kind), "two": as_kind(two, kind)}
    assert_is_the_example(Catalogue.from_samples(events, injections=(as_kind(FOUND[[*"cba"]], kind), WEIGHTS)))
    assert_array_equal(as_catalogue(events, [*"cab"]).values, SAMPLES[[*"cab"]])


@for_any(*(st.permutations([*names]) for names in (SAMPLES, FOUND, "abc", "abc")))
def test_no_order_of_columns_matters(in_events, in_injections, first, second):
    catalogue = Catalogue(SAMPLES[in_events], injections=FOUND[in_injections], parameters=first)
    assert_is_the_example(as_catalogue(catalogue, second), second)


def test_arrays_labels_and_totals_given_once():
    x, w = EXACT.to_numpy(), 1 / SAMPLES.prior
    pair = FOUND[[*"abc"]].to_numpy(), WEIGHTS
    events, weights = {"one": x[:5], "two": x[5:]}, {"two": w[5:], "one": w[:5]}
    assert_is_the_example(Catalogue.from_samples(events, weights, injections=pair, parameters=[*"abc"]))
    events, weights = {"one": EXACT[:5], "two": dict(EXACT[5:])}, {"one": w[:5][::-1], "two": w[5:][::-1]}
    pair = FOUND[[*"cab"]], pd.Series(WEIGHTS)[::-1]
    assert_is_the_example(Catalogue.from_samples(events, weights, injections=pair))
    assert_is_the_example(Catalogue(SAMPLES, injections={**FOUND, "total_generated": 50, "analysis_time_yr": 2}))
    assert as_catalogue(x, [*"xyz"]).parameters == ("x", "y", "z")
    assert as_catalogue({"height": [1, 2], "weight": [3, 4]}, ["weight", "height"]).values.tolist() == [[3, 1], [4, 2]]


def test_files_folders_and_saved_catalogues(tmp_path):
    SAMPLES.to_csv(events := tmp_path / "events.csv.gz")
    FOUND.rename(columns=str.upper).to_csv(found := tmp_path / "found.tsv", sep="\t", index=False)
    assert_is_the_example(catalogue := Catalogue.read(events, injections=found))
    (folder := tmp_path / "events").mkdir()
    SAMPLES[:5].drop(columns="event").to_csv(folder / "one.csv", index=False)
    np.save(folder / "two.npy", SAMPLES[5:][["prior", *"cba"]].to_records(index=False))
    assert_is_the_example(Catalogue.read(folder, injections=found))
    assert_is_the_example(Catalogue.read(folder, column=[*"cab"], injections=found), "cab")
    catalogue.save(saved := tmp_path / "saved.h5")
    assert catalogue_digest(Catalogue.read(saved)) == catalogue_digest(catalogue)
    assert_is_the_example(Catalogue.read(saved, column=[*"bca"]), "bca")
    for column in ("a", ["a", "b"]):
        with pytest.raises(FlexbinError, match="'c' cannot be left out.*marginal"):
            Catalogue.read(saved, column=column)


@pytest.mark.parametrize("given", [p_det, GRID, (GRID[[*"abc"]].to_numpy(), GRID.p_det)])
def test_p_det_follows_the_order_of_the_parameters(given, tmp_path):
    turned = as_catalogue(Catalogue(EXACT, p_det=given, resolution={"a": 0.1}), [*"bca"])
    if given is p_det:
        with pytest.raises(FlexbinError, match="function cannot be stored"):
            turned.save(tmp_path / "c.h5")
        assert not [*tmp_path.iterdir()]
    else:
        turned.save(tmp_path / "c.h5")
        before, turned = catalogue_digest(turned), Catalogue.read(tmp_path / "c.h5")
        assert catalogue_digest(turned) == before
        with pytest.raises(FlexbinError, match="covers 0 to 1 in 'c'"):
            turned.selection(np.array([[0.5, 1.1, 0.5]]))
    assert_allclose(turned.selection(turned.values), p_det(EXACT.to_numpy()))
    assert roundings_of(turned) == (None, None, Rounding(0.1))


def test_rounding_by_name():
    catalogue = Catalogue(EXACT, resolution={"a": 0.1, "b": 1}, significant_figures={"b": 2})
    assert roundings_of(catalogue) == (Rounding(0.1), Rounding(1, 2), None)
    assert roundings_of(rounded_to(catalogue, None, {"a": 3})) == (Rounding(None, 3), Rounding(1, 2), None)
    assert roundings_of(Catalogue(EXACT, resolution=0.5)) == (Rounding(0.5),) * 3
    single = as_catalogue(catalogue, ["b"])
    assert (single.name, single.resolution, single.significant_figures, single.values.ndim) == ("b", 1, 2, 1)


def test_the_digest_tells_catalogues_apart_and_is_as_stored_in_one_dimension():
    catalogues = [
        Catalogue(EXACT),
        Catalogue(EXACT.to_numpy(), parameters=[*"bac"]),
        Catalogue(EXACT, resolution={"a": 0.1}),
        Catalogue(EXACT, resolution={"b": 0.1}),
        Catalogue(EXACT, p_det=GRID),
        Catalogue(EXACT, p_det=GRID.assign(p_det=1.0)),
        Catalogue(EXACT, injections=FOUND),
    ]
    assert len(set(map(catalogue_digest, catalogues))) == len(catalogues)
    assert catalogue_digest(as_catalogue(Catalogue(EXACT), ["a"])) == digest(
        [EXACT.a.to_numpy(), None, None, None, None]
    )


def test_injections_with_a_prior_in_one_dimension():
    found = Catalogue.read(EXACT, column="a", injections=FOUND.drop(columns=[*"bc"])).selection
    assert_array_equal(found.values, FOUND.a)
    assert_allclose(found.weights, WEIGHTS)


def test_columns_that_are_not_parameters():
    events, found = SAMPLES.assign(log_likelihood=EXACT.a, snr=EXACT.b), FOUND.assign(far_gstlal=0.1, run=[*range(9)])
    with pytest.raises(FlexbinError, match="also covers 'snr',.*--ignore-column"):
        Catalogue.read(events, column=[*"abc"])
    with pytest.raises(FlexbinError, match="also covers 'run',"):
        Catalogue.read(events, injections=found, ignore_columns="snr")
    assert_is_the_example(Catalogue.read(events, injections=found, ignore_columns=["SNR", "run"]))


def test_weights_beside_parameters_that_are_left_out():
    events, found = SAMPLES.rename(columns={"prior": "weight"}), FOUND[[*"abc"]].assign(weight=1.0)
    assert not Catalogue.read(events, column="a", injections=found[["a", "weight"]]).warnings
    assert "also covers 'b', 'c'" in Catalogue.read(events, column="a", injections=found).warnings[0]
    assert len(Catalogue.read(events, column=[*"ab"], injections=found).warnings) == 2
    assert not Catalogue.read(events, column=[*"ab"], injections=found, ignore_columns="c").warnings
    assert "were not used" in Catalogue(EXACT, injections=FOUND.assign(weight=1.0)).warnings[0]
    assert as_catalogue(Catalogue(SAMPLES.drop(columns="prior")), ["b"]).values.shape == (12,)


def test_options_together_on_the_command_line(tmp_path):
    EXACT.assign(a=[np.nan, *EXACT.a[1:]]).to_csv(tmp_path / "e.csv", sep=";", decimal=",")
    FOUND.assign(snr=FOUND.a, b=[np.nan, *FOUND.b[1:]]).to_csv(tmp_path / "i.csv", sep=";", decimal=",")
    add_table_options(parser := argparse.ArgumentParser())
    flags = "--missing drop --decimal , --ignore-column snr --resolution a=0.1 --resolution c=2 --significant-figures 3"
    args = parser.parse_args([str(tmp_path / "e.csv"), "--injections", str(tmp_path / "i.csv"), *flags.split()])
    catalogue = catalogue_from(args, [*"cba"])
    assert roundings_of(catalogue) == (Rounding(2, 3), Rounding(None, 3), Rounding(0.1, 3))
    assert_array_equal(catalogue.values, EXACT[[*"cba"]][1:])
    assert_allclose(catalogue.selection.weights, WEIGHTS[1:])
    assert len(catalogue.warnings) == 2
    with pytest.raises(FlexbinError, match="Leave out --column"):
        catalogue_from(parser.parse_args(["e.csv", "--column", "a"]), [*"ab"])
    with pytest.raises(SystemExit):
        parser.parse_args(["e.csv", "--resolution", "1", "--resolution", "a=1"])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Catalogue.read("absent.csv", column=[*"abcdefghijklm"]), "limit is 12"),
        (lambda: Catalogue(dict.fromkeys("abcdefghijklm", [1, 2])), "limit is 12"),
        (lambda: Catalogue.read(EXACT, column=[*"aA"]), "named twice"),
        (lambda: Catalogue.read(EXACT, column={*"ab"}), "list of strings"),
        (lambda: Catalogue.read(EXACT, column=[*"az"]), "no column 'z'"),
        (lambda: Catalogue.read(EXACT, column="a", ignore_columns="z"), "No table .* 'z'"),
        (lambda: Catalogue.read(SAMPLES, ignore_columns="prior"), "cannot be ignored"),
        (lambda: Catalogue({"a": [1, 2], "b": [1]}), "equal length"),
        (lambda: Catalogue({"a": [1, 2], "b": [1, np.nan]}), "row 1 .* column 'b'"),
        (lambda: Catalogue([[1, 2], [3, np.inf]], parameters=[*"ab"]), "in 'b'.*infinite"),
        (lambda: Catalogue(EXACT.to_numpy().T, parameters=[*"abc"]), r"shape \(3, 12\)"),
        (lambda: Catalogue(EXACT, name="m"), "single parameter"),
        (lambda: Catalogue(EXACT, resolution={"z": 1}), "no parameter 'z'"),
        (lambda: Catalogue(EXACT, resolution={"a": -1}), "above zero"),
        (lambda: Catalogue(SAMPLES, resolution={"a": 1}), "posterior samples"),
        (lambda: as_catalogue(SAMPLES, [*"ab"]), "joint density that also covers 'c'.*marginal"),
        (lambda: as_catalogue([{"a": 1, "b": 2}, {"a": 3, "b": 4}]), "DataFrame"),
        (lambda: Catalogue(EXACT[[*"ab"]], injections=FOUND), "also covers 'c'"),
        (lambda: Catalogue.read(EXACT, column="a", injections=FOUND), "also covers 'c', 'b'"),
        (lambda: Catalogue(EXACT[[*"ab"]], injections=(FOUND[[*"abc"]], WEIGHTS)), "has 'c' and the events do not"),
        (lambda: Catalogue(EXACT, injections=FOUND.drop(columns="b")), "needs the events' columns"),
        (lambda: Catalogue(EXACT, injections=FOUND.drop(columns="total_generated")), "or else 'prior'"),
        (lambda: Catalogue(EXACT, injections=FOUND.assign(total_generated=5)), "fewer than its 9 rows"),
        (lambda: Catalogue(EXACT, injections=FOUND.assign(analysis_time_yr=FOUND.a)), "same on every row"),
        (lambda: Catalogue(EXACT, injections=FOUND.assign(prior=0.0)), "are zero"),
        (lambda: Catalogue(EXACT, injections=FOUND.assign(mixture_weight=0.5)), "Fold it into 'prior'"),
        (lambda: Catalogue(EXACT, injections=FOUND.assign(found=FOUND.a > 0.5)), "only the found"),
        (lambda: Catalogue(EXACT, injections=FOUND.assign(far=[0.1] * 8 + [np.inf])), "only the found"),
        (lambda: Catalogue(EXACT, injections=FOUND, p_det=p_det), "not both"),
        (lambda: Catalogue(EXACT, p_det=GRID[1:]), "every combination"),
        (lambda: Catalogue(EXACT, p_det=GRID.iloc[[1, *range(1, 24)]]), "every combination"),
        (lambda: as_catalogue(Catalogue(EXACT, p_det=p_det), [*"ab"]), "cannot be left out"),
        (lambda: Catalogue.from_samples([EXACT, EXACT[[*"ab"]]]), "not laid out like"),
        (lambda: Catalogue.from_samples([EXACT, EXACT.to_numpy()]), "no named columns"),
        (lambda: Catalogue.from_samples([EXACT.assign(prior=1.0)], [np.ones(12)]), "Keep only one"),
        (lambda: Catalogue.from_samples([EXACT.assign(log_weight=1.0)]), "not logarithms"),
        (lambda: check_events(Catalogue(EXACT), (0, 1)), "one parameter"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(FlexbinError, match=message):
        make()


def test_units_must_agree():
    units = pytest.importorskip("astropy.units")
    metres, kilometres = ({"a": [1.0], "b": [1.0] * unit} for unit in (units.m, units.km))
    with pytest.raises(FlexbinError, match="in m .* in km"):
        Catalogue.from_samples([metres, kilometres])
    with pytest.raises(FlexbinError, match="in m .* in km"):
        Catalogue(metres, injections=kilometres | {"weight": [1.0]})
