"""Tables in .npy and HDF5 files."""

from numbers import Real
from pathlib import Path

import h5py
import numpy as np

from flexbin.core.labelled import name_key
from flexbin.core.units import unit_of
from flexbin.core.validation import Array, affordable
from flexbin.errors import FlexbinError
from flexbin.readers.tables.astropy_header import declared_units
from flexbin.readers.tables.memory import CAMPAIGN, ArrayTable, from_object, with_totals_repeated
from flexbin.readers.tables.table import Table, listing
from flexbin.storage.container import open_hdf5

_REMEDY = "Save only the columns and rows that you need."
_ASTROPY_HEADER = ".__table_column_meta__"
_NETCDF_DIMENSION = b"This is a netCDF dimension but not a netCDF variable"


def read_npy(path: Path) -> Table:
    try:
        # Mapping checks the declared shape against the file's size before anything is allocated.
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise FlexbinError(
            f"{path} is truncated, or holds Python objects, which flexbin never unpickles ({error}). "
            "Save it again as an array of numbers."
        ) from error
    affordable(str(path), array.size, _REMEDY)
    return from_object(np.array(array), str(path))


def read_hdf5(path: Path, inner: str | None) -> Table:
    """The dataset or group at `inner`, or else the file's only table."""
    try:
        with open_hdf5(path) as file:
            if inner is None or inner not in file:
                inner = _only_table(file, path, inner)
            return _read_node(file[inner], f"{path}:{inner}")
    except (OSError, KeyError, RuntimeError) as error:
        raise FlexbinError(
            f"{path} is truncated or damaged ({error}). Copy it again, or repeat the run that made it."
        ) from error


def _only_table(file: h5py.File, path: Path, wanted: str | None) -> str:
    found = ["/"] if _columns(file) else []

    def visit(name: str, node: h5py.Group | h5py.Dataset) -> None:
        if _columns(node) if isinstance(node, h5py.Group) else (node.ndim == 2 or node.dtype.names):
            found.append(name)

    file.visititems(visit)
    if wanted is None and len(found) == 1:
        return found[0]
    if not found:
        raise FlexbinError(f"{path} holds no table: neither a compound dataset nor a group of 1-D datasets.")
    problem = "holds several tables" if wanted is None else f"has nothing at {wanted!r}"
    raise FlexbinError(
        f"{path} {problem}. Choose one by adding it to the name, as in {path}:{found[0]}, from: "
        f"{listing(found)}. For gravitational-wave releases, use `flexbin prepare`."
    )


def _columns(group: h5py.Group) -> dict[str, h5py.Dataset]:
    return {
        name: node
        for name, node in group.items()
        if isinstance(node, h5py.Dataset)
        and node.ndim == 1
        and not node.dtype.names
        and not name.endswith(_ASTROPY_HEADER)
        and not _is_bare_dimension(node)
    }


def _is_bare_dimension(dataset: h5py.Dataset) -> bool:
    name = dataset.attrs.get("NAME")
    return isinstance(name, bytes) and name.startswith(_NETCDF_DIMENSION)


def _read_node(node: h5py.Group | h5py.Dataset, origin: str) -> Table:
    if isinstance(node, h5py.Dataset):
        affordable(origin, (node.size or 0) * len(node.dtype.names or "x"), _REMEDY)
        if node.ndim == 1 and not node.dtype.names:
            return _from_datasets(origin, {node.name.rpartition("/")[2]: node})
        table = from_object(_values(node), origin)
        if (header := node.parent.get(node.name + _ASTROPY_HEADER)) is not None:
            table.declare(declared_units(b"\n".join(header[()]).decode(errors="replace")))
        return table
    if "pandas_type" in node.attrs:
        raise FlexbinError(
            f"{origin} is in pandas' own HDF5 layout. Pass pandas.read_hdf(...) in Python, or save it as CSV."
        )
    columns = _columns(node)
    if "prior" in map(name_key, columns):  # a campaign's totals may be scalars
        totals = {name: one for name, one in node.items() if name_key(name) in CAMPAIGN}
        columns |= {name: one for name, one in totals.items() if isinstance(one, h5py.Dataset) and one.shape == ()}
    sizes = {column.size for name, column in columns.items() if column.size > 1 or name_key(name) not in CAMPAIGN}
    if len(sizes) > 1:
        raise FlexbinError(
            f"The datasets of {origin} differ in length, so they are not one table. Choose one by adding its "
            f"path to the file's name, from: {listing(column.name for column in columns.values())}."
        )
    affordable(origin, sum(column.size for column in columns.values()), _REMEDY)
    return _from_datasets(origin, columns)


def _from_datasets(origin: str, datasets: dict[str, h5py.Dataset]) -> Table:
    table = ArrayTable(origin, with_totals_repeated({name: _values(one) for name, one in datasets.items()}).items())
    table.declare({name: unit_of(dataset) for name, dataset in datasets.items()})
    return table


def _values(dataset: h5py.Dataset) -> Array:
    """With the nulls and the packing that netCDF, which is HDF5, declares in attributes."""
    values, attributes = np.asarray(dataset[()]), dataset.attrs
    if values.dtype.kind not in "fiu":
        return values
    nulls = [null for key in ("_FillValue", "missing_value") for null in np.ravel(attributes.get(key, []))]
    nulls = [values.dtype.type(null) if values.dtype.kind == "f" else null for null in nulls if isinstance(null, Real)]
    masked = np.ma.array(values, mask=np.isin(values, nulls))
    # Outside netCDF, which ties a variable to its dimensions, a scale factor may be the universe's.
    if "DIMENSION_LIST" in attributes and {"scale_factor", "add_offset"} & {*attributes}:
        return masked.astype(float) * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
    return masked
