"""What the methods need of the data, whatever their kind."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from flexbin.core.validation import Array, choice
from flexbin.errors import FlexbinError
from flexbin.shared.data import (
    Catalogue,
    CheckedEvents,
    JointEvents,
    detection_probability,
    has_volume_in_weights,
    joint_selected_by,
)
from flexbin.shared.files import catalogue_digest, digest
from flexbin.shared.grid import Axis, Domain, as_cosmology, evenly
from flexbin.shared.results import Reconstruction, events_of, histograms_of
from flexbin.shared.units import Units, catalogue_units, units_of
from remap.integration.grid import Cells
from remap.models.user_function import evaluate
from remap.sources.densities import Densities
from remap.sources.histograms import OfHistograms

_FROM_THE_FIT = "From the fit: "
FULL_BINS = "prior holds the rate down"
_OTHERS_FIXED = (
    "A marginal's events and selection hold the other parameters' population fixed, so this is too sure of itself. "
    "For final figures, use a model of all the parameters on the joint fit."
)
# Files keep warnings as bare text, so a phrase marks each that is about the histogram and not the events.
_OF_THE_HISTOGRAM = (
    "The fit has not converged",
    "The fit does not give back its events",
    "of the draws have max_bins",
    FULL_BINS,
    "The Monte Carlo variance of ln L",
    "The Monte Carlo error is large",
    "The terms against noise pressed",
    "The guard against Monte Carlo spikes is off",
    "of the fitted rate lies where",
    "fall in bins narrower than",
    "cells is too coarse",
    "cap on the Monte Carlo variance",
)


@dataclass(frozen=True, eq=False)
class Source:
    """Exactly one of the first four is set. `joint_reconstruction` goes with `joint`, if those events were fitted."""

    reconstruction: Reconstruction | None = None
    checked: CheckedEvents | None = None
    foreign: Densities | None = None
    joint: JointEvents | None = None
    joint_reconstruction: Any = None
    p_det: Any = None  # the function that `joint`'s points stand for, if it is still known
    reordered: bool = False  # whether the bounds put the data's columns in another order

    def require_one_parameter(self) -> None:
        if self.joint is not None:
            working = '"direct"' if self.joint_reconstruction is None else '"nearest" or "direct"'
            raise FlexbinError(
                f"This method works in one parameter, and these data have {len(self.joint.domain)}. "
                f"Use method {working}."
            )

    @cached_property
    def events(self) -> CheckedEvents:
        self.require_one_parameter()
        if self.checked is not None:
            return self.checked
        if self.reconstruction is None:
            raise FlexbinError("This needs the events themselves: give a Catalogue or a flexbin reconstruction.")
        r = self.reconstruction
        return replace(events_of(r), warnings=of_the_events(r.warnings))

    def events_under(self, p_det: Any) -> CheckedEvents:
        """The events, as if their catalogue had been given `p_det`."""
        events = self.events
        if self.conditions:
            raise FlexbinError('A conditional has no events of its own. Use method "nearest", or the whole joint fit.')
        if self.conditions is not None and (self.catalogue.offsets is not None or self.catalogue.selection is not None):
            events = replace(events, warnings=(*events.warnings, _OTHERS_FIXED))
        if p_det is None:
            return events
        self.admit(p_det)
        return _with_remarks(events.selected_by(p_det), events)

    def joint_under(self, p_det: Any) -> JointEvents:
        """The same, for events in several parameters."""
        assert self.joint is not None
        if p_det is None:
            return self.joint
        self.admit(p_det)
        return _with_remarks(joint_selected_by(self.joint, p_det), self.joint)

    def p_det_function(self, given: Any) -> Callable[[Array], Array] | None:
        """In several parameters, the detection probability at any points: the one `given`, or the catalogue's."""
        function = self.p_det if given is None else given
        return None if function is None else partial(detection_probability, function)

    @property
    def domain(self) -> Domain:
        if self.joint is not None:
            return self.joint.domain
        return Domain(self.names, (self.events.axis,) if self.foreign is None else tuple(Axis(*b) for b in self.bounds))

    @property
    def typical(self) -> Array | None:
        """(n, dimensions): where the events are."""
        if self.joint is not None or self.foreign is not None:
            return None if self.joint is None else self.joint.typical
        x = self.catalogue.values[evenly(self.catalogue.values.size, 2048)]
        return x[self.events.axis.holds(x), None]

    @property
    def catalogue(self) -> Catalogue:
        return (self.joint or self.events).catalogue

    @property
    def names(self) -> tuple[str, ...]:
        """Of the parameters. Other people's draws in several have none of their own."""
        if self.foreign is None:
            return self.catalogue.parameters
        return (self.name,) if len(self.bounds) == 1 else tuple(f"x{a + 1}" for a in range(len(self.bounds)))

    @property
    def cosmology(self) -> Any:
        """That of a comoving axis, or else the one that the catalogue was prepared with, or the default."""
        if self.foreign is not None:
            return as_cosmology()
        own = self.events.axis.cosmology if self.joint is None else self.joint.domain.cosmology
        return own or as_cosmology(self.catalogue.assumptions.get("cosmology"))

    def volume(self, z: Array) -> Array:
        """In one dimension, what turns a rate per comoving volume into the density that was fitted."""
        held = has_volume_in_weights(self.catalogue) if self.foreign is None else self.foreign.per_volume
        return np.ones_like(z) if held else self.cosmology.volume_factor(z)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was decided about events that come without a fit; or which part of a joint fit this is."""
        if self.foreign is not None:
            return self.foreign.notes
        if self.reconstruction is not None and self.conditions is not None:
            return self.reconstruction.notes[-1:]
        events = self.checked or (self.joint if self.joint_reconstruction is None else None)
        order = (f"The parameters are in the order of the bounds, not the table's: {', '.join(self.names)}.",)
        return () if events is None else events.notes + order * self.reordered

    @property
    def bounds(self) -> Array:
        """(dimensions, 2)."""
        if self.foreign is not None:
            return self.foreign.bounds
        if self.joint is not None:
            return self.joint.domain.bounds
        return np.array([[self.events.axis.low, self.events.axis.high]])

    @property
    def name(self) -> str:
        return self.catalogue.name if self.foreign is None else self.foreign.name

    @property
    def conditions(self) -> dict[str, Any] | None:
        """What a joint fit's conditional holds fixed. A marginal's is empty, and other data have None."""
        return None if self.reconstruction is None else self.reconstruction.settings.get("conditions")

    @cached_property
    def is_comoving(self) -> bool:
        """Whether there is one axis, and it is comoving."""
        return self.foreign is None and self.joint is None and self.events.axis.scale == "comoving"

    @property
    def is_per_volume(self) -> bool:
        """Whether the one axis is a redshift along which the density is per comoving volume, whatever its name."""
        return self.is_comoving if self.foreign is None else self.foreign.per_volume

    @property
    def units(self) -> Units:
        if self.foreign is not None:
            return Units()
        if fit := self.reconstruction or self.joint_reconstruction:
            return units_of(fit)
        comoving = self.domain.comoving
        return catalogue_units(self.catalogue, None if comoving is None else self.names[comoving])

    @property
    def is_linked(self) -> bool:
        return self.reconstruction is not None and self.reconstruction.heights == "linked"

    @property
    def default_method(self) -> str:
        if self.is_linked or self.joint_reconstruction is not None:
            return "nearest"
        return "flexible" if self.reconstruction is not None else "direct" if self.foreign is None else "unweighted"

    @property
    def warnings(self) -> tuple[str, ...]:
        """For a result that rests on the draws. `events.warnings` are those that concern the events."""
        if self.foreign is not None:
            return tuple(_FROM_THE_FIT + text.removeprefix(_FROM_THE_FIT) for text in self.foreign.warnings)
        for fit in self.reconstruction, self.joint_reconstruction:
            if fit is not None:
                return tuple(_FROM_THE_FIT + warning for warning in fit.warnings)
        events = self.checked or self.joint
        return () if events is None else events.warnings

    @cached_property
    def fingerprint(self) -> dict[str, Any]:
        """Tells these data from others. Foreign draws give numbers, whose last digits may differ by machine."""
        if self.foreign is None:
            marks = {"events": catalogue_digest(self.catalogue)}
            if self.reconstruction is not None:
                draws = histograms_of(self.reconstruction)
                marks["draws"] = digest([draws.lower, draws.heights])
            if self.joint_reconstruction is not None:
                marks["draws"] = digest([self.joint_reconstruction.log_likelihood])
            return marks
        size = round(2048 ** (1 / len(self.bounds)))
        cells = Cells(tuple(np.linspace(low, high, size + 1) for low, high in self.bounds))
        sums = np.zeros(1)
        with suppress(FlexbinError):  # the method says what is wrong with the draws
            masses = self.foreign.masses(cells, evenly(len(self.foreign), 8))
            sums = np.nan_to_num((masses * (2 + np.cos(np.sqrt(np.arange(cells.volumes.size))))).sum(axis=1))
        return {"draws": [len(self.foreign), *sums.tolist()]}

    def is_detected(self, population: str) -> bool:
        """Whether the comparison is between detected populations, through the fit's own selection."""
        detected = choice("population", population, ("detected", "intrinsic")) == "detected"
        return detected and self.foreign is None and self.catalogue.selection is not None

    def draws(self, population: str, interpolate: bool = False) -> Densities:
        if self.foreign is not None:
            return self.foreign
        self.require_one_parameter()
        if self.reconstruction is None:
            raise FlexbinError('A catalogue has no draws to remap. Run flexbin.fit first, or use method "direct".')
        return OfHistograms(self.reconstruction, self.is_detected(population), interpolate)

    def selection(self, cells: Cells, population: str, p_det: Any = None) -> Array:
        """What the model's mass in each cell is multiplied by, to be comparable with the draws."""
        if p_det is None:
            detected = self.is_detected(population)
            return self.events.exposure.mean(cells.nodes) if detected else np.ones(cells.volumes.size)
        self.admit(p_det)
        return cells.average(evaluate(p_det, "p_det", cells.points, {}))

    def admit(self, p_det: Any) -> None:
        """Refuse a `p_det` that cannot apply to these data."""
        if not callable(p_det):
            raise FlexbinError("p_det must be a function of x.")
        if self.reordered:
            raise FlexbinError(
                "The bounds list the parameters in another order than the data, so p_det's columns are "
                "ambiguous. Use the same order, or give p_det to the Catalogue."
            )
        if self.foreign is None and self.catalogue.selection is not None:
            owner = "catalogue" if self.reconstruction is None and self.joint_reconstruction is None else "fit"
            raise FlexbinError(f"The {owner} already accounts for selection, so p_det would count it twice. Omit it.")


def of_the_events(warnings: tuple[str, ...]) -> tuple[str, ...]:
    """Those of a fit's warnings that hold for any analysis of its events."""
    return tuple(_FROM_THE_FIT + text for text in warnings if not any(p in text for p in _OF_THE_HISTOGRAM))


def _with_remarks(selected: Any, events: Any) -> Any:
    known = {text.removeprefix(_FROM_THE_FIT) for text in events.warnings}
    new = (text for text in selected.warnings if text not in known)
    return replace(selected, notes=events.notes, warnings=(*events.warnings, *new))
