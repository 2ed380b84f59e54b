"""From a user's catalogue to one that is safe to fit: rounding, bounds and sensitivity."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexbin.core.validation import Array, choice, limits
from flexbin.data.catalogue import Catalogue
from flexbin.data.exposure import CELLS, Exposure, exposure_of
from flexbin.data.rounding import Rounding, infer_rounding
from flexbin.data.selection import Injections, tabulate
from flexbin.errors import FlexbinError
from flexbin.grid.axis import SCALES, Axis, end_spacings

_MUCH_OUTSIDE = 0.5  # of an event's weight
_BLIND_EVENTS = 0.05  # events' worth of weight where nothing can be detected


@dataclass(frozen=True, eq=False)
class CheckedEvents:
    """A catalogue within its bounds, with what was decided (`notes`) and what is doubtful (`warnings`)."""

    catalogue: Catalogue
    axis: Axis
    exposure: Exposure
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def rounding(self) -> Rounding | None:
        return self.catalogue._rounding

    def selected_by(self, p_det: Callable[[Array], Any]) -> "CheckedEvents":
        """The same events and bounds, checked afresh under this selection."""
        axis = self.axis
        return check_events(self.catalogue._replace(selection=p_det), (axis.low, axis.high), scale=axis.scale)


def check_events(
    data: Any, bounds: Any = None, *, scale: str = "linear", outside: str = "error", smooth: bool = True
) -> CheckedEvents:
    catalogue = data if isinstance(data, Catalogue) else Catalogue(data)
    choice("scale", scale, SCALES)
    choice("outside", outside, ("error", "drop"))
    if catalogue.offsets is not None and catalogue._rounding is not None:
        raise FlexbinError("resolution is for rounded values. Posterior samples carry their own errors.")
    notes: list[str] = []
    warnings = list(catalogue.warnings)
    if catalogue.offsets is None and catalogue._rounding is None:
        catalogue = _with_rounding(catalogue, warnings)
    if bounds is None:
        bounds = _natural_bounds(catalogue, scale)
        notes.append(f"No bounds were given, so they were set from the data: {bounds[0]:.12g} to {bounds[1]:.12g}.")
    axis = Axis(*limits("bounds", bounds), scale)
    if scale == "log" and axis.low <= 0:
        raise FlexbinError(f"A histogram flat in ln x needs positive bounds, not {axis.low:g}.")
    if np.ptp(axis.ends) < 2**20 * np.spacing(np.abs(axis.ends).max()):
        raise FlexbinError(
            f"The range {axis.low!r} to {axis.high!r} is too narrow for floating-point numbers to "
            "resolve bins in it. Subtract a common offset from the values, or widen the bounds."
        )
    catalogue = _within(catalogue, axis, outside, notes, warnings)
    _check_rounding(catalogue, axis, warnings)
    if callable(catalogue.selection):
        catalogue = catalogue._replace(selection=tabulate(catalogue.selection, axis.grid(CELLS)))
    exposure = exposure_of(catalogue.selection, axis, smooth=smooth)
    # Gaps between raw injections are noise, not blindness.
    _check_sensitivity(catalogue, axis, exposure if smooth else exposure_of(catalogue.selection, axis), warnings)
    return CheckedEvents(catalogue, axis, exposure, tuple(notes), tuple(warnings))


def weight_share(catalogue: Catalogue, chosen: Array) -> Array:
    """For each event, the share of its weight in the `chosen` samples."""
    if catalogue.offsets is None or catalogue.weights is None:
        return chosen.astype(float)
    starts = catalogue.offsets[:-1]
    return np.add.reduceat(catalogue.weights * chosen, starts) / np.add.reduceat(catalogue.weights, starts)


def _with_rounding(catalogue: Catalogue, warnings: list[str]) -> Catalogue:
    found = infer_rounding(catalogue.values)
    if found is None:
        return catalogue
    rounding, tied = found
    warnings.append(
        f"{tied:,} of {catalogue.n_events:,} values are tied, so all are treated as rounded to "
        f"{'' if rounding.figures else 'a resolution of '}{rounding}. If that is wrong, set --resolution or "
        "--significant-figures (resolution= or significant_figures= in Python)."
    )
    return catalogue._rounded(rounding.step, rounding.figures)


def _natural_bounds(catalogue: Catalogue, scale: str) -> tuple[float, float]:
    x = np.sort(catalogue.values if catalogue.weights is None else catalogue.values[catalogue.weights > 0])
    if x[0] == x[-1] and catalogue._rounding is None:
        raise FlexbinError("Bounds cannot be chosen from a single value. Give --bounds (bounds= in Python).")
    if scale == "log" and x[0] <= 0:
        raise FlexbinError(f"A histogram flat in ln x needs positive values, and the least is {x[0]:g}.")
    # One local spacing past each end: no event sits on a bound, and no empty strip earns an edge.
    below, above = (x, x) if catalogue._rounding is None else catalogue._rounding.ends(x)
    margins = end_spacings(x)
    low, high = min(x[0] - margins[0], below[0]), max(x[-1] + margins[1], above[-1])
    if x[0] >= 0 and low <= 0:
        low = x[0] / 2 if scale == "log" else min(0.0, below[0])
    selection = catalogue.selection
    if selection is not None and not callable(selection):
        known = selection.values[selection.weights > 0] if isinstance(selection, Injections) else selection.values
        low, high = max(low, known.min()), min(high, known.max())
        if low >= high:
            raise FlexbinError("The events and the selection do not overlap. Check their quantity and units.")
    return float(low), float(high)


def _within(catalogue: Catalogue, axis: Axis, outside: str, notes: list[str], warnings: list[str]) -> Catalogue:
    share = weight_share(catalogue, axis.holds(catalogue.values))
    lost = share == 0
    span = f"the bounds ({axis.low:g}, {axis.high:g})"
    if lost.any():
        who = f"{lost.sum():,} of {lost.size:,} events lie wholly outside {span}: {_listed(catalogue, lost)}"
        if outside == "error" or lost.all():
            drop = "" if lost.all() else ', or leave those out with --outside drop (outside="drop" in Python)'
            raise FlexbinError(f"{who}. Widen the bounds{drop}.")
        warnings.append(f"{who}. They were dropped.")
        catalogue, share = _subset(catalogue, ~lost), share[~lost]
    if (share < _MUCH_OUTSIDE).any():
        warnings.append(
            f"Most of the weight of {_listed(catalogue, share < _MUCH_OUTSIDE)} lies outside {span}. "
            "The fit takes every event to lie inside; widen the bounds if that is wrong."
        )
    elif share.min() < 0.99:
        notes.append(
            f"Up to {1 - share.min():.0%} of the weight of {_listed(catalogue, share < 0.99)} lies "
            f"outside {span}. The fit takes every event to lie inside."
        )
    return catalogue


def _listed(catalogue: Catalogue, chosen: Array) -> str:
    first = np.flatnonzero(chosen)[:4]
    names = catalogue.event_names
    shown = [f"{catalogue.values[i]:g}" if names is None else f"event {names[i]}" for i in first]
    return ", ".join(shown) + (f" and {chosen.sum() - first.size:,} more" if chosen.sum() > first.size else "")


def _subset(catalogue: Catalogue, keep: Array) -> Catalogue:
    if catalogue.offsets is None or catalogue.weights is None or catalogue.event_names is None:
        return catalogue._replace(values=catalogue.values[keep])
    sizes = np.diff(catalogue.offsets)
    samples = np.repeat(keep, sizes)
    return catalogue._replace(
        values=catalogue.values[samples],
        weights=catalogue.weights[samples],
        offsets=np.concatenate([[0], np.cumsum(sizes[keep])]),
        event_names=tuple(name for name, kept in zip(catalogue.event_names, keep, strict=True) if kept),
    )


def _check_rounding(catalogue: Catalogue, axis: Axis, warnings: list[str]) -> None:
    if catalogue._rounding is None:
        return
    low, high = catalogue._rounding.ends(catalogue.values)
    cut = np.maximum(axis.low - low, high - axis.high) > 0.01 * (high - low)
    if cut.sum() > 0.5 * np.sqrt(catalogue.n_events):  # enough to move a fit by a good part of its error
        half = np.median(np.where(low < axis.low, catalogue.values - low, high - catalogue.values)[cut])
        warnings.append(
            f"A bound cuts the rounding interval of {cut.sum():,} events, which squeezes them into the part inside. "
            f"Unless true values cannot lie beyond it, move it out by half a step, {half:g}."
        )


def _check_sensitivity(catalogue: Catalogue, axis: Axis, exposure: Exposure, warnings: list[str]) -> None:
    blind = exposure.blind_ranges()
    if blind.size == 0:
        return
    widest = blind[np.argsort(blind[:, 0] - blind[:, 1])[:2]]
    where = "There is no sensitivity " + " or ".join(f"from {a:.6g} to {b:.6g}" for a, b in widest)
    remedy = "Narrow the bounds to the range that the injections or p_det cover."
    unseen = axis.holds(catalogue.values) & (exposure.at(catalogue.values) == 0)
    events = weight_share(catalogue, unseen).sum()
    if events > _BLIND_EVENTS:
        raise FlexbinError(
            f"{where}, yet {events:.2g} events' worth of the data lies there, which no finite rate explains. {remedy}"
        )
    warnings.append(
        f"{where}. The rate there is unconstrained, and the total rate and the normalised density include it. {remedy}"
    )
