"""`remap.Draws`: other people's reconstructions."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any

import numpy as np

from flexbin.core.labelled import is_positional
from flexbin.core.validation import Array, limits, positive, vector
from flexbin.errors import FlexbinError
from flexbin.shared.files import PathName
from remap.models.model import refuse_class
from remap.sources.densities import Densities, OfFunctions, OnGrid

MAX_DIMENSIONS = 4


class Draws:
    """Posterior draws of a density, or of a rate density, from any non-parametric method.

    Make one with a `from_` method. In each, `n_events` is the number of events behind the draws, which
    only the Poisson remap needs, and `name` labels plots.

    Attributes:
        bounds: (dimensions, 2).
    """

    def __init__(self, densities: Densities, bounds: Any, n_events: float | None, name: str) -> None:
        if len(densities) == 0:
            raise FlexbinError("There are no draws to remap.")
        self._densities, self.bounds, self.name = densities, _as_bounds(bounds), str(name)
        self.n_events = None if n_events is None else positive("n_events", n_events)

    @staticmethod
    def from_functions(
        functions: Sequence[Any], bounds: Any = None, *, n_events: float | None = None, name: str = "x"
    ) -> "Draws":
        """From callables, or objects with `pdf` or `logpdf`, such as live FIGARO mixtures.

        `bounds` is (low, high), or one such pair per dimension; by default the objects' own `bounds`.
        """
        if not hasattr(functions, "__len__") or (isinstance(functions, np.ndarray) and functions.dtype.kind != "O"):
            raise FlexbinError(
                f"Cannot remap a {type(functions).__name__}. Give a reconstruction, a catalogue, a list of "
                "functions, or (x, densities) for densities on a grid."
            )
        first = next(iter(functions), None)
        own = getattr(first, "bounds", None)
        if bounds is None and own is None and first is not None:
            raise FlexbinError("These draws do not say where they are defined. Give bounds.")
        densities = OfFunctions([_density_of(item) for item in functions])
        return Draws(densities, own if bounds is None else bounds, n_events or getattr(first, "n_pts", 0) or None, name)

    @staticmethod
    def from_grid(
        x: Any, densities: Any, *, is_rate: bool = False, n_events: float | None = None, name: str = "x"
    ) -> "Draws":
        """From values at the points of a grid, taken as linear in between, or from histograms on its cells.

        Args:
            x: the grid's rising points; in more dimensions, one such array per axis.
            densities: (draws, len(x)), or (draws, len(x[0]), len(x[1]), ...). With one value fewer along
                every axis, `x` holds the edges of bins and these are their heights. The labels of a pandas or
                xarray array are matched with the grid.
            is_rate: whether they are rate densities, whose integral is meaningful.
        """
        several = np.ndim(next(iter(x), 0.0)) == 1
        given = list(x) if several else [x]
        axes = [vector("The grid", axis) for axis in given]
        values = _as_values(_aligned(densities, given))
        if any(axis.size < 2 or (np.diff(axis) <= 0).any() for axis in axes):
            raise FlexbinError("Each axis of the grid needs at least two points, in rising order.")
        binned = values.shape[1:] == tuple(axis.size - 1 for axis in axes)
        if not binned and values.shape[1:] != tuple(axis.size for axis in axes):
            raise FlexbinError(
                f"The densities have shape {values.shape}; this grid needs "
                f"(draws, {', '.join(str(axis.size) for axis in axes)}), or one fewer along each axis for bins."
            )
        return Draws(OnGrid(axes, values, binned, is_rate), [axis[[0, -1]] for axis in axes], n_events, name)

    @staticmethod
    def from_figaro(path: PathName, *, name: str = "x") -> "Draws":
        """From FIGARO's JSON file, without importing FIGARO."""
        from remap.sources.figaro import read_mixtures

        return Draws.from_functions(read_mixtures(path), name=name)

    @staticmethod
    def from_popsummary(path: PathName, key: str | None = None, *, n_events: float | None = None) -> "Draws":
        """From the rate grid named `key` in a popsummary file; by default its only one.

        A rate in redshift is taken to be R(z), as the LVK's are, unless it rises from z = 0 as the volume does.
        """
        from remap.sources.popsummary_grid import read_grid
        from remap.sources.popsummary_redshift import comoving_axis, note_on

        grid = read_grid(path, key)
        draws = Draws.from_grid(
            grid.axes, grid.values, is_rate=grid.is_rate, n_events=n_events, name=", ".join(grid.names)
        )
        own, comoving = draws._densities, comoving_axis(grid)
        own.per_volume, own.notes = comoving is not None, note_on(grid, comoving)
        own.warnings = tuple(grid.records.get("warnings", ()))
        return draws

    def __len__(self) -> int:
        return len(self._densities)

    def __repr__(self) -> str:
        return f"<Draws of {self.name}: {len(self):,} on {self.bounds.tolist()}>"


