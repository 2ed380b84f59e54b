"""From whatever was passed as the data to what the methods need of it."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from flexbin.arguments import Array, choice
from flexbin.catalogue import Catalogue
from flexbin.errors import FlexbinError
from flexbin.reconstruction import Reconstruction
from flexbin.screening import Screened, screen
from remap.cells import Cells
from remap.models.user_function import evaluate
from remap.sources.draws import Draws
from remap.sources.histograms import HistogramDraws


@dataclass(frozen=True, eq=False)
class Source:
    """Exactly one of the three is set."""

    reconstruction: Reconstruction | None = None
    screened: Screened | None = None
    foreign: Draws | None = None

    @cached_property
    def events(self) -> Screened:
        if self.screened is not None:
            return self.screened
        if self.reconstruction is None:
            raise FlexbinError("This needs the events themselves: give a Catalogue or a flexbin reconstruction.")
        r = self.reconstruction
        return Screened(r.catalogue, r._draws.axis, r._exposure, (), r.catalogue.warnings)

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
        return "flexible" if self.reconstruction is not None else "direct" if self.screened else "unweighted"

    @property
    def warnings(self) -> tuple[str, ...]:
        if self.reconstruction is not None:
            return tuple(f"From the fit: {warning}" for warning in self.reconstruction.warnings)
        return self.screened.warnings if self.screened else ()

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
        if not callable(p_det):
            raise FlexbinError("p_det must be a function of x.")
        if self.foreign is None and self.events.catalogue.selection is not None:
            raise FlexbinError("The fit already accounts for selection, so p_det would count it twice. Omit it.")
        return cells.average(evaluate(p_det, "p_det", cells.points, {}))


def as_source(data: Any, bounds: Any = None) -> Source:
    if isinstance(data, str | os.PathLike):
        from remap.io.sources import read_source

        data = read_source(data)
    if isinstance(data, Source):
        return data
    if isinstance(data, Reconstruction):
        if bounds is not None and tuple(np.ravel(bounds)) != data.bounds:
            raise FlexbinError(f"The reconstruction's bounds are {data.bounds}. To change them, fit again.")
        return Source(reconstruction=data)
    if isinstance(data, Catalogue) or _is_list_of_numbers(data):
        return Source(screened=screen(data, bounds))
    if isinstance(data, tuple) and len(data) == 2 and all(isinstance(part, np.ndarray | list | tuple) for part in data):
        data = Draws.from_grid(*data)
    if isinstance(data, Draws):
        return Source(foreign=data if bounds is None else data._within(bounds))
    return Source(foreign=Draws.from_functions(data, bounds))


def _is_list_of_numbers(data: Any) -> bool:
    if isinstance(data, list | tuple):
        return all(isinstance(item, int | float) for item in data)
    return getattr(data, "ndim", None) == 1 and np.asarray(data).dtype.kind in "fiu"
