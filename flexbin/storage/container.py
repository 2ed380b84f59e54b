"""The HDF5 envelope of every stored file: its kind, format version and package versions."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from itertools import product
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.storage.atomic import PathName, replacing

FORMAT_VERSION = 3
_OPENED_BY = {
    "catalogue": "flexbin.Catalogue.read or `flexbin fit`",
    "reconstruction": "flexbin.load, `flexbin summary` or `remap run`",
    "posterior": "remap.load or `remap plot`",
    "checkpoint": "the command that wrote it and --resume",
}


@cache
def package_versions() -> dict[str, str]:
    return {name: version(name) for name in ("flexbin", "eryn", "emcee", "numpy", "scipy", "numba")}


def open_hdf5(path: PathName) -> h5py.File:
    """Open any HDF5 file to read, whoever else has it open."""
    # Without a lock, a reader holds up no writer. But HDF5 refuses a file that this process has open in
    # another way, and does not say in which.
    for swmr, locking in product((False, True), (False, None, True, "best-effort")):
        try:
            return h5py.File(path, "r", locking=locking, swmr=swmr)
        except OSError as error:
            if "already open for write" in str(error):
                break
            if not re.search(r"locking.* match|SWMR.* not the same|unable to lock", str(error)):
                raise
    raise FlexbinError(
        f"{path} is open for writing in another program, or its writer was killed. Close it there, or copy it again."
    )


@contextmanager
def writing(path: PathName, kind: str, *, overwrite: bool = False) -> Iterator[h5py.File]:
    """Create a file of this kind, atomically."""
    # libver v110 gives the metadata checksums, so damage there is noticed on reading.
    with replacing(path, overwrite=overwrite) as scratch, h5py.File(scratch, "w", libver="v110") as file:
        file.attrs["format"] = f"flexbin.{kind}"
        file.attrs["format_version"] = FORMAT_VERSION
        yield file


@contextmanager
def reading(path: PathName, kind: str) -> Iterator[h5py.File]:
    """Open a file of this kind, or say whether it is missing, foreign, damaged or too new."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise FlexbinError(f"There is no file {path}. Check the name.")
    try:
        with open(path, "rb") as raw:
            start = raw.read(8)
        if not b"\x89HDF\r\n\x1a\n".startswith(start):
            raise FlexbinError(f"{path} is not a flexbin {kind}: it is not an HDF5 file. Check the name.")
        with open_hdf5(path) as file:
            _check_header(path, file, kind)
            yield file
    except PermissionError as error:
        raise FlexbinError(f"Cannot read {path}: permission denied.") from error
    except (OSError, KeyError, RuntimeError, json.JSONDecodeError) as error:
        raise FlexbinError(
            f"{path} is truncated or damaged ({error}). Copy it again, or repeat the run that made it."
        ) from error


def kind_of(path: PathName) -> str | None:
    """'catalogue', 'reconstruction' and so on; None for a file that is unreadable or not ours."""
    try:
        with open_hdf5(Path(path).expanduser()) as file:
            return _kind(file)
    except OSError:
        return None


def put_arrays(group: h5py.Group, arrays: Mapping[str, Array | None]) -> None:
    """Store the arrays that are not None, compressed and with a checksum."""
    for name, array in arrays.items():
        if array is not None:
            packing = {"compression": "gzip", "compression_opts": 1, "shuffle": True, "fletcher32": True}
            group.create_dataset(name, data=array, **(packing if np.ndim(array) and array.size else {}))


def get_array(group: h5py.Group, name: str) -> Array | None:
    return group[name][()] if name in group else None


def as_json(item: Any) -> str:
    return json.dumps(item, default=lambda value: value.tolist())


def put_json(group: h5py.Group, **items: Any) -> None:
    """Store each item as an attribute holding JSON text."""
    for name, item in items.items():
        group.attrs[name] = as_json(item)


def get_json(group: h5py.Group, name: str) -> Any:
    return json.loads(group.attrs[name])


def _kind(file: h5py.File) -> str | None:
    label = file.attrs.get("format")
    return label.removeprefix("flexbin.") if isinstance(label, str) and label.startswith("flexbin.") else None


def _check_header(path: Path, file: h5py.File, kind: str) -> None:
    found = _kind(file)
    if found is None:
        raise FlexbinError(f"{path} is not a flexbin {kind}: another program wrote it. Check the name.")
    if file.attrs["format_version"] > FORMAT_VERSION:
        raise FlexbinError(
            f"{path} has format version {file.attrs['format_version']}, newer than this flexbin reads "
            f"({FORMAT_VERSION}). Upgrade flexbin."
        )
    if found != kind:
        raise FlexbinError(
            f"{path} is a {found}, not a {kind}. Open it with {_OPENED_BY.get(found, 'a newer flexbin')}."
        )