def densities_of(draws: Draws, bounds: Any = None) -> Densities:
    """As the methods take them, within narrower `bounds` if there are any."""
    own = copy(draws._densities)
    own.bounds, own.n_events, own.name = (
        draws.bounds if bounds is None else _as_bounds(bounds),
        draws.n_events,
        draws.name,
    )
    if own.bounds.shape != draws.bounds.shape or ((own.bounds - draws.bounds) * [1, -1] < 0).any():
        raise FlexbinError(f"The draws cover {draws.bounds.tolist()}. The bounds must lie within that.")
    return own


def _aligned(densities: Any, axes: list[Any]) -> Any:
    """Labelled densities with the draws first, and then the grid's axes, in its order."""
    if hasattr(densities, "dims"):
        dims = [getattr(axis, "dims", [None])[0] for axis in axes]
        for a, axis in enumerate(axes):  # a plain axis is known by its values
            alike = [dim for dim, labels in densities.indexes.items() if _order(labels, axis) is not None]
            dims[a] = dims[a] if dims[a] in densities.dims else alike[0] if len(alike) == 1 else None
        if None in dims or len(set(dims)) < len(dims):
            return densities
        found = {dim: _order(densities.indexes.get(dim, ()), axis) for dim, axis in zip(dims, axes, strict=True)}
        return densities.isel({dim: order for dim, order in found.items() if order is not None}).transpose(..., *dims)
    if hasattr(densities, "iloc") and densities.ndim == 2 and len(axes) == 1:
        for table in densities, densities.T:
            if (order := _order(table.columns, axes[0])) is not None and not is_positional(table.columns):
                return table.iloc[:, order]
    return densities


def _order(labels: Any, axis: Any) -> Array | None:
    """Where each of an axis's rising points is among the labels, if those are the same points."""
    labels = np.asarray(labels)
    if labels.dtype.kind not in "fiu" or not np.array_equal(np.sort(labels), axis):
        return None
    return np.argsort(labels)


def _as_values(densities: Any) -> Array:
    try:
        values: Array = np.ma.asarray(densities)
        if values.dtype.kind in "cmM":
            raise TypeError(f"they are of type {values.dtype}")
        values = values.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise FlexbinError(f"The densities must be an array of real numbers, a row for each draw ({error}).") from None
    if np.ma.is_masked(values):
        raise FlexbinError(
            f"The densities: {np.ma.count_masked(values):,} are masked. Fill them, with .filled(0) if nothing lies "
            "there, or remove those draws or points."
        )
    return np.asarray(values)


def _density_of(draw: Any) -> Callable[[Array], Any]:
    refuse_class(draw)
    if hasattr(draw, "pdf"):
        return draw.pdf
    if hasattr(draw, "logpdf"):
        return lambda x: np.exp(draw.logpdf(x))
    if callable(draw):
        return draw
    raise FlexbinError(f"A draw must be callable or have pdf or logpdf, and a {type(draw).__name__} is neither.")


def _as_bounds(bounds: Any) -> Array:
    pairs: Any = bounds if np.iterable(bounds) and any(map(np.iterable, bounds)) else [bounds]
    if len(pairs) > MAX_DIMENSIONS:
        raise FlexbinError(f"A grid in {len(pairs)} dimensions is too large. Marginalise to {MAX_DIMENSIONS} or fewer.")
    return np.array([limits("bounds", pair) for pair in pairs])
