"""`remap.Model`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from flexbin.core.labelled import in_order_of
from flexbin.core.validation import MAX_ELEMENTS, Array, limits, vector, weight_vector, whole
from flexbin.errors import FlexbinError
from flexbin.shared.grid import Axis, Domain, as_cosmology, running_total
from remap.integration.grid import Cells, normalised
from remap.integration.refinement import resolve, search_nodes
from remap.models.names import points_along
from remap.models.plain import PlainModel, each_set
from remap.models.shapes import Density, Distribution, Shape, Values
from remap.models.simulation import Sampled
from remap.models.user_function import parameters_of, refuse_class
from remap.priors.dependent import one_by_one
from remap.priors.space import Space, as_prior

Bounds = tuple[float, float]


class Model:
    """A parametric population. It is always renormalised over the bounds, so it need not be normalised.

    Args:
        pdf: `pdf(x, **parameters)`, for x of shape (n,), or (n, dimensions) beyond one dimension.
        priors: for each parameter, `(low, high)`, a `LogUniform`, a frozen SciPy distribution, or a number
            to fix it at. A limit may be another parameter's name, and a tuple of names may have a `Dirichlet`.
            Parameters with a default value need none.
        cdf: the distribution function, in place of `pdf`. It makes sharp cut-offs exact.
        sf: 1 − cdf, worked out without subtraction. It may be on another scale, and keeps an upper tail below 1e-16.
        name: for tables and plots.
    """

    _remarks: tuple[str, ...] = ()  # how it was matched to the data, for a result's notes
    _doubts: tuple[str, ...] = ()  # likewise, for its warnings

    def __init__(
        self,
        pdf: Callable[..., Any] | None = None,
        priors: Mapping[Any, Any] | None = None,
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
        self._set(name, shape, priors or {}, *parameters_of(function))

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
        priors = one_by_one(priors)
        self._refuse_unknown(priors)
        self._priors = {key: as_prior(key, prior) for key, prior in priors.items()}

    @classmethod
    def from_samples(cls, samples: Any, weights: Any = None, *, name: str = "simulation") -> "Model":
        """A population without parameters, from the weighted samples of a simulation. Labels pair the two."""
        weights = in_order_of(samples, weights, "The simulation's samples and weights")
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

    def pdf(self, x: Any, bounds: Bounds | Mapping[str, Bounds], /, **parameters: float) -> Array:
        """The density at `x`, normalised over `bounds` and zero outside them.

        In several dimensions `bounds` maps names to ranges, and `x` is a table with those columns, or (n, dimensions)
        in that order. A `FactorModel` then gives the density of sources in redshift, under the default cosmology, and
        not R(z).
        """
        model, domain = self._within(bounds)
        values = model._one_set(parameters, domain, self)
        return model._plain(domain).pdf(points_along(x, domain.names), next(each_set(values, 1)))

    def simulate(self, size: Any = None, bounds: Any = None, seed: Any = None, /, **parameters: Any) -> Array:
        """`size` exact events from `pdf`, as (size, dimensions) in several. `seed` is an integer or a generator.

        All three may be keywords too. Where one is given by position, that keyword is a parameter of the model.
        """
        if seed is None and "seed" in self._required and not isinstance(self._priors.get("seed"), float):
            raise FlexbinError(
                f"Model {self.name} has a parameter called seed, so give the random seed by position, as in "
                "simulate(100, bounds, 1, seed=0.5)."
            )
        own = {"size": size, "bounds": bounds, "seed": seed}
        size, bounds, seed = (parameters.pop(key, None) if value is None else value for key, value in own.items())
        size, rng = whole("size", size, 1, MAX_ELEMENTS), np.random.default_rng(seed)
        model, domain = self._within(bounds)
        values = model._one_set(parameters, domain, self)
        plain, numbers = model._plain(domain), next(each_set(values, 1))
        if len(domain) > 1:
            return plain.simulate(size, numbers, rng)
        nodes, below = model._table(domain, values)
        if below[-1] > 0 and not plain.contradicts(nodes, below, numbers):
            return np.interp(rng.random(size), below, nodes)
        return plain.simulate(size, numbers, rng)[:, 0]

    def draw_parameters(self, bounds: Bounds | Mapping[str, Bounds], *, seed: Any = None) -> dict[str, float]:
        """One set of parameters from the priors."""
        model, domain = self._within(bounds)
        space = Space(model._resolve_priors(domain.bounds))
        values = space.values(np.random.default_rng(seed).random((1, len(space))))
        return {name: float(column[0]) for name, column in values.items()}

    def _for(self, names: Sequence[str], volume: Callable[[Array], Array] | None = None) -> "Model":
        """The model for data with these parameters. `volume` is dVc/dz / (1 + z), should the only one be redshift."""
        return self

    def _takes(self, name: str) -> bool:
        return name in (self._accepted or self.parameters)

    def _within(self, bounds: Bounds | Mapping[str, Bounds]) -> tuple["Model", Domain]:
        named = dict(bounds) if isinstance(bounds, Mapping) and bounds else {"x": bounds}
        domain = Domain(tuple(named), tuple(Axis(*limits("bounds", pair)) for pair in named.values()))
        return self._for(domain.names, as_cosmology().volume_factor), domain

    def _plain(self, domain: Domain) -> PlainModel:
        return PlainModel(self.name, self._shape, domain, None, as_cosmology())

    def _one_set(self, parameters: Mapping[str, float], domain: Domain, full: "Model") -> dict[str, Array]:
        """The values, completed by the fixed priors. Those that only the `full` model has are left out."""
        fixed = {name: prior for name, prior in self._priors.items() if isinstance(prior, float)}
        idle = {*(full._accepted or ())} - {*(self._accepted or ())}
        given = self._complete(fixed | {k: value for k, value in parameters.items() if k not in idle}, "value")
        values = {name: vector(f"The value of {name}", [value]).copy() for name, value in given.items()}
        self._check_extremes(values, domain.bounds)
        return values

    def _table(self, domain: Domain, values: Values) -> tuple[Array, Array]:
        """(nodes, the share of the mass below each) on a grid that is finest where the mass is."""

        def masses_of(cells: Cells) -> Array:
            return self._shape.masses(cells, values, 1)

        nodes = resolve(search_nodes(domain.axes[0].low, domain.axes[0].high, 2**13), masses_of, 2e-3, 1e-12, 2**16)
        return nodes, running_total(normalised(masses_of(Cells.line(nodes)))[0])

    def _resolve_priors(self, bounds: Array) -> dict[str, Any]:
        """The priors of a run on `bounds`, which is (dimensions, 2)."""
        space = Space(self._complete({**self._default_priors(bounds), **self._priors}, "prior"))
        self._check_extremes(space.extremes(), bounds)
        return space.priors

    def _default_priors(self, bounds: Array) -> dict[str, Any]:
        return {}

    def _check_extremes(self, values: Values, bounds: Array) -> None:
        self._check_values({name: (column.min(), column.max()) for name, column in values.items()}, bounds[0, 1])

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
