"""The events to be fitted, and how they were selected."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from os import PathLike
from typing import Any

import numpy as np

from flexbin.core.units import unit_of
from flexbin.core.validation import Array
from flexbin.data import parameters as named
from flexbin.data.rounding import Rounding
from flexbin.data.samples import by_event, checked_samples, joined_weights, unit_of_samples
from flexbin.data.selection import Injections, Selection, make_selection, reordered
from flexbin.errors import FlexbinError


class Catalogue:
    """Events measured in one to twelve parameters: exact values, rounded values, or posterior samples.

    Args:
        values: one number per event, or a table with a column for each parameter: a dictionary of arrays, a
            pandas or astropy table, or a structured array. For samples see `from_samples`, for files `read`.
        resolution: the step that the values were rounded to, or a mapping from parameters to their steps. By
            default it is inferred when values tie.
        significant_figures: likewise, for values rounded to so many figures. With both, the coarser step holds.
        injections: `(values, weights)` of found injections, weighted so that Σ weight · dR/dx is the
            expected number of detections, or a table as for `read`. Columns with names are paired by name.
        p_det: the detection probability, as a function of x, as points `(x, p)`, or as a table. With several
            parameters x has shape (n, parameters), and points must fill a grid.
        name: what a single parameter is called, for plots and exports.
        parameters: the columns to take from a table (default: all), or the names of an array's columns.

    Attributes:
        values: every value, or every event's samples end to end; with several parameters, a column for each.
        weights: the samples' weights, or None without samples.
        offsets: event e owns `values[offsets[e]:offsets[e + 1]]`; None without samples.
        event_names: one name per event; None without samples.
        assumptions: what was assumed in preparing the catalogue, as JSON-ready data.
        warnings: doubts raised while reading it. They pass on to every result.
    """

    _several: tuple[str, ...] = ()
    _units: tuple[str, ...] = ()

    def __init__(
        self,
        values: Any,
        *,
        resolution: float | Mapping[str, float] | None = None,
        significant_figures: int | Mapping[str, int] | None = None,
        injections: Any = None,
        p_det: Any = None,
        name: str = "x",
        parameters: Sequence[str] | None = None,
    ) -> None:
        self.resolution: Any = None
        self.significant_figures: Any = None
        self.selection: Selection | None = None
        self.weights: Array | None = None
        self.offsets: Array | None = None
        self.event_names: tuple[str, ...] | None = None
        self.assumptions: dict[str, Any] = {}
        self.warnings: tuple[str, ...] = ()
        if _is_table(values, parameters):
            from flexbin.readers.tables.catalogue_reader import from_columns

            vars(self).update(vars(from_columns(values, parameters)))
        else:
            names = (str(name),) if parameters is None else named.parameter_names(parameters)
            self.values: Array = named.points("The events' values", values, names)
            if self.values.size == 0:
                raise FlexbinError("There are no events. A catalogue needs at least one.")
            self.name, self._several = ", ".join(names), names if len(names) > 1 else ()
            self._units = (unit_of(values),) * len(names)
        vars(self).update(vars(rounded_to(self._completed(injections, p_det, name), resolution, significant_figures)))

    @classmethod
    def from_samples(
        cls,
        samples: Sequence[Any] | Mapping[str, Any] | Array,
        weights: Sequence[Any] | Mapping[str, Any] | Array | None = None,
        *,
        injections: Any = None,
        p_det: Any = None,
        name: str = "x",
        parameters: Sequence[str] | None = None,
    ) -> "Catalogue":
        """Events with measurement errors.

        Args:
            samples: one array of posterior samples per event, of any lengths; a mapping or a pandas Series
                names the events. For several parameters, each event is a table or a dictionary of columns,
                which may include `weight` or `prior`.
            weights: laid out as `samples`: 1 / sampling prior, on any scale. The default is a flat prior.
                Where both have names or labels, those pair them.
            injections, p_det, name, parameters: as for `Catalogue`.
        """
        events = by_event(samples)
        if not events:
            raise FlexbinError("There are no events. A catalogue needs at least one.")
        if any(_is_table(event, parameters) for event in events.values()):
            from flexbin.readers.tables.catalogue_reader import from_event_tables

            catalogue = from_event_tables(events, parameters, weighted=weights is not None)
        else:
            arrays = checked_samples(events, ("x",) if parameters is None else named.parameter_names(parameters))
            catalogue = cls(np.concatenate(arrays), parameters=parameters)
            catalogue.offsets = np.cumsum([0, *map(len, arrays)])
            catalogue.event_names = tuple(events)
            catalogue._units = (unit_of_samples(events),) * len(catalogue.parameters)
            catalogue.weights = np.ones(len(catalogue.values))
        if weights is not None:
            catalogue.weights = joined_weights(samples, events, weights, np.diff(np.asarray(catalogue.offsets)))
        return catalogue._completed(injections, p_det, name)

    @classmethod
    def read(
        cls,
        source: Any,
        *,
        column: str | Sequence[str] | None = None,
        event_column: str | None = None,
        weight_column: str | None = None,
        ignore_columns: str | Sequence[str] | None = None,
        injections: Any = None,
        p_det: Any = None,
        resolution: float | Mapping[str, float] | None = None,
        significant_figures: int | Mapping[str, int] | None = None,
        missing: str = "error",
        encoding: str | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
    ) -> "Catalogue":
        """Events from a table, from a folder with one table of samples per event, or from a saved file.

        Args:
            source: a path (text, .npy, Parquet, or HDF5, Excel or FITS with an optional `:part`), a pandas or
                astropy table, or a dictionary of arrays.
            column: the column to fit, or a list of up to twelve. The default is the only one with numbers, apart
                from an index, or all those that a `prior` column is the joint density of.
            event_column: the column that groups posterior samples: `event` by default, "" for none.
            weight_column: the samples' weights: `weight` or else 1 / `prior` by default, "" for none.
            ignore_columns: columns of numbers, in any of the tables, that are not parameters: `prior` is not a
                density in them.
            injections: a table with the fitted columns and either `weight`, or `prior`, `total_generated` and
                `analysis_time_yr`; or a pair of arrays.
            p_det: a table with the fitted columns and `p_det`, a pair of arrays, or a function.
            resolution, significant_figures: the step, or the figures, that the values were rounded to; for
                all parameters, or a mapping by name.
            missing: "error", or "drop" to leave out incomplete rows and count them in `warnings`.
            encoding, delimiter, decimal: for every text file that is read, and `decimal` also for a spreadsheet's
                cells of text; each is detected unless given.
        """
        from flexbin.readers.tables.catalogue_reader import ColumnOptions, assemble

        catalogue = assemble(
            source,
            ColumnOptions.of(column, event_column, weight_column, ignore_columns, missing),
            {"injections": injections, "p_det": p_det},
            {"encoding": encoding, "delimiter": delimiter, "decimal": decimal},
        )
        return rounded_to(catalogue, resolution, significant_figures)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write an HDF5 file that `Catalogue.read` and `flexbin fit` take."""
        from flexbin.data.catalogue_file import save_catalogue

        save_catalogue(self, path, overwrite=overwrite)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The parameters' names, in the order of the columns of `values`."""
        return self._several or (self.name,)

    @property
    def n_events(self) -> int:
        return len(self.values) if self.offsets is None else self.offsets.size - 1

    def events(self) -> Iterator[tuple[Array, Array]]:
        """Each event's (samples, weights). An exact or rounded value is one sample of weight 1."""
        offsets = np.arange(len(self.values) + 1) if self.offsets is None else self.offsets
        weights = np.ones(len(self.values)) if self.weights is None else self.weights
        for start, stop in zip(offsets[:-1], offsets[1:], strict=True):
            yield self.values[start:stop], weights[start:stop]

    def _completed(self, injections: Any, p_det: Any, name: str) -> "Catalogue":
        """With the selection and the name that a constructor was given."""
        if name != "x" and self._several:
            raise FlexbinError("name= is for a single parameter. Several take their columns' names, or parameters=.")
        catalogue = self if name == "x" else altered(self, name=str(name))
        parts = [given[0] if isinstance(given, tuple | list) and given else given for given in (injections, p_det)]
        if not any(map(named.has_named_columns, parts)):
            return altered(catalogue, selection=make_selection(injections, p_det, self.parameters, self._units))
        from flexbin.readers.tables.catalogue_reader import with_selection_tables

        return with_selection_tables(catalogue, {"injections": injections, "p_det": p_det})

    def __len__(self) -> int:
        return self.n_events

    def __repr__(self) -> str:
        rounded = [
            f"{name} " * bool(self._several) + f"rounded to {rounding}"
            for name, rounding in zip(self.parameters, roundings_of(self), strict=True)
            if rounding is not None
        ]
        kind = ", ".join(rounded) or "exact" if self.offsets is None else f"{len(self.values):,} samples"
        selection = "no selection" if self.selection is None else "p_det"
        if isinstance(self.selection, Injections):
            selection = f"{len(self.selection.values):,} injections"
        return f"<Catalogue of {self.name}: {self.n_events:,} events, {kind}, {selection}>"


