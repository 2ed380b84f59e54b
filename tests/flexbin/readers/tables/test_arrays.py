"""Tables in binary files and in memory."""

import h5py
import numpy as np
import pandas as pd
import pytest

from flexbin import Catalogue, FlexbinError
from flexbin.readers.tables import read_table

RECORDS = np.array([(b"A", 1.5), (b"B", 0.1)], dtype=[("event", "S4"), ("mass", ">f8")])


def assert_holds_records(source):
    table = read_table(source)
    assert table.numbers("mass").tolist() == [1.5, 0.1]
    assert table.labels("event").tolist() == ["A", "B"]


def test_tables_in_memory():
    columns = {"event": ["A", "B"], "mass": [1.5, 0.1]}
    frame = pd.DataFrame(columns)
    indexed = frame.set_index("event")
    for source in (columns, RECORDS, frame, frame.astype(str), frame.convert_dtypes(), indexed, indexed.mass):
        assert_holds_records(source)


def test_npy(tmp_path):
    path = tmp_path / "table.npy"
    np.save(path, RECORDS)
    assert_holds_records(path)
    np.save(path, [[1, 2], [3, 4], [5, 6]])
    assert read_table(path).numbers("col2").tolist() == [2, 4, 6]
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(FlexbinError, match="truncated"):
        read_table(path)
    np.save(path, np.array([1.0, None]))
    with pytest.raises(FlexbinError, match="never unpickles"):
        read_table(path)


def test_hdf5(tmp_path):
    path = tmp_path / "tables.h5"
    with h5py.File(path, "w") as file:
        file["run/records"] = RECORDS
    assert_holds_records(path)
    with h5py.File(path, "a") as file:
        file["columns/event"], file["columns/mass"] = ["A", "B"], [1.5, 0.1]
        file["ragged/a"], file["ragged/b"] = [1.0], [1.0, 2.0]
    assert_holds_records(f"{path}:columns")
    assert_holds_records(f"{path}:/run/records")
    assert read_table(f"{path}:ragged/b").numbers("b").tolist() == [1, 2]
    for inner, message in [
        ("", "several tables.*'run/records'"),
        (":x", "nothing at"),
        (":ragged", "length"),
    ]:
        with pytest.raises(FlexbinError, match=message):
            read_table(f"{path}{inner}")


def test_an_oversized_dataset_is_refused_before_reading(tmp_path):
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("x", shape=(10**11,), dtype=float, chunks=(1000,))
    with pytest.raises(FlexbinError, match="the limit is"):
        read_table(tmp_path / "huge.h5")


def test_masked_and_nullable_values_are_missing():
    masked = np.ma.array([1, 99], mask=[False, True])
    for column in (masked, pd.Series([1, None], dtype="Int64"), [1, None], ["1", ""]):
        np.testing.assert_array_equal(read_table({"x": column}).numbers("x"), [1, np.nan])


def test_astropy_masks_and_units():
    tables = pytest.importorskip("astropy.table")
    for kind in (tables.Table, tables.QTable):
        events = kind({"m": tables.MaskedColumn([1.0, 99.0, 3.0], mask=[False, True, False], unit="kg")})
        assert Catalogue.read(events, missing="drop").values.tolist() == [1, 3]
        injections = kind({"m": [1000.0], "weight": [1.0]}, units={"m": "g"})
        with pytest.raises(FlexbinError, match="in kg .* in g"):
            Catalogue.read(events, injections=injections, missing="drop")


@pytest.mark.parametrize(
    "source, message",
    [
        ({"x": [1, 2], "y": [1]}, "equal length"),
        ({"x": [[1, 2], [3, 4]]}, "from_samples"),
        ({"x": [[1, 2], [3]]}, "from_samples"),
        ({"x": [1j]}, "complex"),
        ({"x": [True]}, "bool"),
        (pd.DataFrame({"x": pd.to_datetime(["2020-01-01"])}), "datetime"),
        ({"x": ["1", "two"]}, "row 1 .*'two'"),
        ({}, "no columns"),
        (3.5, "from a float"),
        ("absent.csv", "no file absent.csv"),
    ],
)
def test_refusals(source, message):
    with pytest.raises(FlexbinError, match=message):
        read_table(source).numbers("x")


def test_text_options_are_refused_for_arrays():
    with pytest.raises(FlexbinError, match="--decimal"):
        read_table(RECORDS, decimal=",")
