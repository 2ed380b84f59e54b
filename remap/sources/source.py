"""From whatever was passed as the data to what the methods need of it."""

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from flexbin.core.validation import Array, choice
from flexbin.errors import FlexbinError
from flexbin.shared.data import Catalogue, CheckedEvents, check_events
from flexbin.shared.files import catalogue_digest, digest
from flexbin.shared.grid import evenly
from flexbin.shared.results import Reconstruction, events_of, histograms_of
from remap.integration.grid import Cells
from remap.models.user_function import evaluate
from remap.sources.draws import Draws
from remap.sources.files import read_source
from remap.sources.histograms import HistogramDraws

_FROM_THE_FIT = "From the fit: "
FULL_BINS = "prior holds the rate down"
# Files keep warnings as bare text, so a phrase marks each that is about the histogram and not the events.
_OF_THE_HISTOGRAM = (
    "The fit has not converged",
    "of the draws have max_bins",
    FULL_BINS,
    "The Monte Carlo variance of ln L",
    "The guard against Monte Carlo spikes is off",
    "of the fitted rate lies where",
    "fall in bins narrower than",
)


@dataclass(frozen=True, eq=False)
class Source:
    """Exactly one of the three is set."""

    reconstruction: Reconstruction | None = None
    checked: CheckedEvents | None = None
    foreign: Draws | None = None

    @cached_property
    def events(self) -> CheckedEvents:
        if self.checked is not None:
            return self.checked
        if self.reconstruction is None:
            raise FlexbinError("This needs the events themselves: give a Catalogue or a flexbin reconstruction.")
        r = self.reconstruction
        own = tuple(_FROM_THE_FIT + text for text in r.warnings if not any(p in text for p in _OF_THE_HISTOGRAM))
        return replace(events_of(r), warnings=own)

    def events_under(self, p_det: Any) -> CheckedEvents:
        """The events, as if their catalogue had been given `p_det`."""
        events = self.events
        if p_det is None:
            return events
        self._admit(p_det)
        selected = events.selected_by(p_det)
        known = {text.removeprefix(_FROM_THE_FIT) for text in events.warnings}
        new = (text for text in selected.warnings if text not in known)
        return replace(selected, notes=events.notes, warnings=(*events.warnings, *new))

    @property
    def bounds(self) -> Array:
        """(dimensions, 2)."""
        if self.foreign is not None:
            return self.foreign.bounds
        return np.array([[self.events.axis.low, self.events.axis.high]])

    @property
    def name(self) -> str:
        return self.events.catalogue.name if self.foreign is None else self.foreign.name

    @property
    def default_method(self) -> str:
        return "flexible" if self.reconstruction is not None else "direct" if self.checked else "unweighted"

    @property
    def warnings(self) -> tuple[str, ...]:
        """For a result that rests on the draws. `events.warnings` are those that concern the events."""
        if self.reconstruction is not None:
            return tuple(_FROM_THE_FIT + warning for warning in self.reconstruction.warnings)
        return self.checked.warnings if self.checked else ()

    @cached_property
    def fingerprint(self) -> dict[str, Any]:
        """Tells these data from others. Foreign draws give numbers, whose last digits may differ by machine."""
        if self.foreign is None:
            marks = {"events": catalogue_digest(self.events.catalogue)}
            if self.reconstruction is not None:
                draws = histograms_of(self.reconstruction)
                marks["draws"] = digest([draws.lower, draws.heights])
            return marks
        size = round(2048 ** (1 / len(self.bounds)))
        cells = Cells(tuple(np.linspace(low, high, size + 1) for low, high in self.bounds))
        sums = np.zeros(1)
        with suppress(FlexbinError):  # the method says what is wrong with the draws
            masses = self.foreign._masses(cells, evenly(len(self.foreign), 8))
            sums = np.nan_to_num((masses * (2 + np.cos(np.sqrt(np.arange(cells.volumes.size))))).sum(axis=1))
        return {"draws": [len(self.foreign), *sums.tolist()]}

    def is_detected(self, population: str) -> bool:
        """Whether the comparison is between detected populations, through the fit's own selection."""
        detected = choice("population", population, ("detected", "intrinsic")) == "detected"
        return detected and self.foreign is None and self.events.catalogue.selection is not None

    def draws(self, population: str, interpolate: bool = False) -> Draws:
        if self.foreign is not None:
            return self.foreign
        if self.reconstruction is None:
            raise FlexbinError('A catalogue has no draws to remap. Run flexbin.fit first, or use method "direct".')
        return HistogramDraws(self.reconstruction, self.is_detected(population), interpolate)

    def selection(self, cells: Cells, population: str, p_det: Any = None) -> Array:
        """What the model's mass in each cell is multiplied by, to be comparable with the draws."""
        if p_det is None:
            detected = self.is_detected(population)
            return self.events.exposure.mean(cells.nodes) if detected else np.ones(cells.volumes.size)
        self._admit(p_det)
        return cells.average(evaluate(p_det, "p_det", cells.points, {}))

    def _admit(self, p_det: Any) -> None:
        if not callable(p_det):
            raise FlexbinError("p_det must be a function of x.")
        if self.foreign is None and self.events.catalogue.selection is not None:
            owner = "catalogue" if self.reconstruction is None else "fit"
            raise FlexbinError(f"The {owner} already accounts for selection, so p_det would count it twice. Omit it.")


def as_source(data: Any, bounds: Any = None) -> Source:
    if isinstance(data, str | os.PathLike):
        data = read_source(data)
    if isinstance(data, Source):
        return data
    if isinstance(data, Reconstruction):
        if bounds is not None and tuple(np.ravel(bounds)) != data.bounds:
            raise FlexbinError(f"The reconstruction's bounds are {data.bounds}. To change them, fit again.")
        return Source(reconstruction=data)
    if isinstance(data, Catalogue) or _is_list_of_numbers(data):
        return Source(checked=check_events(data, bounds))
    if isinstance(data, tuple) and len(data) == 2 and all(isinstance(part, np.ndarray | list | tuple) for part in data):
        data = Draws.from_grid(*data)
    if isinstance(data, Draws):
        return Source(foreign=data if bounds is None else data._within(bounds))
    return Source(foreign=Draws.from_functions(data, bounds))


def _is_list_of_numbers(data: Any) -> bool:
    if isinstance(data, list | tuple):
        return all(isinstance(item, int | float) for item in data)
    return getattr(data, "ndim", None) == 1 and np.asarray(data).dtype.kind in "fiu"
