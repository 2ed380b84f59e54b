"""`remap.Model`."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from flexbin.core.validation import MAX_ELEMENTS, Array, limits, vector, weight_vector, whole
from flexbin.errors import FlexbinError
from flexbin.shared.grid import cell_of, running_total
from remap.integration.grid import Cells
from remap.integration.refinement import resolve, search_nodes
from remap.models.priors import as_prior
from remap.models.shapes import Density, Distribution, Shape
from remap.models.simulation import Sampled

Bounds = tuple[float, float]


class Model:
    """A parametric population. It is always renormalised over the bounds, so it need not be normalised.

    Args:
        pdf: `pdf(x, **parameters)`, for x of shape (n,), or (n, dimensions) beyond one dimension.
        priors: for each parameter, `(low, high)`, a `LogUniform`, a frozen SciPy distribution, or a number
            to fix it at. Parameters with a default value need none.
        cdf: the distribution function, in place of `pdf`. It makes sharp cut-offs exact.
        sf: 1 − cdf, worked out without subtraction. It may be on another scale, and keeps an upper tail below 1e-16.
        name: for tables and plots.
    """

    def __init__(
        self,
        pdf: Callable[..., Any] | None = None,
        priors: Mapping[str, Any] | None = None,
        *,
        cdf: Callable[..., Any] | None = None,
        sf: Callable[..., Any] | None = None,
        name: str | None = None,
    ) -> None:
        function = pdf if cdf is None else cdf
        refuse_class(function)
        if not callable(function) or (pdf is not None and (cdf is not None or sf is not None)):
            raise FlexbinError("A Model takes one function: a density as pdf, or a distribution function as cdf.")
        name = name or getattr(function, "__name__", type(function).__name__).replace("<lambda>", "custom")
        shape = Density(function, name) if cdf is None else Distribution(function, sf, name)
        self._set(name, shape, priors or {}, *_parameters_of(function))

    def _set(
        self,
        name: str,
        shape: Shape,
        priors: Mapping[str, Any],
        required: list[str],
        accepted: list[str] | None,
    ) -> None:
        """`accepted` is None for a function that takes any keyword."""
        self.name, self._shape = str(name), shape
        self._required, self._accepted = required, accepted
        self._refuse_unknown(priors)
        self._priors = {key: as_prior(key, prior) for key, prior in priors.items()}

    @classmethod
    def from_samples(cls, samples: Any, weights: Any = None, *, name: str = "simulation") -> "Model":
        """A population without parameters, from the weighted samples of a simulation."""
        x = vector("The simulation's samples", samples)
        if np.unique(x).size < 10:
            raise FlexbinError("A population needs at least ten different samples to have a shape.")
        w = np.ones(x.size) if weights is None else weight_vector("The simulation's weights", weights, x.size)
        model = Model.__new__(Model)
        model._set(name, Sampled(x, w), {}, [], [])
        return model

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self._required, *self._priors]))

    def pdf(self, x: Any, bounds: Bounds, /, **parameters: float) -> Array:
        """The density at `x`, normalised over `bounds` and zero outside them."""
        points = vector("x", x)
        nodes, shares = self._table(bounds, parameters)
        density = np.interp(points, (nodes[:-1] + nodes[1:]) / 2, shares / np.diff(nodes))
        allowed = (points >= nodes[0]) & (points <= nodes[-1]) & (shares[cell_of(nodes, points)] > 0)
        return np.where(allowed, density, 0.0)

    def simulate(self, size: int, bounds: Bounds, *, seed: Any = None, **parameters: float) -> Array:
        """`size` exact events within `bounds`. `seed` is an integer or a NumPy generator."""
        size = whole("size", size, 1, MAX_ELEMENTS)
        nodes, shares = self._table(bounds, parameters)
        return np.interp(np.random.default_rng(seed).random(size), running_total(shares), nodes)

    def draw_parameters(self, bounds: Bounds, *, seed: Any = None) -> dict[str, float]:
        """One set of parameters from the priors."""
        rng = np.random.default_rng(seed)
        priors = self._resolve_priors(np.array([limits("bounds", bounds)]))
        return {k: p if isinstance(p, float) else float(p.ppf(rng.random())) for k, p in priors.items()}

    def _table(self, bounds: Bounds, parameters: Mapping[str, float]) -> tuple[Array, Array]:
        """(nodes, shares) on a grid that is finest where the mass is."""
        fixed = {name: prior for name, prior in self._priors.items() if isinstance(prior, float)}
        given = self._complete(fixed | dict(parameters), "value")
        values = {name: vector(f"The value of {name}", [value]).copy() for name, value in given.items()}
        low, high = limits("bounds", bounds)
        self._check_values({name: (value[0], value[0]) for name, value in values.items()}, high)

        def masses_of(cells: Cells) -> Array:
            return self._shape.masses(cells, values, 1)

        nodes = resolve(search_nodes(low, high, 2**13), masses_of, 2e-3, 1e-12, 2**16)
        masses = masses_of(Cells.line(nodes))[0]
        if not masses.sum() > 0:
            raise FlexbinError(f"Model {self.name} has no mass within the bounds for {dict(parameters)}.")
        return nodes, masses / masses.sum()

    def _resolve_priors(self, bounds: Array) -> dict[str, Any]:
        """The priors of a run on `bounds`, which is (dimensions, 2)."""
        given = self._complete({**self._default_priors(*bounds[0]), **self._priors}, "prior")
        priors = {name: as_prior(name, prior) for name, prior in given.items()}
        reach = np.array([1e-16, 1 - 1e-16])  # as far as any sampler goes into an unbounded prior
        ranges = {k: (p, p) if isinstance(p, float) else tuple(p.ppf(reach)) for k, p in priors.items()}
        self._check_values(ranges, bounds[0, 1])
        return priors

    def _default_priors(self, low: float, high: float) -> dict[str, Any]:
        return {}

    def _check_values(self, ranges: Mapping[str, Bounds], top: float) -> None:
        """Refuse parameter ranges in which the model is undefined somewhere below the upper bound `top`."""

    def _complete(self, given: Mapping[str, Any], what: str) -> dict[str, Any]:
        self._refuse_unknown(given)
        missing = [name for name in self._required if name not in given]
        if missing:
            raise FlexbinError(f"Model {self.name} has no {what} for {', '.join(missing)}. Give one for each.")
        return {name: given[name] for name in dict.fromkeys([*self._required, *given])}

    def _refuse_unknown(self, names: Mapping[str, Any]) -> None:
        unknown = [name for name in names if self._accepted is not None and name not in self._accepted]
        if unknown:
            hint = " The range of β is set with --beta-range (beta_range= in Python)." if "beta" in unknown else ""
            raise FlexbinError(
                f"Model {self.name} has no parameter {', '.join(map(str, unknown))}. "
                f"It has: {', '.join(self._accepted or ['none'])}.{hint}"
            )

    def __repr__(self) -> str:
        return f"<Model {self.name}({', '.join(self.parameters)})>"


def refuse_class(model: Any) -> None:
    if isinstance(model, type):
        raise FlexbinError(f"{model.__name__} is a class. Pass an instance of it, such as {model.__name__}(...).")


def _parameters_of(function: Callable[..., Any]) -> tuple[list[str], list[str] | None]:
    """(required, accepted) keywords, after the first argument."""
    try:
        rest = list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError):
        return [], None
    named = [p for p in rest if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    takes_any = any(p.kind is p.VAR_KEYWORD for p in rest)
    return [p.name for p in named if p.default is p.empty], None if takes_any else [p.name for p in named]
