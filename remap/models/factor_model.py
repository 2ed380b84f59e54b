"""`remap.FactorModel`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import combinations
from typing import Any

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.shared.grid import Domain
from remap.integration.adaptive import log
from remap.integration.box import Numbers, Term
from remap.integration.grid import Cells
from remap.integration.rulers import Rulers
from remap.models.adapters.gwpopulation_factors import as_factors
from remap.models.factor import PRIMARY, RATIO, REDSHIFT, SPIN, Factor
from remap.models.library.builtin import refuse_undefined
from remap.models.model import Model
from remap.models.shapes import Shape, Values
from remap.priors.space import describe_prior
from remap.tabulation.tables import Tables


class FactorModel(Model):
    """A product of factors, one for each axis. A run uses those for the axes that its data have.

    Args:
        factors: each a `Factor`, or a mass, redshift or spin model of gwpopulation's.
        priors: in place of the factors' own, by parameter.
        name: for tables and plots.

    Attributes:
        factors: the `Factor`s, under the names of their axes.
    """

    def __init__(
        self, factors: Iterable[Any], priors: Mapping[Any, Any] | None = None, *, name: str = "custom"
    ) -> None:
        if isinstance(factors, str | Mapping) or not isinstance(factors, Iterable) or not (given := list(factors)):
            raise FlexbinError("A FactorModel takes a list of at least one factor.")
        self._parts = [factor for one in given for factor in as_factors(one, priors)]
        self.factors: dict[str, Factor] = {}
        for factor in self._parts:
            if twice := [axis for axis in factor.of if axis in self.factors]:
                raise FlexbinError(
                    f"Two factors describe {twice[0]}. Leave one out; for one that only depends on {twice[0]}, use "
                    f'remap.Factor(pdf, "its own axis", given="{twice[0]}").'
                )
            self.factors |= dict.fromkeys(factor.of, factor)
        for factor in self._parts:
            if self._depends_on_itself(factor):
                raise FlexbinError(f"The factors depend on one another in a circle, through {factor.given}. Break it.")
        self._defaults, self._remarks = _agreed_priors(self._parts), ()
        required = list(dict.fromkeys(key for f in self._parts for key in (*f._required, *f._priors)))
        accepted = list(dict.fromkeys(key for f in self._parts for key in f._accepted))
        self._set(name, Factors(self._parts), priors or {}, required, accepted)

    def replacing(self, *factors: Any, name: str = "custom") -> "FactorModel":
        """This model with other factors for some axes, or more axes. Parameters that stay keep their priors."""
        new = [factor for one in factors for factor in as_factors(one)]
        taken = {axis for factor in new for axis in factor.of}
        model = FactorModel([*(f for f in self._parts if not taken & {*f.of}), *new], name=name)
        declared = {key for factor in new for key in factor._priors}
        return model._inheriting(self, [key for key in model._accepted or () if key not in declared])

    def _inheriting(self, other: "FactorModel", names: Sequence[str]) -> "FactorModel":
        self._defaults |= {key: prior for key, prior in other._defaults.items() if key in names}
        self._priors = {key: prior for key, prior in other._priors.items() if key in names}
        return self

    def _depends_on_itself(self, factor: Factor) -> bool:
        other: Factor | None = factor
        for _ in self._parts:
            other = self.factors.get(other.given) if other and other.given else None
            if other is factor:
                return True
        return False

    def _for(self, names: Sequence[str], volume: Callable[[Array], Array] | None = None) -> Model:
        remarks = []
        if len(names) == 1 and names[0] not in (*self.factors, RATIO, REDSHIFT, SPIN) and PRIMARY in self.factors:
            remarks += [f"Model {self.name} takes {names[0]} to be the source-frame primary mass."]
            names = (PRIMARY,)
        if uncovered := [axis for axis in names if axis not in self.factors]:
            raise FlexbinError(
                f"Model {self.name} has no factor for {', '.join(uncovered)}. It has them for {', '.join(self.factors)}"
                ". Rename the data's parameters to match, or add a remap.Factor with the model's replacing method."
            )
        used = [factor for factor in self._parts if factor.of[0] in names or factor.of[-1] in names]
        for factor in used:
            if missing := [axis for axis in factor._axes if axis not in names]:
                raise FlexbinError(
                    f"In model {self.name}, the factor of {' and '.join(factor.of)} needs {missing[0]}, which the data "
                    "lack. Give data that have it, or replace that factor."
                )
        model = FactorModel(used, name=self.name)
        model._inheriting(self, model._accepted or ())
        if idle := [key for key in self._priors if key not in model._priors]:
            remarks += [f"The prior of {', '.join(idle)} was not used: its factor is for an axis that the data lack."]
        model._remarks = (*remarks, *_shared(used))
        model._doubts = tuple(
            f"Your factor of {' and '.join(factor.of)} was not used, since the data have only {', '.join(names)}. If "
            "it is meant for one of those, give it that name."
            for factor in self._parts
            if factor not in used and type(factor) is Factor and {*factor.of} - {PRIMARY, RATIO, REDSHIFT, SPIN}
        )
        if len(names) == 1:
            model._shape = _Alone(used[0], volume if names[0] == REDSHIFT else None)
        return model

    def _default_priors(self, bounds: Array) -> dict[str, Any]:
        return self._defaults

    def _check_extremes(self, values: Values, bounds: Array) -> None:
        ranges = {name: (column.min(), column.max()) for name, column in values.items()}
        for factor in self._parts:
            refuse_undefined(self.name, ranges, factor._positive)
            factor._refuse({name: values[name] for name in factor._accepted if name in values}, bounds)


class Factors(Shape):
    """The shape of a model in several dimensions that is looked up, and not called."""

    one_dimensional, tabulated = False, True

    def __init__(self, parts: Sequence[Factor]) -> None:
        self._parts = parts

    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        raise FlexbinError("A model of factors needs named parameters: give it a catalogue or a reconstruction.")

    def terms(self, domain: Domain, anchors: Array) -> list[Term]:
        return [_term_of(f, [domain.index(name) for name in f._axes], domain, anchors) for f in self._parts]

    def tabulate(self, rulers: Rulers, grid: int, values: Values, count: int) -> list[tuple[Tables, list[str]]]:
        """Each factor's tables, tried on `values`, with the names of the parameters that it takes."""
        found = [(f._tabulate(rulers, grid), [name for name in f._accepted if name in values]) for f in self._parts]
        for tables, names in found:
            tables.probe({name: values[name] for name in names}, count)
        return found


