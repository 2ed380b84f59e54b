"""The events to be fitted, and how they were selected."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from os import PathLike
from typing import Any

import numpy as np

from flexbin.core.labelled import in_order_of, is_positional, labels_of
from flexbin.core.validation import Array, positive, vector, weight_vector, whole
from flexbin.data.rounding import Rounding
from flexbin.data.selection import Injections, Selection, make_selection
from flexbin.errors import FlexbinError


class Catalogue:
    """Events measured in one quantity: exact values, rounded values, or posterior samples.

    Args:
        values: one number per event. For samples see `from_samples`, for files `read`.
        resolution: the step that the values were rounded to. By default it is inferred when values tie.
        significant_figures: likewise, for values rounded to so many figures. With both, the coarser step holds.
        injections: `(values, weights)` of found injections, weighted so that Σ weight · dR/dx is the
            expected number of detections.
        p_det: the detection probability, as a function of x or a table `(x, p)`.
        name: what the quantity is called, for plots and exports.

    Attributes:
        values: every value, or every event's samples end to end.
        weights: the samples' weights, or None without samples.
        offsets: event e owns `values[offsets[e]:offsets[e + 1]]`; None without samples.
        event_names: one name per event; None without samples.
        assumptions: what was assumed in preparing the catalogue, as JSON-ready data.
        warnings: doubts raised while reading it. They pass on to every result.
    """

    def __init__(
        self,
        values: Any,
        *,
        resolution: float | None = None,
        significant_figures: int | None = None,
        injections: Any = None,
        p_det: Any = None,
        name: str = "x",
    ) -> None:
        self.values: Array = vector("The events' values", values)
        if self.values.size == 0:
            raise FlexbinError("There are no events. A catalogue needs at least one.")
        self.resolution, self.significant_figures = _checked_rounding(resolution, significant_figures)
        self.selection: Selection | None = make_selection(injections, p_det)
        self.name = str(name)
        self.weights: Array | None = None
        self.offsets: Array | None = None
        self.event_names: tuple[str, ...] | None = None
        self.assumptions: dict[str, Any] = {}
        self.warnings: tuple[str, ...] = ()

    @classmethod
    def from_samples(
        cls,
        samples: Sequence[Any] | Mapping[str, Any] | Array,
        weights: Sequence[Any] | Mapping[str, Any] | Array | None = None,
        *,
        injections: Any = None,
        p_det: Any = None,
        name: str = "x",
    ) -> "Catalogue":
        """Events with measurement errors.

        Args:
            samples: one array of posterior samples per event, of any lengths; a mapping or a pandas Series
                names the events.
            weights: laid out as `samples`: 1 / sampling prior, on any scale. The default is a flat prior.
                Where both have names or labels, those pair them.
        """
        named = _by_event(samples)
        if not named:
            raise FlexbinError("There are no events. A catalogue needs at least one.")
        if len(units := {str(x.unit) for x in named.values() if getattr(x, "unit", None) is not None}) > 1:
            raise FlexbinError(f"The events' samples are in {' and '.join(sorted(units))}. Convert them to one unit.")
        arrays = [vector(f"The samples of event {event}", x) for event, x in named.items()]
        for event, x in zip(named, arrays, strict=True):
            if x.size == 0:
                raise FlexbinError(f"Event {event} has no samples. Remove it, or give it some.")
        catalogue = cls(np.concatenate(arrays), injections=injections, p_det=p_det, name=name)
        catalogue.offsets = np.cumsum([0, *(x.size for x in arrays)])
        catalogue.event_names = tuple(named)
        if weights is None:
            catalogue.weights = np.ones(catalogue.values.size)
            return catalogue
        checked = []
        for (event, given), x, w in zip(named.items(), arrays, _weights_of([*named], samples, weights), strict=True):
            w = in_order_of(given, w, f"The samples and weights of event {event}")
            checked.append(weight_vector(f"The weights of event {event}", w, x.size))
        catalogue.weights = np.concatenate(checked)
        return catalogue

    @classmethod
    def read(
        cls,
        source: Any,
        *,
        column: str | None = None,
        event_column: str | None = None,
        weight_column: str | None = None,
        injections: Any = None,
        p_det: Any = None,
        resolution: float | None = None,
        significant_figures: int | None = None,
        missing: str = "error",
        encoding: str | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
    ) -> "Catalogue":
        """Events from a table, from a folder with one table of samples per event, or from a saved file.

        Args:
            source: a path (text, .npy, Parquet, or HDF5, Excel or FITS with an optional `:part`), a pandas or
                astropy table, or a dictionary of arrays.
            column: the column to fit. The default is the only one with numbers, apart from an index.
            event_column: the column that groups posterior samples: `event` by default, "" for none.
            weight_column: the samples' weights: `weight` or else 1 / `prior` by default, "" for none.
            injections: a table with the fitted column and `weight`, or a pair of arrays.
            p_det: a table with the fitted column and `p_det`, a pair of arrays, or a function.
            resolution, significant_figures: the step, or the figures, that the values were rounded to.
            missing: "error", or "drop" to leave out incomplete rows and count them in `warnings`.
            encoding, delimiter, decimal: for every text file that is read; each is detected unless given.
        """
        from flexbin.readers.tables.catalogue_reader import ColumnOptions, assemble

        return assemble(
            source,
            ColumnOptions(column, event_column, weight_column, missing),
            {"injections": injections, "p_det": p_det},
            {"encoding": encoding, "delimiter": delimiter, "decimal": decimal},
        )._rounded(resolution, significant_figures)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write an HDF5 file that `Catalogue.read` and `flexbin fit` take."""
        from flexbin.data.catalogue_file import save_catalogue

        save_catalogue(self, path, overwrite=overwrite)

    @property
    def n_events(self) -> int:
        return self.values.size if self.offsets is None else self.offsets.size - 1

    def events(self) -> Iterator[tuple[Array, Array]]:
        """Each event's (samples, weights). An exact or rounded value is one sample of weight 1."""
        offsets = np.arange(self.values.size + 1) if self.offsets is None else self.offsets
        weights = np.ones(self.values.size) if self.weights is None else self.weights
        for start, stop in zip(offsets[:-1], offsets[1:], strict=True):
            yield self.values[start:stop], weights[start:stop]

    @property
    def _rounding(self) -> Rounding | None:
        if self.resolution is None and self.significant_figures is None:
            return None
        return Rounding(self.resolution, self.significant_figures)

    def _rounded(self, resolution: float | None, figures: int | None) -> "Catalogue":
        """With this rounding in place of its own, if either part is given."""
        if resolution is None and figures is None:
            return self
        if self.offsets is not None:
            name = "significant_figures" if resolution is None else "resolution"
            raise FlexbinError(
                f"--{name.replace('_', '-')} ({name}= in Python) is for rounded values, and these events are "
                "posterior samples, which carry their own errors. Leave it out."
            )
        resolution, figures = _checked_rounding(resolution, figures)
        return self._replace(resolution=resolution, significant_figures=figures)

    def _replace(self, **changes: Any) -> "Catalogue":
        changed = copy(self)
        vars(changed).update(changes)
        return changed

    def __len__(self) -> int:
        return self.n_events

    def __repr__(self) -> str:
        kind = "exact" if self._rounding is None else f"rounded to {self._rounding}"
        if self.offsets is not None:
            kind = f"{self.values.size:,} samples"
        selection = "no selection" if self.selection is None else "p_det"
        if isinstance(self.selection, Injections):
            selection = f"{self.selection.values.size:,} injections"
        return f"<Catalogue of {self.name}: {self.n_events:,} events, {kind}, {selection}>"


