"""Recognises the file that `remap` was given."""

from collections.abc import Sequence
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from flexbin.errors import FlexbinError
from flexbin.shared.data import Catalogue
from flexbin.shared.files import PathName, kind_of, load_catalogue, open_hdf5
from flexbin.shared.results import Reconstruction, load
from remap.sources.draws import Draws


def read_source(name: PathName, columns: Sequence[str] | None = None) -> Reconstruction | Catalogue | Draws:
    """A popsummary file's grid can be chosen as `file.h5:key`. With `columns`, it may be a table of events."""
    path = Path(name).expanduser()
    if columns and not _is_stored(path):
        return Catalogue.read(name, column=list(columns))
    stem, _, key = str(path).rpartition(":")
    if not path.exists() and Path(stem).is_file():
        return Draws.from_popsummary(stem, key)
    if path.suffix.lower() == ".json":
        return Draws.from_figaro(path)
    if path.suffix.lower() == ".npz":
        return _read_arrays(path)
    if path.suffix.lower() in (".pkl", ".pickle"):
        raise FlexbinError(f"{path} is a pickle, which could run any code. Have FIGARO save JSON instead.")
    if kind_of(path) == "catalogue":
        return load_catalogue(path)
    if _is_popsummary(path):
        return Draws.from_popsummary(path)
    if path.is_file() and not _is_stored(path) and path.suffix.lower() not in (".h5", ".hdf5"):
        raise FlexbinError(
            f"{path} is not a flexbin reconstruction or catalogue. If it is a table of events, name each parameter "
            "with --axis NAME=LO:HI (a dictionary as bounds= in Python)."
        )
    return load(path)


def _is_stored(path: Path) -> bool:
    return path.is_file() and kind_of(path) is not None


def _is_popsummary(path: Path) -> bool:
    try:
        with open_hdf5(path) as file:
            return "posterior/rates_on_grids" in file or ("posterior" in file and "prior" in file)
    except OSError:
        return False  # `load` says what is wrong with it


def _read_arrays(path: Path) -> Draws:
    try:
        with np.load(path, allow_pickle=False) as arrays:
            x, densities = arrays["x"], arrays["densities"]
    except (OSError, KeyError, ValueError, EOFError, BadZipFile) as error:
        raise FlexbinError(
            f"{path} must hold the arrays x and densities, as np.savez writes them ({error})."
        ) from error
    return Draws.from_grid(x, densities)
