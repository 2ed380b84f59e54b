"""`remap.Model`."""

from collections.abc import Callable, Mapping
from copy import copy
from functools import partial
from typing import Any

import numpy as np

from flexbin.core.labelled import in_order_of
from flexbin.core.validation import MAX_ELEMENTS, Array, limits, vector, weight_vector, whole
from flexbin.errors import FlexbinError
from flexbin.shared.grid import Axis, Domain, as_cosmology, running_total
from remap.integration.grid import Cells, normalised
from remap.integration.refinement import resolve, search_nodes
from remap.models.definition import Definition
from remap.models.names import points_along
from remap.models.plain import PlainModel
from remap.models.shapes import Density, Distribution, Setting, Shape
from remap.models.simulated import Simulated, sampled, simulated
from remap.models.simulation_table import is_table, read_simulation
from remap.models.user_function import parameters_of, refuse_class
from remap.priors.space import Values, each_set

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
        required, accepted = parameters_of(function)
        self._define(Definition(name=str(name), shape=shape, required=required, accepted=accepted, priors=priors or {}))

    def _define(self, definition: Definition) -> None:
        self.name, self._definition = definition.name, definition

    @classmethod
    def from_samples(
        cls, samples: Any, weights: Any = None, *, weights_are: str | None = None, name: str = "simulation"
    ) -> "Model":
        """A population without parameters, from the weighted samples of a simulation.

        Args:
            samples: an array of one quantity; or a table, as a dictionary of arrays, a DataFrame or a file. The data's
                parameters, up to five, are looked up by name, and its other columns are summed over.
            weights: an array, which labels pair with the samples, or a column's name. By default a table's `weight`
                column, or else equal weights.
            weights_are: needed with a redshift. "sources" if the weights count sources, so that they hold the volume
                and the time dilation; "rate" if they give the rate per comoving volume and source time.
            name: for tables and plots.
        """
        if is_table(samples, weights_are):
            return model_of(simulated(read_simulation(samples, weights, weights_are), name))
        if weights_are is not None or getattr(samples, "ndim", 1) == 2 and min(samples.shape) > 1:
            raise FlexbinError('Name the simulation\'s columns, as in {"mass_1_source": masses, "redshift": z}.')
        weights = in_order_of(samples, weights, "The simulation's samples and weights")
        x = vector("The simulation's samples", samples)
        w = np.ones(x.size) if weights is None else weight_vector("The simulation's weights", weights, x.size)
        return model_of(Simulated(name=str(name), shape=sampled(name, x, w), accepted=()))

    @property
    def parameters(self) -> tuple[str, ...]:
        return self._definition.parameters

    def pdf(self, x: Any, bounds: Bounds | Mapping[str, Bounds], /, **parameters: float) -> Array:
        """The density at `x`, normalised over `bounds` and zero outside them.

        In several dimensions `bounds` maps names to ranges, and `x` is a table with those columns, or (n, dimensions)
        in that order. A `FactorModel` then gives the density of sources in redshift, under the default cosmology, and
        not R(z).
        """
        _, plain, values = _settled(definition_of(self), bounds, parameters)
        return plain.pdf(points_along(x, plain.domain.names), next(each_set(values, 1)))

    def simulate(self, size: Any = None, bounds: Any = None, seed: Any = None, /, **parameters: Any) -> Array:
        """`size` exact events from `pdf`, as (size, dimensions) in several. `seed` is an integer or a generator.

        All three may be keywords too. Where one is given by position, that keyword is a parameter of the model.
        """
        model = definition_of(self)
        if seed is None and "seed" in model.required and not isinstance(model.priors.get("seed"), float):
            raise FlexbinError(
                f"Model {self.name} has a parameter called seed, so give the random seed by position, as in "
                "simulate(100, bounds, 1, seed=0.5)."
            )
        own = {"size": size, "bounds": bounds, "seed": seed}
        size, bounds, seed = (parameters.pop(key, None) if value is None else value for key, value in own.items())
        size, rng = whole("size", size, 1, MAX_ELEMENTS), np.random.default_rng(seed)
        shape, plain, values = _settled(model, bounds, parameters)
        numbers = next(each_set(values, 1))
        if len(plain.domain) > 1:
            return plain.simulate(size, numbers, rng)
        nodes, below = _table(shape, plain.domain.axes[0], values)
        if below[-1] > 0 and not plain.contradicts(nodes, below, numbers):
            return np.interp(rng.random(size), below, nodes)
        return plain.simulate(size, numbers, rng)[:, 0]

    def draw_parameters(self, bounds: Bounds | Mapping[str, Bounds], *, seed: Any = None) -> dict[str, float]:
        """One set of parameters from the priors."""
        model, domain = _within(definition_of(self), bounds)
        space = model.space(domain.bounds)
        values = space.values(np.random.default_rng(seed).random((1, len(space))))
        return {name: float(column[0]) for name, column in values.items()}

    def __repr__(self) -> str:
        return f"<Model {self.name}({', '.join(self.parameters)})>"


def definition_of(model: Model) -> Definition:
    return model._definition.changed({}, model.name)


def model_of(definition: Definition, like: Model | None = None) -> Model:
    """`like` lends its class, which may be a user's, and its other attributes."""
    model = Model.__new__(Model) if like is None else copy(like)
    model._define(definition)
    return model


def _within(model: Definition, bounds: Bounds | Mapping[str, Bounds]) -> tuple[Definition, Domain]:
    named = dict(bounds) if isinstance(bounds, Mapping) and bounds else {"x": bounds}
    domain = Domain(tuple(named), tuple(Axis(*limits("bounds", pair)) for pair in named.values()))
    return model.for_data(domain.names, as_cosmology().volume_factor), domain


def _settled(full: Definition, bounds: Any, parameters: Mapping[str, float]) -> tuple[Shape, PlainModel, Values]:
    """The values are completed by the fixed priors. Those of factors for other axes are left out."""
    model, domain = _within(full, bounds)
    fixed = {name: prior for name, prior in {**model.defaults, **model.priors}.items() if isinstance(prior, float)}
    parameters = model.without_derived(parameters)
    idle = {*(full.accepted or ())} - {*(model.accepted or ())}
    given = model.complete(fixed | {name: value for name, value in parameters.items() if name not in idle}, "value")
    values = {name: vector(f"The value of {name}", [value]).copy() for name, value in given.items()}
    model.refuse_undefined(model.name, values, domain.bounds)
    shape = model.shape.within(Setting(domain, None, model.shape.redshift_in(domain), as_cosmology()))
    return shape, PlainModel(model.name, shape, domain, None, as_cosmology()), values


def _table(shape: Shape, axis: Axis, values: Values) -> tuple[Array, Array]:
    """(nodes, the share of the mass below each) on a grid that is finest where the mass is."""
    masses_of = partial(shape.masses, values=values, count=1)
    nodes = resolve(search_nodes(axis.low, axis.high, 2**13), masses_of, 2e-3, 1e-12, 2**16)
    return nodes, running_total(normalised(masses_of(Cells.line(nodes)))[0])
