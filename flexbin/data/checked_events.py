"""From a user's catalogue to one that is safe to fit: rounding, bounds and sensitivity."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexbin.core.intervals import told_apart
from flexbin.core.validation import Array, choice, limits
from flexbin.data.catalogue import Catalogue, altered, rounded_to, rounding_of
from flexbin.data.exposure import Exposure, detection_table, exposure_of
from flexbin.data.rounding import Rounding, infer_rounding
from flexbin.data.selection import Injections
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
        return rounding_of(self.catalogue)

    def selected_by(self, p_det: Callable[[Array], Any]) -> "CheckedEvents":
        """The same events and bounds, checked afresh under this selection."""
        axis = self.axis
        catalogue = altered(self.catalogue, selection=p_det)
        return check_events(catalogue, (axis.low, axis.high), scale=axis.scale, cosmology=axis.cosmology)


def check_events(
    data: Any,
    bounds: Any = None,
    *,
    scale: str = "linear",
    outside: str = "error",
    smooth: bool = True,
    cosmology: Any = None,
) -> CheckedEvents:
    catalogue = data if isinstance(data, Catalogue) else Catalogue(data)
    if catalogue.values.ndim > 1:
        raise FlexbinError(f"This takes events in one parameter, and these have {catalogue.values.shape[1]}.")
    choice("scale", scale, SCALES)
    choice("outside", outside, ("error", "drop"))
    notes: list[str] = []
    warnings = list(catalogue.warnings)
    catalogue = settled(catalogue, warnings)
    axis = axis_for(catalogue, bounds, scale, cosmology_for(catalogue, cosmology, scale == "comoving"), notes)
    span = f"the bounds ({', '.join(told_apart(axis.low, axis.high))})"
    catalogue = within(catalogue, axis.holds(catalogue.values), span, outside, notes, warnings)
    warnings += rounding_warnings(catalogue, axis)
    if catalogue.selection is not None and not isinstance(catalogue.selection, Injections):
        catalogue = altered(catalogue, selection=detection_table(catalogue.selection, axis, catalogue.values))
    exposure = exposure_of(catalogue.selection, axis, smooth=smooth)
    # Gaps between raw injections are noise, not blindness.
    _check_sensitivity(catalogue, axis, exposure if smooth else exposure_of(catalogue.selection, axis), warnings)
    return CheckedEvents(catalogue, axis, exposure, tuple(notes), tuple(warnings))


def settled(catalogue: Catalogue, warnings: list[str]) -> Catalogue:
    """With the rounding that its ties imply, if it was given none."""
    if catalogue.offsets is not None and rounding_of(catalogue) is not None:
        raise FlexbinError("resolution is for rounded values. Posterior samples carry their own errors.")
    if catalogue.offsets is None and rounding_of(catalogue) is None:
        return _with_rounding(catalogue, warnings)
    return catalogue


def has_volume_in_weights(catalogue: Catalogue) -> bool:
    """Files of format 1 do not say so, but theirs is in whenever they were prepared in redshift with injections."""
    assumed = catalogue.assumptions
    return bool(assumed.get("volume_in_weights", assumed.get("parameter") == "redshift" and assumed.get("injections")))


def cosmology_for(catalogue: Catalogue, given: Any, comoving: bool) -> Any:
    """That of a comoving axis: the one given, or else the one that the catalogue was prepared with."""
    if not comoving:
        if given is not None:
            raise FlexbinError("A cosmology concerns only a comoving axis. Leave it out, or make the redshift one.")
        return None
    from flexbin.grid.cosmology import as_cosmology

    if has_volume_in_weights(catalogue):
        raise FlexbinError(
            "This catalogue's weights hold the comoving volume already, so its rate is R(z) on a linear or log scale. "
            "Use one of those."
        )
    own = catalogue.assumptions.get("cosmology")
    cosmology = as_cosmology(own if given is None else given)
    z = np.array([0.1, 1.0, 3.0])
    if own is not None and not np.allclose(as_cosmology(own).volume_factor(z), cosmology.volume_factor(z), rtol=1e-4):
        raise FlexbinError("This catalogue's redshifts rest on another cosmology. Leave it out, or prepare them again.")
    return cosmology


def axis_for(catalogue: Catalogue, bounds: Any, scale: str, cosmology: Any, notes: list[str]) -> Axis:
    choice("scale", scale, SCALES)
    if bounds is None:
        bounds = _natural_bounds(catalogue, scale)
        notes.append(f"No bounds were given, so they were set from the data: {bounds[0]:.12g} to {bounds[1]:.12g}.")
    axis = Axis(*limits("bounds", bounds), scale, cosmology if scale == "comoving" else None)
    if scale == "log" and axis.low <= 0:
        raise FlexbinError(f"A histogram flat in ln x needs positive bounds, not {axis.low:g}.")
    if scale == "comoving" and not 0 <= axis.low < axis.high <= 100:
        raise FlexbinError(f"A comoving axis is a redshift, from 0 to 100 at most, not {axis.low:g} to {axis.high:g}.")
    if np.ptp(axis.ends) < 2**20 * np.spacing(np.abs(axis.ends).max()):
        raise FlexbinError(
            f"The range {axis.low!r} to {axis.high!r} is too narrow for floating-point numbers to "
            "resolve bins in it. Subtract a common offset from the values, or widen the bounds."
        )
    return axis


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
    return rounded_to(catalogue, rounding.step, rounding.figures)


def _natural_bounds(catalogue: Catalogue, scale: str) -> tuple[float, float]:
    x = np.sort(catalogue.values if catalogue.weights is None else catalogue.values[catalogue.weights > 0])
    rounding = rounding_of(catalogue)
    if x[0] == x[-1] and rounding is None:
        raise FlexbinError("Bounds cannot be chosen from a single value. Give --bounds (bounds= in Python).")
    if scale == "log" and x[0] <= 0:
        raise FlexbinError(f"A histogram flat in ln x needs positive values, and the least is {x[0]:g}.")
    # One local spacing past each end: no event sits on a bound, and no empty strip earns an edge.
    below, above = (x, x) if rounding is None else rounding.ends(x)
    margins = end_spacings(x)
    low, high = min(x[0] - margins[0], below[0]), max(x[-1] + margins[1], above[-1])
    if x[0] >= 0 and low <= 0:
        low = x[0] / 2 if scale == "log" else 0.0 if scale == "comoving" else min(0.0, below[0])
    selection = catalogue.selection
    if selection is not None and not callable(selection):
        known = selection.values[selection.weights > 0] if isinstance(selection, Injections) else selection.values
        low, high = max(low, known.min()), min(high, known.max())
        if low >= high:
            raise FlexbinError("The events and the selection do not overlap. Check their quantity and units.")
    return float(low), float(high)


def within(
    catalogue: Catalogue, inside: Array, span: str, outside: str, notes: list[str], warnings: list[str]
) -> Catalogue:
    """The events that have weight in the values that are `inside`. `span` names that range."""
    share = weight_share(catalogue, inside)
    lost = share == 0
    if lost.any():
        who = f"{lost.sum():,} of {lost.size:,} events lie wholly outside {span}: {_listed(catalogue, lost)}"
        if outside == "error" or lost.all():
            drop = "" if lost.all() else ', or leave those out with --outside drop (outside="drop" in Python)'
            raise FlexbinError(f"{who}. Widen the bounds{drop}.")
        warnings.append(f"{who}. They were dropped. Widen the bounds to keep them.")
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
    shown = [_shown(catalogue.values[i]) if names is None else f"event {names[i]}" for i in first]
    return ", ".join(shown) + (f" and {chosen.sum() - first.size:,} more" if chosen.sum() > first.size else "")


def _shown(value: Array) -> str:
    return f"{value:.12g}" if value.ndim == 0 else f"({', '.join(f'{part:.12g}' for part in value)})"


def _subset(catalogue: Catalogue, keep: Array) -> Catalogue:
    if catalogue.offsets is None or catalogue.weights is None or catalogue.event_names is None:
        return altered(catalogue, values=catalogue.values[keep])
    sizes = np.diff(catalogue.offsets)
    samples = np.repeat(keep, sizes)
    return altered(
        catalogue,
        values=catalogue.values[samples],
        weights=catalogue.weights[samples],
        offsets=np.concatenate([[0], np.cumsum(sizes[keep])]),
        event_names=tuple(name for name, kept in zip(catalogue.event_names, keep, strict=True) if kept),
    )


def rounding_warnings(catalogue: Catalogue, axis: Axis) -> list[str]:
    if (rounding := rounding_of(catalogue)) is None:
        return []
    low, high = rounding.ends(catalogue.values)
    cut = (np.maximum(axis.low - low, high - axis.high) > 0.01 * (high - low)) & axis.holds(catalogue.values)
    if cut.sum() > 0.5 * np.sqrt(catalogue.n_events):  # enough to move a fit by a good part of its error
        half = np.median(np.where(low < axis.low, catalogue.values - low, high - catalogue.values)[cut])
        return [
            f"A bound cuts the rounding interval of {cut.sum():,} events, which squeezes them into the part inside. "
            f"Unless true values cannot lie beyond it, move it out by half a step, {half:g}."
        ]
    return []


def _check_sensitivity(catalogue: Catalogue, axis: Axis, exposure: Exposure, warnings: list[str]) -> None:
    blind = exposure.blind_ranges()
    if blind.size == 0:
        return
    widest = blind[np.argsort(blind[:, 0] - blind[:, 1])[:2]]
    where = "There is no sensitivity " + " or ".join("from {} to {}".format(*told_apart(a, b)) for a, b in widest)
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
