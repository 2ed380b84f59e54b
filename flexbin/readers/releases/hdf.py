"""Reading other people's HDF5 files one field at a time."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.storage.container import open_hdf5

SUFFIXES = (".h5", ".hdf5", ".hdf")


def is_hdf5(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES or h5py.is_hdf5(path)


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    try:
        with open_hdf5(path) as file:
            yield file
    except FlexbinError:
        raise
    except PermissionError as error:
        raise FlexbinError(f"Cannot read {path}: permission denied.") from error
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise FlexbinError(f"{path} is truncated, damaged or not an HDF5 file ({error}). Download it again.") from error


def text(value: Any) -> str:
    """A string however it was stored: bytes or not, alone or in an array of one."""
    flat = np.ravel(value)
    item = flat[0] if flat.size else ""
    return item.decode(errors="replace") if isinstance(item, bytes) else str(item)


def names(node: h5py.Group | h5py.Dataset) -> list[str]:
    """The columns of a compound dataset, a group of datasets, or a matrix beside its column names."""
    if isinstance(node, h5py.Dataset):
        return list(node.dtype.names or ())
    if "parameter_names" in node:
        return [text(name) for name in node["parameter_names"][()]]
    return list(node)


def columns(node: h5py.Group | h5py.Dataset, wanted: Iterable[str]) -> dict[str, Array]:
    """Those of the wanted columns that exist. The others are never read."""
    available = names(node)
    present = [name for name in dict.fromkeys(wanted) if name in available]
    if isinstance(node, h5py.Dataset):
        rows = node.fields(present)[()] if present else {}
        return {name: np.asarray(rows[name], dtype=float) for name in present}
    if "parameter_names" in node:
        return {name: np.asarray(node["samples"][:, available.index(name)], dtype=float) for name in present}
    return {name: np.asarray(node[name][()], dtype=float) for name in present}