def _checked_rounding(resolution: Any, figures: Any) -> tuple[float | None, int | None]:
    return (
        None if resolution is None else positive("resolution", resolution),
        None if figures is None else whole("significant_figures", figures, 1, 17),
    )


def _by_event(arrays: Any) -> dict[str, Any]:
    if isinstance(arrays, str) or hasattr(arrays, "columns") or not np.iterable(arrays):
        raise FlexbinError("Give a list or dictionary with one array per event. Catalogue.read takes tables.")
    labels = labels_of(arrays)
    if isinstance(arrays, Mapping):
        items = list(arrays.items())
    elif labels is not None and labels.is_unique:
        items = list(zip(labels, arrays, strict=True))
    elif labels is not None and np.ndim(next(iter(arrays))) == 0:
        raise FlexbinError("These are single samples under repeated labels. Catalogue.read groups them by event.")
    else:
        items = list(enumerate(arrays))
    named = {str(event): array for event, array in items}
    if len(named) < len(items):
        raise FlexbinError("Two events have the same name as text, such as 1 and '1'. Rename one.")
    return named


def _weights_of(events: list[str], samples: Any, weights: Any) -> list[Any]:
    """Each event's weights: by name where both sides have names, and otherwise by position."""
    given = _by_event(in_order_of(samples, weights, "samples and weights"))
    by_name = isinstance(weights, Mapping)
    if isinstance(samples, Mapping) and (labels := labels_of(weights)) is not None:
        by_name = not is_positional(labels) or given.keys() == {*events}
    if len(given) != len(events) or (by_name and given.keys() != {*events}):
        raise FlexbinError("samples and weights must list the same events.")
    return [given[event] for event in events] if by_name else list(given.values())
