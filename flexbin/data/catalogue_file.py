"""A catalogue in HDF5: a file of its own, or a group inside a reconstruction."""

from typing import Any

import h5py
import numpy as np

from flexbin.data.catalogue import Catalogue, altered, declared_units
from flexbin.data.selection import DetectionGrid, DetectionTable, Injections
from flexbin.errors import FlexbinError
from flexbin.storage import container
from flexbin.storage.atomic import PathName
from flexbin.storage.checkpoint import digest

_SELECTIONS = {"injections": Injections, "p_det": DetectionTable}
_GRID = "p_det_grid"
_FIGURES = "significant_figures"  # absent from format version 1


def save_catalogue(catalogue: Catalogue, path: PathName, *, overwrite: bool = False) -> None:
    with container.writing(path, "catalogue", overwrite=overwrite) as file:
        container.put_json(file, versions=container.package_versions())
        write_catalogue(file, catalogue)


def load_catalogue(path: PathName) -> Catalogue:
    with container.reading(path, "catalogue") as file:
        return read_catalogue(file)


def write_catalogue(parent: h5py.Group, catalogue: Catalogue) -> None:
    if callable(catalogue.selection) and not isinstance(catalogue.selection, DetectionGrid):
        raise FlexbinError("A p_det function cannot be stored. Give it as a table: p_det=(x, p_det(x)).")
    group = parent.create_group("catalogue")
    container.put_arrays(
        group, {"values": catalogue.values, "weights": catalogue.weights, "offsets": catalogue.offsets}
    )
    container.put_json(
        group,
        name=catalogue.name,
        resolution=catalogue.resolution,
        significant_figures=catalogue.significant_figures,
        event_names=catalogue.event_names,
        assumptions=catalogue.assumptions,
        warnings=catalogue.warnings,
    )
    if len(catalogue.parameters) > 1:
        container.put_json(group, parameters=catalogue.parameters)
    if any(units := declared_units(catalogue)):
        container.put_json(group, units=units)
    if isinstance(grid := catalogue.selection, DetectionGrid):
        nodes = {f"nodes_{i}": along for i, along in enumerate(grid.nodes)}
        container.put_arrays(group.create_group(_GRID), {**nodes, "probabilities": grid.probabilities})
    for name, kind in _SELECTIONS.items():
        if isinstance(catalogue.selection, kind):
            container.put_arrays(group.create_group(name), vars(catalogue.selection))


def read_catalogue(parent: h5py.Group) -> Catalogue:
    group = parent["catalogue"]
    parameters = container.get_json(group, "parameters") if "parameters" in group.attrs else None
    selection: dict[str, Any] = {
        name: (group[name]["values"][()], group[name]["weights"][()]) for name in _SELECTIONS if name in group
    }
    if parameters and _GRID in group:
        nodes = tuple(group[_GRID][f"nodes_{i}"][()] for i in range(len(parameters)))
        selection["p_det"] = DetectionGrid(tuple(parameters), nodes, group[_GRID]["probabilities"][()])
    names = container.get_json(group, "event_names")
    units = container.get_json(group, "units") if "units" in group.attrs else [""] * len(parameters or "x")
    catalogue = Catalogue(
        group["values"][()],
        resolution=container.get_json(group, "resolution"),
        significant_figures=container.get_json(group, _FIGURES) if _FIGURES in group.attrs else None,
        name="x" if parameters else container.get_json(group, "name"),
        parameters=parameters,
        **selection,
    )
    return altered(
        catalogue,
        units,
        weights=container.get_array(group, "weights"),
        offsets=container.get_array(group, "offsets"),
        event_names=None if names is None else tuple(names),
        assumptions=container.get_json(group, "assumptions"),
        warnings=tuple(container.get_json(group, "warnings")),
    )


def catalogue_digest(catalogue: Catalogue) -> str:
    """A fingerprint of a catalogue's data. An even step is left out, so that it matches those in stored files."""
    selection = [getattr(catalogue.selection, name, None) for name in ("values", "weights")]
    if isinstance(catalogue.selection, DetectionGrid):
        selection = [*catalogue.selection.nodes, np.ascontiguousarray(catalogue.selection.probabilities)]
    figures = catalogue.significant_figures
    if len(catalogue.parameters) > 1:
        text = container.as_json([catalogue.parameters, catalogue.resolution, figures])
        rounding = [np.frombuffer(text.encode(), dtype=np.uint8)]
    else:
        rounding = [] if figures is None else [np.array([figures, catalogue.resolution or 0])]
    return digest([catalogue.values, catalogue.weights, catalogue.offsets, *selection, *rounding])