def altered(catalogue: Catalogue, units: Sequence[str] | None = None, **changes: Any) -> Catalogue:
    """A copy with other attributes, which are not checked."""
    changed = copy(catalogue)
    vars(changed).update(changes, _units=catalogue._units if units is None else tuple(units))
    return changed


def declared_units(catalogue: Catalogue) -> tuple[str, ...]:
    """Of each parameter; '' where none was declared."""
    return catalogue._units


def roundings_of(catalogue: Catalogue) -> tuple[Rounding | None, ...]:
    return tuple(None if pair == (None, None) else Rounding(*pair) for pair in _rounding_pairs(catalogue))


def rounding_of(catalogue: Catalogue) -> Rounding | None:
    if several := catalogue._several:
        raise FlexbinError(
            f"This takes events in one parameter, and the catalogue has {len(several)}: {named.quoted(several)}. Fit "
            "them together, with an --axis for each (in Python, bounds by name), and take a marginal; or make a "
            "catalogue of one."
        )
    return roundings_of(catalogue)[0]


def rounded_to(catalogue: Catalogue, resolution: Any, figures: Any) -> Catalogue:
    """With this rounding in place of its own, for each parameter that either part is given for."""
    given = named.checked_rounding(resolution, figures, catalogue.parameters)
    if all(pair == (None, None) for pair in given):
        return catalogue
    if catalogue.offsets is not None:
        name = "significant_figures" if resolution is None else "resolution"
        raise FlexbinError(
            f"--{name.replace('_', '-')} ({name}= in Python) is for rounded values, and these events are "
            "posterior samples, which carry their own errors. Leave it out."
        )
    both = zip(_rounding_pairs(catalogue), given, strict=True)
    return _with_rounding(catalogue, [old if new == (None, None) else new for old, new in both])


