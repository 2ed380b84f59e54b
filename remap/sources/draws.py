"""`remap.Draws`: other people's reconstructions."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any

import numpy as np

from flexbin.core.labelled import is_positional
from flexbin.core.validation import Array, limits, positive, vector
from flexbin.errors import FlexbinError
from flexbin.shared.files import PathName
from flexbin.shared.grid import cell_of, evenly
from remap.integration.grid import Cells
from remap.integration.refinement import resolve, search_nodes
from remap.models.model import refuse_class
from remap.models.user_function import evaluate

MAX_DIMENSIONS = 4


class Draws:
    """Posterior draws of a density, or of a rate density, from any non-parametric method.

    Make one with a `from_` method. In each, `n_events` is the number of events behind the draws, which
    only the Poisson remap needs, and `name` labels plots.

    Attributes:
        bounds: (dimensions, 2).
    """

    _exact = False  # whether `_masses` is right however wide the cells are
    _steps: list[Array] | None = None  # for histograms with shared bins, their edges along each axis
    _per_volume = False  # whether along redshift they are R(z), and not a count per unit of z
    _notes: tuple[str, ...] = ()
    _warnings: tuple[str, ...] = ()  # of the result that they were exported from

    def _set(self, count: int, bounds: Any, n_events: float | None, name: str, is_rate: bool = False) -> None:
        if count == 0:
            raise FlexbinError("There are no draws to remap.")
        self._count, self.bounds, self.name, self._is_rate = count, _as_bounds(bounds), str(name), is_rate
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
        draws = _Functions([_density_of(item) for item in functions])
        draws._set(
            len(functions),
            own if bounds is None else bounds,
            n_events or getattr(first, "n_pts", 0) or None,
            name,
        )
        return draws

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
        draws = _Grid(axes, values, binned)
        draws._set(len(values), [axis[[0, -1]] for axis in axes], n_events, name, is_rate)
        return draws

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
        comoving = comoving_axis(grid)
        draws._per_volume, draws._notes = comoving is not None, note_on(grid, comoving)
        draws._warnings = tuple(grid.records.get("warnings", ()))
        return draws

    def _masses(self, cells: Cells, indices: Array) -> Array:
        """(len(indices), cells). A draw that cannot be evaluated is a row of NaN."""
        raise NotImplementedError

    def _fine_nodes(self, cells: int) -> Array:
        """A one-dimensional grid that resolves the draws."""
        few, (low, high) = evenly(len(self), 32), self.bounds[0]
        return resolve(search_nodes(low, high, cells), lambda c: self._masses(c, few), 0.1, 1e-7, cells)

    def _snapped(self, axis: int, edges: Array) -> Array:
        """`edges`, moved to those of the draws' own bins: a flat step says nothing of the shape within it."""
        if self._steps is None:
            return edges
        own = np.unique(np.clip(self._steps[axis], *self.bounds[axis]))
        place = np.interp(edges, own, np.arange(own.size))
        return own[np.unique([np.floor(place[0]), *np.round(place[1:-1]), np.ceil(place[-1])]).astype(int)]

    def _within(self, bounds: Any) -> "Draws":
        narrowed = copy(self)
        narrowed.bounds = _as_bounds(bounds)
        inside = (
            narrowed.bounds.shape == self.bounds.shape
            and ((narrowed.bounds[:, 0] >= self.bounds[:, 0]) & (narrowed.bounds[:, 1] <= self.bounds[:, 1])).all()
        )
        if not inside:
            raise FlexbinError(f"The draws cover {self.bounds.tolist()}. The bounds must lie within that.")
        return narrowed

    def __len__(self) -> int:
        return self._count

    def __repr__(self) -> str:
        return f"<Draws of {self.name}: {len(self):,} on {self.bounds.tolist()}>"


class _Functions(Draws):
    def __init__(self, densities: list[Callable[[Array], Any]]) -> None:
        self._densities = densities

    def _masses(self, cells: Cells, indices: Array) -> Array:
        masses = np.full((len(indices), cells.volumes.size), np.nan)
        errors = []
        for row, index in enumerate(indices):
            try:
                masses[row] = cells.integrate(evaluate(self._densities[index], f"Draw {index}", cells.points, {}))
            except FlexbinError as error:
                errors.append(error)
        if len(errors) == len(indices):
            raise errors[0]
        return masses


class _Grid(Draws):
    _exact = True

    def __init__(self, axes: list[Array], values: Array, binned: bool) -> None:
        self._axes, self._values, self._steps = axes, values, axes if binned else None

    def _masses(self, cells: Cells, indices: Array) -> Array:
        masses = self._values[indices]
        masses[~((masses >= 0) & (masses < np.inf)).reshape(len(indices), -1).all(axis=1)] = np.nan
        for points, edges in zip(self._axes, cells.edges, strict=True):
            masses = _integrate(points, np.moveaxis(masses, 1, -1), edges)
        return masses.reshape(len(indices), -1)

    def _fine_nodes(self, cells: int) -> Array:
        x, (low, high) = self._axes[0], self.bounds[0]
        return np.union1d(np.linspace(low, high, cells + 1), x[(x > low) & (x < high)][:: 1 + x.size // (8 * cells)])


def _integrate(points: Array, values: Array, edges: Array) -> Array:
    """The exact integrals between `edges` of a broken line, or of steps between the points, along the last axis."""
    both = np.union1d(edges, points[(points > edges[0]) & (points < edges[-1])])
    middle = (both[:-1] + both[1:]) / 2
    cell = cell_of(points, middle)
    heights = values[..., cell]
    if values.shape[-1] == points.size:
        fraction = (middle - points[cell]) / np.diff(points)[cell]
        heights = heights * (1 - fraction) + values[..., cell + 1] * fraction
    return np.add.reduceat(heights * np.diff(both), np.searchsorted(both, edges[:-1]), axis=-1)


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
