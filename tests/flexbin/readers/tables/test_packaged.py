"""Excel, FITS and Parquet files."""

import sys

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, Table

from flexbin import Catalogue, FlexbinError

SAMPLES = pd.DataFrame({"event": ["007", "007", "b"], "m": [1.234, 1e-30, 3e22], "weight": [1, 2, 3]})
NEEDS = {"xlsx": "openpyxl", "fits": "astropy.io.fits", "fits.gz": "astropy.io.fits", "parquet": "pyarrow"}


def write(path, frame=SAMPLES):
    if path.suffix == ".xlsx":
        frame.to_excel(path, index=False)
    elif path.suffix == ".parquet":
        frame.to_parquet(path)
    else:
        Table({name: column.tolist() for name, column in frame.items()}).write(path)
    return path


def workbook(path, **sheets):
    with pd.ExcelWriter(path) as writer:
        for name, rows in sheets.items():
            pd.DataFrame([dict(enumerate(row)) for row in rows]).to_excel(
                writer, sheet_name=name, header=False, index=False
            )
    return path


@pytest.mark.parametrize("suffix", NEEDS)
def test_samples_and_injections_whatever_the_file_is_called(tmp_path, suffix):
    path = write(tmp_path / f"events.{suffix}").rename(tmp_path / "events")
    catalogue = Catalogue.read(path, event_column="event", injections=write(tmp_path / f"found.{suffix}"))
    assert (catalogue.event_names, catalogue.warnings) == (("007", "b"), ())
    for read in (catalogue, catalogue.selection):
        assert (read.values.tolist(), read.weights.tolist()) == (SAMPLES.m.tolist(), [1, 2, 3])
    with pytest.raises(FlexbinError, match="--delimiter.*is for text files"):
        Catalogue.read(path, delimiter=",")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("suffix", NEEDS)
def test_damage_and_a_missing_extra_are_named(tmp_path, monkeypatch, suffix):
    path = write(tmp_path / f"events.{suffix}", pd.DataFrame({"m": np.random.default_rng(1).random(2000)}))
    (cut := tmp_path / "cut").write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(FlexbinError, match="damaged"):
        Catalogue.read(cut)
    monkeypatch.setitem(sys.modules, NEEDS[suffix], None)
    with pytest.raises(FlexbinError, match=r"pip install.*\[(excel|fits|parquet)\]"):
        Catalogue.read(path)


def test_sheets_as_people_lay_them_out(tmp_path):
    titled = [[None, "Masses of stars"], [], [None, "name", "m"], [None, "a", 1.5], [None, "b", 2]]
    gappy = [["m"], [1.5], [None], ["#DIV/0!"], [2]]
    path = workbook(tmp_path / "a.xlsx", titled=titled, summed=[*titled, [None, "Total", 3.5]], gappy=gappy)
    assert Catalogue.read(f"{path}:Titled").values.tolist() == [1.5, 2]
    for sheet, message in [
        ("", "several tables.*'titled', 'summed', 'gappy'"),
        (":other", "no table 'other'"),
        (":summed", "line 6: the row 'Total'"),
        (":gappy", "missing.*line 4"),
    ]:
        with pytest.raises(FlexbinError, match=message):
            Catalogue.read(f"{path}{sheet}")
    assert "skipped 1 empty" in Catalogue.read(f"{path}:gappy", missing="drop").warnings[0]
    bare = workbook(tmp_path / "b.xlsx", empty=[], bare=[[1.5], [2]])
    assert Catalogue.read(bare).values.tolist() == [1.5, 2]


def test_extensions_nulls_and_units_of_fits(tmp_path):
    events = Table({"m": MaskedColumn([1, 2, 3], mask=[0, 1, 0], unit="solMass")}, meta={"EXTNAME": "EVENTS"})
    found = Table({"m": [1.0], "weight": [1.0]}, units={"m": "kg"})
    fits.HDUList([fits.PrimaryHDU(), *map(fits.table_to_hdu, (events, found))]).writeto(path := tmp_path / "a.fits")
    assert Catalogue.read(f"{path}:events", missing="drop").values.tolist() == [1, 3]
    with pytest.raises(FlexbinError, match="several tables.*'1' or 'EVENTS', '2'"):
        Catalogue.read(path)
    with pytest.raises(FlexbinError, match="solMass.*kg"):
        Catalogue.read(f"{path}:1", missing="drop", injections=f"{path}:2")
