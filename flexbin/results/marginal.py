"""One parameter of a joint fit, as a reconstruction of its own."""

from dataclasses import replace
from typing import Any

import numpy as np

from flexbin.core.intervals import span
from flexbin.core.validation import Array
from flexbin.data.catalogue import Catalogue, altered, declared_units
from flexbin.data.exposure import Exposure, exposure_of
from flexbin.data.joint_checks import column_of
from flexbin.data.joint_events import QUADRATURE, JointEvents, Points
from flexbin.data.selection import DetectionTable, Injections
from flexbin.grid.axis import cell_of
from flexbin.grid.joint_histograms import Conditions, JointHistograms
from flexbin.grid.sums import sums_between
from flexbin.results.fitted import Fitted, events_of, histograms_of
from flexbin.results.reconstruction import Reconstruction
from flexbin.results.units import units_of

_TYPICAL_DRAWS = 12
_OF_THE_WHOLE = ("parameter", "rate", "rate_unit", QUADRATURE)  # assumptions that do not hold of one parameter


def marginal_of(joint: Fitted[JointHistograms, JointEvents], a: int, where: Conditions) -> Reconstruction:
    """Its draws are exact. Its events and selection are those of the whole fit, reduced under a typical population."""
    draws, events = histograms_of(joint), events_of(joint)
    axis, names = draws.domain.axes[a], draws.domain.names
    few, own = draws.thinned(_TYPICAL_DRAWS), draws.marginal(a, where)
    catalogue, exposure = _reduced(few, events, a)
    nodes = draws.lattice(a)
    seen = sums_between(exposure.in_cells(axis, nodes), *np.searchsorted(nodes, [own.lower, own.upper]))
    detections = own.heights * seen
    own = replace(own, detections=detections, assigned=own.shares(detections) * events.n_events)
    settings: dict[str, Any] = joint.settings | {
        "bounds": [axis.low, axis.high],
        "scale": axis.scale,
        "resolution": catalogue.resolution,
    }
    settings |= {"conditions": {names[b]: list(ends) for b, ends in where.items()}}
    settings["units"] = units_of(joint).holding(settings["conditions"])._asdict()
    diagnostics = joint.diagnostics | {"probes": joint.diagnostics["probes"][names[a]]}
    if errors := diagnostics.pop("monte_carlo_error", None):  # it was measured for the marginals alone
        diagnostics |= {} if where else {"monte_carlo_error": {names[a]: errors[names[a]]}}
    if where:
        diagnostics["events_in_range"] = _events_in_range(draws, events, where)
    held = [
        f"{names[b]} at {low:.12g}" if low == high else f"{names[b]} from {span(low, high)}"
        for b, (low, high) in where.items()
    ]
    note = f"This is the {'conditional' if held else 'marginal'} of a fit to {', '.join(names)}"
    note += f", with {' and '.join(held)}." if held else "."
    note += " The trend gives nearly every lattice cell a height of its own, so its bins are those cells."
    records: dict[str, Any] = {"settings": settings, "diagnostics": diagnostics, "versions": joint.versions}
    return Reconstruction(own, catalogue, exposure, notes=(*joint.notes, note), warnings=joint.warnings, **records)


def _events_in_range(draws: JointHistograms, events: JointEvents, where: Conditions) -> int:
    """About how many events a conditional rests on. For a single value, those of its coarse cell and the next two."""
    inside = np.ones(events.n_events, dtype=bool)
    for b, (low, high) in where.items():
        if low == high:
            cuts, cell = draws.cuts[b], cell_of(draws.cuts[b], np.array([low]))[0]
            low, high = cuts[max(cell - 1, 0)], cuts[min(cell + 2, cuts.size - 1)]
        inside &= (events.typical[:, b] >= low) & (events.typical[:, b] <= high)
    return max(int(inside.sum()), 1)


def _reduced(few: JointHistograms, events: JointEvents, a: int) -> tuple[Catalogue, Exposure]:
    axis, whole = few.domain.axes[a], events.catalogue
    assumptions = {key: value for key, value in whole.assumptions.items() if key not in _OF_THE_WHOLE}
    catalogue = altered(column_of(whole, a), declared_units(whole)[a : a + 1], assumptions=assumptions)
    if catalogue.offsets is not None:
        samples = events.samples
        weights = np.maximum(_weights(few, samples, a), 1e-300)
        catalogue = altered(catalogue, values=samples.values[:, a].copy(), weights=weights, offsets=samples.offsets)
    if catalogue.selection is None:
        return catalogue, exposure_of(None, axis)
    injections = Injections(events.detections.values[:, a].copy(), _weights(few, events.detections, a))
    exposure = exposure_of(injections, axis)
    if events.detections.noisy:
        return altered(catalogue, selection=injections), exposure
    middles = np.r_[axis.low, (exposure.nodes[:-1] + exposure.nodes[1:]) / 2, axis.high]
    return altered(catalogue, selection=DetectionTable(middles, np.pad(exposure.levels, 1, "edge"))), exposure


def _weights(few: JointHistograms, points: Points, a: int) -> Array:
    """The points' weights, times the mean density of the other parameters given this one."""
    parts = np.array_split(points.values, 1 + len(points.values) // 100_000)
    given = np.concatenate([np.mean(few.rate(part) / few.marginals[a].rate(part[:, a]), axis=0) for part in parts])
    return points.weights * given / np.maximum(few.domain.axes[a].volume(points.values[:, a]), 1e-300)