def _rounding_pairs(catalogue: Catalogue) -> list[tuple[float | None, int | None]]:
    return named.checked_rounding(catalogue.resolution, catalogue.significant_figures, catalogue.parameters)


def _with_rounding(catalogue: Catalogue, pairs: Sequence[tuple[float | None, int | None]]) -> Catalogue:
    steps, figures = (named.by_name(part, catalogue.parameters) for part in zip(*pairs, strict=True))
    return altered(catalogue, resolution=steps, significant_figures=figures)


def _only(catalogue: Catalogue, names: tuple[str, ...]) -> Catalogue:
    """With these parameters, in this order. A single parameter that has no name yet takes any."""
    own, selection = catalogue.parameters, catalogue.selection
    if names == own:
        return catalogue
    order = [0] if own == ("x",) and len(names) == 1 else [named.position_of(name, own) for name in names]
    if len(own) == 1:
        return altered(catalogue, name=names[0])
    if dropped := [name for i, name in enumerate(own) if i not in order]:
        weighted = catalogue.weights is not None and any(np.ptp(weights) > 0 for _, weights in catalogue.events())
        named.refuse_joint(dropped, own, weighted=weighted, selected=selection is not None)
    chosen = altered(
        catalogue,
        [catalogue._units[i] for i in order],
        values=named.columns_of(catalogue.values, order),
        selection=reordered(selection, order, names),
        name=", ".join(names),
        _several=names if len(names) > 1 else (),
    )
    return _with_rounding(chosen, [_rounding_pairs(catalogue)[i] for i in order])


def as_catalogue(data: Any, names: Sequence[str] | None = None) -> Catalogue:
    """Whatever `fit` is given, as a catalogue of the parameters `names`, or of all that it has."""
    names = None if names is None else named.parameter_names(names)
    if isinstance(data, Catalogue):
        return data if names is None else _only(data, names)
    parts = data.values() if isinstance(data, Mapping) else data if isinstance(data, list | tuple) else ()
    if named.needs_names(first := next(iter(parts), None)):
        if isinstance(first, Mapping) and all(np.ndim(value) == 0 for value in first.values()):
            raise FlexbinError("These are rows, and a table is given by columns. Pass pandas.DataFrame(rows).")
        return Catalogue.from_samples(data, parameters=names)
    return Catalogue(data, parameters=names)


def _is_table(data: Any, parameters: Sequence[str] | None) -> bool:
    return named.needs_names(data) if parameters is None else named.has_named_columns(data)
