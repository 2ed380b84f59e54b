"""Catalogues made from arrays, and their files."""

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexbin import Catalogue, FlexbinError
from flexbin.data.catalogue import altered
from flexbin.data.catalogue_file import write_catalogue
from flexbin.storage import container


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "catalogue.h5"
    Catalogue([1.0, 2.0], name="m").save(path)
    return path


def test_values_are_copied_and_frozen():
    values = np.array([1.0, 2.0])
    catalogue = Catalogue(values)
    values[0] = 9
    assert catalogue.values.tolist() == [1, 2] and not catalogue.values.flags.writeable


@pytest.mark.parametrize(
    "values, options, message",
    [
        ([], {}, "no events"),
        ([1, np.nan], {}, "index 1"),
        ([[1, 2], [3, 4]], {}, "one-dimensional"),
        (["a"], {}, "real numbers"),
        ([1j], {}, "real numbers"),
        (np.ma.array([1, 2], mask=[0, 1]), {}, "masked"),
        ([1], {"resolution": 0}, "above zero"),
        ([1], {"injections": "found.csv"}, "Catalogue.read"),
        ([1], {"injections": ([], [])}, "empty"),
        ([1], {"injections": ([1, 2], [1])}, "1 for 2"),
        ([1], {"p_det": ([1, 1], [0.1, 0.2])}, "only once"),
    ],
)
def test_bad_values_are_refused(values, options, message):
    with pytest.raises(FlexbinError, match=message):
        Catalogue(values, **options)


def test_named_weights_follow_their_events():
    catalogue = Catalogue.from_samples({"a": [1, 2], "b": [3]}, {"b": [6], "a": [4, 5]})
    assert [(x.tolist(), w.tolist()) for x, w in catalogue.events()] == [([1, 2], [4, 5]), ([3], [6])]
    assert (len(catalogue), catalogue.event_names) == (2, ("a", "b"))


@pytest.mark.parametrize(
    "samples, weights, message",
    [
        ([], None, "no events"),
        (3.0, None, "one array per event"),
        (pd.DataFrame([[1.0, 2.0]]), None, "Catalogue.read"),
        ({1: [1], "1": [2]}, None, "same name"),
        ({"a": []}, None, "a has no samples"),
        ({"a": [1]}, {"b": [1]}, "same events"),
        ([[1], [2]], [[1]], "same events"),
        ([[1, 2]], [[1, -1]], "negative"),
        ([[1, 2]], [[0, 0]], "all zero"),
    ],
)
def test_bad_samples_are_refused(samples, weights, message):
    with pytest.raises(FlexbinError, match=message):
        Catalogue.from_samples(samples, weights)


@given(
    st.dictionaries(st.text(), st.lists(st.floats(1e-300, 1e300), min_size=1), min_size=1, max_size=4),
    st.sampled_from(["injections", "p_det"]),
)
def test_a_saved_catalogue_loses_nothing(tmp_path_factory, samples, kind):
    path = tmp_path_factory.getbasetemp() / "round-trip.h5"
    original = Catalogue.from_samples(samples, samples, name="µ", **{kind: ([1, 2], [0.1, 0.3])})
    original = altered(original, warnings=("a doubt",), assumptions={"slope": 1.1})
    original.save(path, overwrite=True)
    restored = Catalogue.read(path)
    assert type(restored.selection) is type(original.selection)
    np.testing.assert_equal(vars(restored.selection), vars(original.selection))
    np.testing.assert_equal(vars(altered(restored, selection=None)), vars(altered(original, selection=None)))


def test_saving_refuses_to_lose_anything(saved):
    with pytest.raises(FlexbinError, match="--overwrite"):
        Catalogue([3.0]).save(saved)
    with pytest.raises(FlexbinError, match="function cannot be stored"):
        Catalogue([3.0], p_det=np.sqrt).save(saved, overwrite=True)
    assert Catalogue.read(saved).values.tolist() == [1, 2]


def test_options_apply_to_a_saved_catalogue(saved):
    catalogue = Catalogue.read(saved, column="m", resolution=0.5, injections={"m": [3], "weight": [4]})
    catalogue.save(saved, overwrite=True)
    restored = Catalogue.read(saved)
    assert (restored.resolution, restored.selection.weights.tolist()) == (0.5, [4])
    with pytest.raises(FlexbinError, match="already has its selection"):
        Catalogue.read(saved, p_det=np.sqrt)


@pytest.mark.parametrize("option", ["column", "event_column", "weight_column", "encoding", "decimal"])
def test_options_that_cannot_apply_are_refused(saved, option):
    with pytest.raises(FlexbinError, match=f"{option}= in Python"):
        Catalogue.read(saved, **{option: "z"})


def test_other_flexbin_files(tmp_path):
    for kind in ("reconstruction", "posterior"):
        with container.writing(tmp_path / kind, kind) as file:
            write_catalogue(file, Catalogue([4.0]))
    assert Catalogue.read(tmp_path / "reconstruction").values.tolist() == [4]
    with pytest.raises(FlexbinError, match="is a posterior"):
        Catalogue.read(tmp_path / "posterior")


def test_newer_and_truncated_files(saved):
    with h5py.File(saved, "a") as file:
        file.attrs["format_version"] = container.FORMAT_VERSION + 1
    with pytest.raises(FlexbinError, match="Upgrade flexbin"):
        Catalogue.read(saved)
    saved.write_bytes(saved.read_bytes()[:500])
    with pytest.raises(FlexbinError, match="truncated or damaged"):
        Catalogue.read(saved)
