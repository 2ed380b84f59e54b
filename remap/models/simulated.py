"""A simulation as a model: which of its columns a data set uses, and what its weights mean along a redshift."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from flexbin.core.intervals import span
from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.shared.grid import Axis, Domain, as_cosmology
from remap.integration.grid import Cells
from remap.models.definition import REDSHIFT, Definition, Volume
from remap.models.finite import Finite
from remap.models.repeats import across_steps, copies, grid_of, spread_out, unrounded
from remap.models.sample_density import Column, SampleDensity
from remap.models.shapes import Setting, Shape
from remap.models.simulation import Sampled, SampledJointly
from remap.models.simulation_table import WEIGHTS_ARE, SimulationTable
from remap.priors.space import Values

_MOST_PARAMETERS = 5
_COARSE = 0.1  # a step in ln(1 + z), across which the rate changes by about a third
_FEWEST = 50  # samples within the bounds, in several parameters


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulated(Definition):
    """Without a `table` it is one column of samples with no name, which serves any one parameter."""

    table: SimulationTable | None = None
    _shapes: dict[Any, Shape] = field(default_factory=dict)  # so that a comparison smooths it once

    def for_data(self, names: Sequence[str], volume: Volume = None) -> Definition:
        if self.table is None and len(names) == 1:
            return self
        table, used = self._matched(names)
        redshift = table.find(REDSHIFT)
        if volume is None and len(used) == 1:  # the axis is comoving, whatever it is called
            redshift = used[0]
        if redshift is not None and table.weights_are is None:
            raise FlexbinError(f"The data's {names[0]} is a redshift. {WEIGHTS_ARE}")
        key = tuple(used), None if volume is None else volume(np.array([0.1, 1.0, 3.0])).tobytes()
        if key not in self._shapes:
            self._shapes[key] = _shape(self.name, table, used, redshift, volume)
        rest = [name for name in table.names if name not in used]
        note = f"The simulation is used in {', '.join(used)}, with {table.weighted_by}."
        note += f" It is summed over {', '.join(rest[:12])}{' and others' * (len(rest) > 12)}." * bool(rest)
        warnings, grid = table.table.warnings, grid_of(table.column(redshift)) if redshift else None
        if grid is not None:
            note += " Its redshifts are taken for a grid, so each row holds across a step."
            warnings = warnings + [
                f"The redshifts of simulation {self.name} lie on a grid of only {grid.size} steps. The rate is taken "
                "to be flat across each, which can move it, and any fractions, by tens of per cent. Use a finer grid."
            ] * bool(np.median(np.diff(np.log1p(np.maximum(grid, 0)))) > _COARSE)
        units = tuple((name, table.table.units.get(own, "")) for name, own in zip(names, used, strict=True))
        return replace(self, shape=self._shapes[key], notes=(note,), warnings=tuple(warnings), units=units)

    def _matched(self, names: Sequence[str]) -> tuple[SimulationTable, list[str]]:
        table, own = self.table, () if self.table is None else self.table.names
        if len(names) > _MOST_PARAMETERS:
            raise FlexbinError(
                f"A simulation is smoothed in up to {_MOST_PARAMETERS} parameters, and the data have {len(names)}. "
                "Make a catalogue of fewer."
            )
        found = [table and table.find(name) for name in names]
        if table and len(own) == len(names) == 1 and (names[0] == "x" or own[0] in table.table.unnamed):
            found = [own[0]]
        if table is None or None in found:
            lacking = ", ".join(name for name, column in zip(names, found, strict=True) if column is None)
            raise FlexbinError(
                f"Simulation {self.name} has no column for {lacking}; it has {', '.join(own) or 'one without a name'}. "
                "Give it a column for each of the data's parameters, under the same name, or use data with fewer: a "
                "joint fit's marginal, or a catalogue prepared with only those."
            )
        return table, [str(column) for column in found]


def simulated(table: SimulationTable, name: str) -> Simulated:
    of = tuple(REDSHIFT if column == table.find(REDSHIFT) else column for column in table.names)
    return Simulated(name=str(name), shape=_Unfitted(name, table, table.names), of=of, accepted=(), table=table)


def sampled(name: str, x: Array, weights: Array, per_volume: bool = False) -> Sampled:
    if np.unique(x).size < 10:
        raise FlexbinError(f"A population needs at least ten different samples to have a shape, and {name} has fewer.")
    return Sampled.of(name, x, weights, per_volume)


def _shape(name: str, table: SimulationTable, used: list[str], redshift: str | None, volume: Volume) -> Shape:
    if redshift is not None and redshift not in used:
        table, redshift = _summed_over(name, table, redshift, used, volume), None
    if len(used) > 1:
        return _Unfitted(name, table, used)
    rate = table.weights_are == "rate"
    if redshift is None:
        if rate:
            raise _no_redshift(name)
        return sampled(name, table.column(used[0]), table.weights)
    z, weights, _ = _redshifts(name, table, redshift)
    if volume is None:
        return sampled(name, z, weights, rate)
    # The data's density is R(z) itself if their weights hold the volume, and `volume` is then 1.
    if rate or np.ptp(volume(z)) == 0:
        weights = weights * volume(z) / (1 if rate else np.maximum(as_cosmology().volume_factor(z), 1e-300))
    return sampled(name, z, weights)


def _summed_over(name: str, table: SimulationTable, redshift: str, used: list[str], volume: Volume) -> SimulationTable:
    """With weights that count the sources at all of its redshifts, and one row for each."""
    z, weights, steps = _redshifts(name, table, redshift)
    if table.weights_are == "rate":
        weights = weights * (volume or as_cosmology().volume_factor)(z)
    sources = _sources([table.column(column) for column in used], steps)
    rows = table.rows[np.unique(sources, return_index=True)[1]]
    return replace(table, rows=rows, weights=np.bincount(sources, weights), weights_are="sources")


def _sources(others: list[Array], steps: int) -> Array:
    """A number for each row. A source that is repeated at each of the `steps` of a grid in redshift is one sample."""
    place = np.arange(others[0].size)
    if steps == 1:
        return place
    order, sources = np.lexsort(others), np.empty_like(place)
    differs = np.append(True, np.any([np.diff(x[order]) != 0 for x in others], axis=0))
    sources[order] = np.cumsum((place - np.maximum.accumulate(place * differs)) % steps == 0) - 1
    return sources


def _redshifts(name: str, table: SimulationTable, column: str) -> tuple[Array, Array, int]:
    """(redshifts, weights, the steps of their grid or else 1). A rate at a grid's value holds across its step."""
    z = table.column(column)
    if z.min() < 0 or np.ptp(z) == 0:
        raise FlexbinError(
            f"The redshifts of simulation {name} run from {span(z.min(), z.max())}. They must cover a range, and not "
            "be negative. If it describes one redshift, leave that column out."
        )
    rng, rate = np.random.default_rng(1), table.weights_are == "rate"
    if (grid := grid_of(z)) is None:
        return z if np.diff(np.sort(z)).all() else unrounded(z, rng), table.weights, 1
    z, widths = across_steps(z, grid, Axis(0, 2 * grid[-1], *() if rate else ("comoving", as_cosmology())), rng)
    return z, table.weights * (widths if rate else 1), grid.size


