"""From a user's catalogue of several parameters to one that is safe to fit."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from flexbin.core.intervals import span
from flexbin.core.validation import choice
from flexbin.data.catalogue import Catalogue, altered, rounded_to, rounding_of, roundings_of
from flexbin.data.checked_events import axis_for, cosmology_for, rounding_warnings, settled, weight_share, within
from flexbin.data.joint_events import QUADRATURE, JointEvents
from flexbin.data.selection import Injections
from flexbin.errors import FlexbinError
from flexbin.grid.axis import end_spacings
from flexbin.grid.domain import Domain

_BLIND_EVENTS = 0.5  # events' worth of weight beyond the reach of the selection


def check_joint_events(
    catalogue: Catalogue, bounds: Any = None, *, scale: Any = "linear", outside: str = "error", cosmology: Any = None
) -> JointEvents:
    """`bounds` and `scale` map names to values, or list them in order. One scale serves every parameter."""
    names = catalogue.parameters
    choice("outside", outside, ("error", "drop"))
    ranges = by_parameter("bounds", bounds, names)
    scales = by_parameter("scale", dict.fromkeys(names, scale) if isinstance(scale, str) else scale, names)
    if scales.count("comoving") > 1:
        raise FlexbinError('Only a redshift can be comoving. Give the scales by name: {"redshift": "comoving"}.')
    cosmology = cosmology_for(catalogue, cosmology, "comoving" in scales)
    notes: list[str] = []
    warnings, axes, roundings = list(catalogue.warnings), [], []
    if "redshift" in names and "comoving" not in scales and catalogue.selection is not None:
        notes.append(
            "The redshift axis is not comoving, so rates are per unit of redshift and of detector time, and not per "
            'Gpc³. For those use --axis redshift=LO:HI:comoving (scale={"redshift": "comoving"} in Python).'
        )
    for a, name in enumerate(names):
        own_notes: list[str] = []
        own_warnings: list[str] = []
        try:
            column = settled(column_of(catalogue, a), own_warnings)
            axes.append(axis_for(column, ranges[a], scales[a] or "linear", cosmology, own_notes))
        except FlexbinError as error:
            raise FlexbinError(f"In {name}: {error}") from None
        roundings.append(rounding_of(column))
        notes += [f"In {name}: {text}" for text in own_notes]
        warnings += [f"In {name}: {text}" for text in own_warnings + rounding_warnings(column, axes[-1])]
    domain = Domain(names, tuple(axes))
    if any(roundings):
        steps = {name: r.step for name, r in zip(names, roundings, strict=True) if r and r.step}
        figures = {name: r.figures for name, r in zip(names, roundings, strict=True) if r and r.figures}
        catalogue = rounded_to(catalogue, steps or None, figures or None)
    box = ", ".join(f"{name} {span(axis.low, axis.high)}" for name, axis in zip(names, axes, strict=True))
    catalogue = within(catalogue, domain.holds(catalogue.values), f"the bounds ({box})", outside, notes, warnings)
    events = JointEvents(catalogue, domain, tuple(notes), ())
    if callable(catalogue.selection):  # points can be stored, where a function cannot
        found = events.detections
        selection = Injections(found.values, found.weights / np.maximum(domain.volume(found.values), 1e-300))
        assumptions = catalogue.assumptions | {QUADRATURE: True}
        events = replace(events, catalogue=altered(catalogue, selection=selection, assumptions=assumptions))
    return replace(events, warnings=(*warnings, *_blind_ranges(events)))


def joint_selected_by(events: JointEvents, p_det: Any) -> JointEvents:
    """The same events and domain, checked afresh under this selection."""
    domain = events.domain
    scale = [axis.scale for axis in domain.axes]
    catalogue = altered(events.catalogue, selection=p_det)
    return check_joint_events(catalogue, domain.bounds.tolist(), scale=scale, cosmology=domain.cosmology)


def by_parameter(what: str, given: Any, names: tuple[str, ...]) -> list[Any]:
    """One entry for each parameter; None where there is none."""
    if given is None:
        return [None] * len(names)
    if isinstance(given, Mapping):
        if unknown := [str(name) for name in given if name not in names]:
            raise FlexbinError(f"{what} names {', '.join(unknown)}, but the parameters are {', '.join(names)}.")
        return [given.get(name) for name in names]
    listed = list(given) if np.iterable(given) else []
    if len(listed) != len(names) or any(isinstance(one, Real) for one in listed):
        raise FlexbinError(f"Give {what} by name, for the parameters {', '.join(names)}, as a dictionary.")
    return listed


def column_of(catalogue: Catalogue, a: int) -> Catalogue:
    """One parameter's values and rounding. Its weights are still joint, so it is not for fitting as it is."""
    selection, rounding = catalogue.selection, roundings_of(catalogue)[a]
    found = (selection.values[:, a], selection.weights) if isinstance(selection, Injections) else None
    column = Catalogue(
        catalogue.values[:, a],
        resolution=rounding.step if rounding else None,
        significant_figures=rounding.figures if rounding else None,
        injections=found,
        name=catalogue.parameters[a],
    )
    return altered(column, weights=catalogue.weights, offsets=catalogue.offsets, event_names=catalogue.event_names)


def _blind_ranges(events: JointEvents) -> list[str]:
    """Refuse events beyond the selection's reach along any axis, and warn of bounds that go beyond it."""
    catalogue, domain = events.catalogue, events.domain
    if catalogue.selection is None:
        return []
    found, warnings = events.detections.values, []
    if len(found) < 2:
        raise FlexbinError(
            "There is no sensitivity anywhere in the bounds. Check that the selection is given in the same "
            "quantities and units as the events."
        )
    remedy = "Narrow the bounds to the range that the injections or p_det cover."
    inside = domain.holds(catalogue.values)
    for a, (name, axis) in enumerate(zip(domain.names, domain.axes, strict=True)):
        line = axis.drawn
        u = np.sort(line.to_u(found[:, a]))
        # Points stop a few spacings short of the limit they were drawn to; that sliver is not blind.
        reach = u[[0, -1]] + np.maximum(10 * end_spacings(u), 0.005 * np.ptp(line.ends)) * [-1, 1]
        gaps = [(axis.low, found[:, a].min())] * int(reach[0] > line.ends[0])
        gaps += [(found[:, a].max(), axis.high)] * int(reach[1] < line.ends[1])
        widest = int(np.argmax(np.diff(u)))
        around = np.diff(u[max(widest - 10, 0) : widest + 12])
        if around.max() > max(2 * (around.sum() - around.max()), 0.01 * np.ptp(line.ends)):
            gaps.append(tuple(line.to_x(u[widest : widest + 2])))
        for low, high in gaps:
            where = f"There is no sensitivity for {name} from {span(low, high, 4)}"
            x = catalogue.values[:, a]
            if (lost := weight_share(catalogue, inside & (x > low) & (x < high)).sum()) > _BLIND_EVENTS:
                raise FlexbinError(
                    f"{where}, yet {lost:.2g} events' worth of the data lies there, which no finite rate explains. "
                    + remedy
                )
            warnings.append(f"{where}. The rate there is unconstrained, and totals and marginals include it. {remedy}")
    return warnings