class _Alone(Shape):
    """One factor as a model of one quantity. `volume` turns a rate per comoving volume into one per unit redshift."""

    def __init__(self, factor: Factor, volume: Callable[[Array], Array] | None) -> None:
        self._factor, self._volume = factor, volume

    def _own(self, values: Values) -> Values:
        return {name: values[name] for name in self._factor._accepted if name in values}

    def probe(self, cells: Cells, values: Values, count: int) -> None:
        self._factor._shape.probe(cells, self._own(values), count)

    def terms(self, domain: Domain, anchors: Array) -> list[Term]:
        own, volume = [_term_of(self._factor, [0], domain, anchors)], self._volume
        return own if volume is None else [*own, Term((0,), lambda x, _: log(volume(x[:, 0])), fixed=True)]

    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        masses = self._factor._shape.masses(cells, self._own(values), count)
        return masses if self._volume is None else masses * cells.average(self._volume(cells.points))


def _term_of(factor: Factor, axes: list[int], domain: Domain, anchors: Array) -> Term:
    own = Domain(tuple(domain.names[a] for a in axes), tuple(domain.axes[a] for a in axes))
    term = factor._term(own, anchors[:, axes])

    def log_density(points: Array, values: Numbers) -> Array:
        own = points[:, axes] if len(axes) > 1 else points[:, axes[0], None]  # which is not a copy
        return term.log(own, {name: values[name] for name in factor._accepted if name in values})

    return term._replace(axes=tuple(axes), log=log_density)


def _agreed_priors(factors: Sequence[Factor]) -> dict[str, Any]:
    priors: dict[str, Any] = {}
    for name, prior in (pair for factor in factors for pair in factor._priors.items()):
        if describe_prior(priors.setdefault(name, prior)) != describe_prior(prior):
            raise FlexbinError(
                f"Two factors have a parameter {name}, with different priors. If they are meant to be two "
                "parameters, rename one; if not, give the prior once."
            )
    return {name: prior for factor in factors for name, prior in factor._fallback.items()} | priors


def _shared(factors: Sequence[Factor]) -> list[str]:
    """Notes on the parameters that factors share. Two packages that chose the same name did not mean to."""
    found: dict[str, str] = {}
    for f, g in combinations(factors, 2):
        authors = {f._named_by, g._named_by}
        if authors == {"remap"} or (f._origin is not None and f._origin is g._origin):
            continue
        names = [name for name in f._accepted if name in g._accepted]
        if names and authors == {"remap", "gwpopulation"}:
            theirs = f if f._named_by == "gwpopulation" else g
            raise FlexbinError(
                f"The factors of {f.of[0]} and {g.of[0]} both use the name {' and '.join(names)}, for different "
                f"things. With model for gwpopulation's, put this in its place: {_renaming(theirs, names)}"
            )
        found |= {name: f"The factors of {f.of[0]} and {g.of[0]} share the parameter {name}." for name in names}
    return list(found.values())


def _renaming(factor: Factor, names: Sequence[str]) -> str:
    """Code that gives these parameters of a gwpopulation model other names."""
    new = {key: f"{key}_{factor.of[0]}" if key in names else key for key in (*factor._required, *names)}
    taken, passed = ", ".join(new.values()), ", ".join(f"{key}={name}" for key, name in new.items())
    if factor.of == (REDSHIFT,):
        return f'remap.Factor(lambda z, {taken}: model.psi_of_z(z, {passed}), "redshift")'
    return f"lambda dataset, {taken}: model(dataset, {passed})"
