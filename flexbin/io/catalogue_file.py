"""A catalogue in HDF5: a file of its own, or a group inside a reconstruction."""

import h5py

from flexbin.catalogue import Catalogue
from flexbin.errors import FlexbinError
from flexbin.io import container
from flexbin.io.atomic import PathName
from flexbin.io.checkpoint import digest
from flexbin.selection import DetectionTable, Injections

_SELECTIONS = {"injections": Injections, "p_det": DetectionTable}


def save_catalogue(catalogue: Catalogue, path: PathName, *, overwrite: bool = False) -> None:
    if callable(catalogue.selection):
        raise FlexbinError("A p_det function cannot be stored. Give it as a table: p_det=(x, p_det(x)).")
    with container.writing(path, "catalogue", overwrite=overwrite) as file:
        container.put_json(file, versions=container.package_versions())
        write_catalogue(file, catalogue)


def load_catalogue(path: PathName) -> Catalogue:
    with container.reading(path, "catalogue") as file:
        return read_catalogue(file)


def write_catalogue(parent: h5py.Group, catalogue: Catalogue) -> None:
    group = parent.create_group("catalogue")
    container.put_arrays(
        group, {"values": catalogue.values, "weights": catalogue.weights, "offsets": catalogue.offsets}
    )
    container.put_json(
        group,
        name=catalogue.name,
        resolution=catalogue.resolution,
        event_names=catalogue.event_names,
        assumptions=catalogue.assumptions,
        warnings=catalogue.warnings,
    )
    for name, kind in _SELECTIONS.items():
        if isinstance(catalogue.selection, kind):
            container.put_arrays(group.create_group(name), vars(catalogue.selection))


def read_catalogue(parent: h5py.Group) -> Catalogue:
    group = parent["catalogue"]
    selection = {name: (group[name]["values"][()], group[name]["weights"][()]) for name in _SELECTIONS if name in group}
    names = container.get_json(group, "event_names")
    return Catalogue(
        group["values"][()],
        resolution=container.get_json(group, "resolution"),
        name=container.get_json(group, "name"),
        **selection,
    )._replace(
        weights=container.get_array(group, "weights"),
        offsets=container.get_array(group, "offsets"),
        event_names=None if names is None else tuple(names),
        assumptions=container.get_json(group, "assumptions"),
        warnings=tuple(container.get_json(group, "warnings")),
    )


def catalogue_digest(catalogue: Catalogue) -> str:
    """A fingerprint of everything in a catalogue that can change a result."""
    selection = [getattr(catalogue.selection, name, None) for name in ("values", "weights")]
    return digest([catalogue.values, catalogue.weights, catalogue.offsets, *selection])
