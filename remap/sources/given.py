"""From whatever was passed as the data to a `Source`."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from flexbin.errors import FlexbinError
from flexbin.shared.data import Catalogue, as_catalogue, check_events, check_joint_events
from flexbin.shared.results import JointReconstruction, Reconstruction, events_of
from remap.sources.draws import Draws, densities_of
from remap.sources.files import read_source
from remap.sources.source import Source, of_the_events


def as_source(
    data: Any, bounds: Any = None, *, evolving: bool = False, by_position: bool = False, **layout: Any
) -> Source:
    """`layout` may have a catalogue's scale, outside and cosmology. With `evolving`, a redshift is comoving.

    The parameters take the order of the bounds, unless a model reads a catalogue's columns `by_position`.
    """
    layout = {name: value for name, value in layout.items() if value is not None}
    names = list(bounds) if isinstance(bounds, Mapping) else None
    if isinstance(data, str | os.PathLike):
        data = read_source(data, names)
    asked = names
    if by_position and isinstance(data, Catalogue) and names and {*names} <= {*data.parameters}:
        # A model of x gets the catalogue's columns in its own order, so lists that follow the bounds are named first.
        if isinstance(scale := layout.get("scale"), list | tuple) and len(scale) == len(names):
            layout["scale"] = dict(zip(names, scale, strict=True))
        names = [name for name in data.parameters if name in names]
    if isinstance(data, Catalogue) or _is_list_of_numbers(data) or _is_table(data, names):
        source = _from_events(as_catalogue(data, names), bounds, evolving, layout)
        if names != asked and source.joint is not None:
            order = (
                f"The model gets the columns of x in the catalogue's order, {', '.join(source.names)}, and not in "
                "that of the bounds. List the bounds in that order too."
            )
            source = replace(source, joint=replace(source.joint, warnings=(*source.joint.warnings, order)))
        given = [
            name for name in getattr(data, "parameters", None) or getattr(data, "keys", tuple)() if name in source.names
        ]
        return replace(source, reordered=len(given) > 1 and tuple(given) != source.names)
    if layout:
        raise FlexbinError(f"{' and '.join(layout)} can be set only for a catalogue. A fit keeps its own: omit that.")
    if isinstance(data, Source):
        return data
    if isinstance(data, Reconstruction):
        _confirm_bounds(bounds, {data.catalogue.name: data.bounds})
        return Source(reconstruction=data)
    if isinstance(data, JointReconstruction):
        _confirm_bounds(bounds, data.bounds)
        events = replace(events_of(data), warnings=of_the_events(data.warnings))
        return Source(joint=events, joint_reconstruction=data)
    if isinstance(data, tuple) and len(data) == 2 and all(isinstance(part, np.ndarray | list | tuple) for part in data):
        data = Draws.from_grid(*data)
    if names:
        raise FlexbinError("Other people's draws have no names for their parameters. Give the bounds in order.")
    if isinstance(data, Draws):
        return Source(foreign=densities_of(data, bounds))
    return Source(foreign=densities_of(Draws.from_functions(data, bounds)))


def _from_events(catalogue: Catalogue, bounds: Any, evolving: bool, layout: dict[str, Any]) -> Source:
    names, scale = catalogue.parameters, layout.get("scale", {})
    if len(names) == 1:
        if isinstance(scale, Mapping):
            if unknown := [str(name) for name in scale if name not in names]:
                raise FlexbinError(f"scale names {', '.join(unknown)}, but the only parameter is {names[0]}.")
            layout["scale"] = scale.get(names[0], "linear")
        bounds = bounds[names[0]] if isinstance(bounds, Mapping) else bounds
        return Source(checked=check_events(catalogue, bounds, **layout))
    if evolving and "redshift" in names and isinstance(scale, Mapping) and "comoving" not in scale.values():
        layout["scale"] = {"redshift": "comoving", **scale}
    p_det = catalogue.selection if callable(catalogue.selection) else None
    return Source(joint=check_joint_events(catalogue, bounds, **layout), p_det=p_det)


def _confirm_bounds(bounds: Any, own: Mapping[str, Any]) -> None:
    if isinstance(bounds, Mapping):
        same = all(name in own and np.array_equal(pair, own[name]) for name, pair in bounds.items())
        same &= len(bounds) == len(own)
    else:
        same = bounds is None or np.array_equal(np.ravel(bounds), np.ravel(list(own.values())))
    if not same:
        shown = own if len(own) > 1 else next(iter(own.values()))
        raise FlexbinError(f"The reconstruction's bounds are {shown}. To change them, fit again.")


def _is_table(data: Any, names: list[str] | None) -> bool:
    if isinstance(data, Mapping) or hasattr(data, "columns") or getattr(getattr(data, "dtype", None), "names", None):
        return True
    return names is not None and isinstance(data, np.ndarray | list)


def _is_list_of_numbers(data: Any) -> bool:
    if isinstance(data, list | tuple):
        return all(isinstance(item, int | float) for item in data)
    return getattr(data, "ndim", None) == 1 and np.asarray(data).dtype.kind in "fiu"