def _no_redshift(name: str) -> FlexbinError:
    return FlexbinError(
        f"The weights of simulation {name} are said to be a rate per volume, but it has no redshift. Name that column "
        "redshift, or leave out --weights-are (weights_are= in Python)."
    )


class _Unfitted(Shape):
    """Several columns, in the data's order. They are smoothed `within` the bounds, once those are known."""

    one_dimensional = False

    def __init__(self, name: str, table: SimulationTable, used: Sequence[str]) -> None:
        self._name, self._table, self._used = name, table, used
        self._fits: dict[Any, tuple[SampleDensity, list[Axis], Finite]] = {}

    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        raise NotImplementedError  # only what `within` gives is evaluated

    def redshift_in(self, domain: Domain) -> int | None:
        if domain.comoving is None and (column := self._table.find(REDSHIFT)) in self._used:
            return self._used.index(column)
        return domain.comoving

    def within(self, setting: Setting) -> Shape:
        key = setting.domain, setting.redshift, None if setting.redshift is None else str(setting.cosmology.describe())
        if key not in self._fits:
            self._fits[key] = self._fit(setting)
        return SampledJointly(*self._fits[key], setting)

    def _fit(self, setting: Setting) -> tuple[SampleDensity, list[Axis], Finite]:
        table, axes, z, rng = self._table, list(setting.domain.axes), setting.redshift, np.random.default_rng(0)
        raw, weights, steps = [table.column(name) for name in self._used], table.weights, 1
        if z is None and table.weights_are == "rate":
            raise _no_redshift(self._name)
        if z is not None:
            if table.weights_are is None:
                raise FlexbinError(f"The data's {setting.domain.names[z]} is a redshift. {WEIGHTS_ARE}")
            raw[z], weights, steps = _redshifts(self._name, table, self._used[z])
            # Either way, the density per unit of this axis's u is R(z).
            counted = ("comoving", setting.cosmology) if table.weights_are == "sources" else ()
            axes[z] = Axis(axes[z].low, axes[z].high, *counted)
        columns = [
            Column(x, np.full(x.size, -1), np.empty((0, 2))) if a == z else spread_out(x, axis, rng)
            for a, (x, axis) in enumerate(zip(raw, axes, strict=True))
        ]
        inside = [axis.holds(column.x) for axis, column in zip(axes, columns, strict=True)]
        if (kept := np.flatnonzero(np.all(inside, axis=0) & (weights > 0))).size < _FEWEST:
            a = int(np.argmin(np.sum(inside, axis=1)))
            raise FlexbinError(
                f"Simulation {self._name} has {kept.size} samples within the bounds, and needs {_FEWEST}. Its "
                f"{self._used[a]} runs from {span(raw[a].min(), raw[a].max())}, and the bounds from "
                f"{span(axes[a].low, axes[a].high)}. Check the units, or simulate more."
            )
        columns, weights = (
            [c._replace(x=c.x[kept], pile=c.pile[kept]) for c in columns],
            weights[kept] / weights[kept].max(),
        )
        sources = _sources([x[kept] for a, x in enumerate(raw) if a != z], steps)
        if z is not None and steps == 1:
            sources = copies(table.column(self._used[z])[kept])
        squares = weights * np.bincount(sources, weights)[sources]
        density = SampleDensity(columns, weights, squares, axes, z)
        reach = np.array([[column.x.min(), column.x.max()] for column in columns])
        return density, axes, Finite(density.effective, density.freedom, reach, density.scores, *density.thinned)
