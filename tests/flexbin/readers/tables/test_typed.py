"""A typed file's values, nulls and identifiers arrive as they were stored."""

import h5py
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, QTable, Table
from astropy.units import Unit

from flexbin import Catalogue, FlexbinError
from flexbin.readers.tables import read_table

LONG = [2**60 + 1, 2**60 + 2]  # equal as floats


def fits_column(path, form, cells, **cards):
    """A one-column table whose bytes are written here, and not by astropy."""
    is_ascii = isinstance(cells, list)
    data = "".join(cells).encode() if is_ascii else cells.tobytes()
    header = {"XTENSION": "TABLE" if is_ascii else "BINTABLE", "BITPIX": 8, "NAXIS": 2}
    header |= {"NAXIS1": len(data) // len(cells), "NAXIS2": len(cells), "PCOUNT": 0, "GCOUNT": 1, "TFIELDS": 1}
    header |= {"TTYPE1": "x", "TFORM1": form} | ({"TBCOL1": 1} if is_ascii else {})
    header |= {f"{key}1": value for key, value in cards.items()}
    headers = fits.PrimaryHDU().header.tostring() + fits.Header(header).tostring()
    path.write_bytes(headers.encode() + data.ljust(2880, b" " if is_ascii else b"\0"))
    return read_table(path)


@pytest.mark.filterwarnings("ignore::astropy.io.fits.verify.VerifyWarning")
@pytest.mark.parametrize(
    "form, cells, cards, right",
    [
        ("I", np.array([4, -1, -4], ">i2"), {"TNULL": -1, "TSCAL": 0.5, "TZERO": 1}, [3, np.nan, -1]),
        ("I", np.array([-32768, 0], ">i2"), {"TNULL": -32768, "TZERO": 32768}, [np.nan, 32768]),
        ("I", np.array([32767, -1], ">i2"), {"TNULL": 32767, "TZERO": 32768}, [np.nan, 32767]),
        ("E", np.array([-999, 1.5, np.nan], ">f4"), {"TNULL": -999}, [np.nan, 1.5, np.nan]),
        ("I3", ["  0", "   ", "  7"], {}, [0, np.nan, 7]),
        ("I3", ["  0", "-99", "  7"], {"TNULL": "-99", "TSCAL": 2, "TZERO": 1}, [1, np.nan, 15]),
        ("F5.2", [" 1.25", "NaN  ", "  125", "    *"], {"TNULL": "*"}, [1.25, np.nan, 1.25, np.nan]),
        ("E15.9", ["1.234567891D+40"], {}, [1.234567891e40]),
    ],
)
def test_fits_nulls_and_scaling(tmp_path, form, cells, cards, right):
    np.testing.assert_array_equal(fits_column(tmp_path / "t.fits", form, cells, **cards).numbers("x"), right)


def test_fits_names_and_bad_cells(tmp_path):
    path = tmp_path / "t.fits"
    assert fits_column(path, "4A", np.array([b"a\0zz", b"a   ", b""], "S4")).labels("x").tolist() == ["a", "a", ""]
    assert fits_column(path, "I19", [*map(str, LONG)]).labels("x").tolist() == [*map(str, LONG)]
    with pytest.raises(FlexbinError, match="row 1 .*'oops'"):
        fits_column(path, "F4.1", [" 1.5", "oops"]).numbers("x")


@pytest.mark.parametrize("kind", [Table, QTable])
@pytest.mark.parametrize(
    "name, options",
    [
        ("t.parquet", {}),
        ("t.h5", {"path": "t", "serialize_meta": True}),
        ("t.fits", {}),
        ("t.fits", {"serialize_method": "data_mask"}),
        ("t.ecsv", {}),
        ("t.ecsv", {"serialize_method": "data_mask"}),
    ],
)
def test_masks_and_units_that_astropy_writes(tmp_path, kind, name, options):
    columns = {
        "m": MaskedColumn([1.5, -999, 3], mask=[0, 1, 0], unit="km / s", description="long, " * 30),
        "n": MaskedColumn(np.array([1, 2, 3], "u2"), mask=[0, 0, 1]),
        "event": MaskedColumn(["a", "b", "c"], mask=[1, 0, 0]),
    }
    kind(columns).write(tmp_path / name, **options)
    table = read_table(tmp_path / name)
    np.testing.assert_array_equal([table.numbers("m"), table.numbers("n")], [[1.5, np.nan, 3], [1, 2, np.nan]])
    assert table.labels("event").tolist() == ["", "b", "c"]
    assert table.numeric_columns() == ["m", "n"]
    assert {name: Unit(unit) for name, unit in table.units.items()} == {"m": Unit("km / s")}


def test_long_identifiers_beside_a_null(tmp_path):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    events = [*LONG, None]
    parquet.write_table(arrow.table({"event": events}), tmp_path / "arrow.parquet")
    nullable = pd.DataFrame({"event": pd.array(events, dtype="Int64")})
    nullable.to_parquet(tmp_path / "pandas.parquet")
    for source in (*tmp_path.iterdir(), nullable, {"event": pd.Series(pd.Categorical(events))}, {"event": events}):
        assert read_table(source).labels("event").tolist() == [*map(str, LONG), ""]
    assert read_table({"event": [*LONG, np.nan]}).labels("event").tolist() == [*map(str, LONG), ""]


def test_what_stands_for_no_name():
    assert Catalogue.read({"event": ["NA", "NA", "b"], "m": [1, 2, 3]}).event_names == ("NA", "b")
    for nothing in ("None", "<NA>", "--", None):
        with pytest.raises(FlexbinError, match="missing.*'event'"):
            Catalogue.read({"event": ["a", "a", nothing], "m": [1, 2, 3]})


def test_nulls_packing_and_totals_in_hdf5(tmp_path):
    with h5py.File(path := tmp_path / "t.h5", "w") as file:
        file["plain/m"], file["plain/a"] = np.array([1, -9.9], "f4"), [1.0, 2.0]
        file["plain/m"].attrs["missing_value"], file["plain/a"].attrs["scale_factor"] = -9.9, 0.5
        for name, values in {"m": [1, 2], "prior": [1, 2], "total_generated": [10], "analysis_time_yr": 5}.items():
            file[f"found/{name}"] = values
    table = read_table(f"{path}:plain")
    np.testing.assert_array_equal([table.numbers("m"), table.numbers("a")], [[1, np.nan], [1, 2]])
    assert Catalogue.read({"m": [1]}, injections=f"{path}:found").selection.weights.tolist() == [0.5, 0.25]

    xr = pytest.importorskip("xarray")
    packing = {"dtype": "i2", "scale_factor": 0.5, "add_offset": 100, "_FillValue": -1}
    data = xr.Dataset({"m": ("row", [101.5, np.nan, 90], {"units": "kg"})})
    data.to_netcdf(path := tmp_path / "t.nc", engine="h5netcdf", encoding={"m": packing})
    table = read_table(path)
    assert (table.columns, table.units) == (("m",), {"m": "kg"})
    np.testing.assert_array_equal(table.numbers("m"), [101.5, np.nan, 90])


def test_a_sheets_numbers_and_numbered_names(tmp_path):
    def read(rows, **options):
        pd.DataFrame(rows).to_excel(path := tmp_path / "t.xlsx", header=False, index=False)
        return Catalogue.read(path, column="x", **options)

    numbered = read([["name", "x"], ["#1", 1.5], ["b", 2.5], ["#3", 3.5], ["#Total", 7.5]])
    assert (numbered.values.tolist(), numbered.warnings) == ([1.5, 2.5, 3.5], ())
    assert "skipped 1" in read([["name", "x"], ["#a", 1.5], ["b", 2.5]]).warnings[0]
    mixed = [["x"], [1.234], ["2,5"], [12.567]]
    for options in ({}, {"decimal": ","}):
        assert read(mixed, **options).values.tolist() == [1.234, 2.5, 12.567]
    with pytest.raises(FlexbinError, match="line 3.*could be 1.234 or 1234.*decimal"):
        read(doubtful := [["x"], [1.234], ["1,234"]])
    assert read(doubtful, decimal=".").values.tolist() == [1.234, 1234]
