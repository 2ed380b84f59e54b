"""A product of factors: how they must fit together, and which of them a data set uses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations, product
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.shared.grid import Domain
from remap.integration.adaptive import log
from remap.integration.box import Term
from remap.integration.grid import Cells
from remap.integration.rulers import Rulers
from remap.integration.totals import unit_rule
from remap.models.definition import MAGNITUDES, PRIMARY, RATIO, REDSHIFT, SPIN, TILTS, Definition, Volume
from remap.models.part import Part
from remap.models.shapes import Shape
from remap.priors.space import Values, describe_prior
from remap.tabulation.evaluators import Evaluator, LookedUp
from remap.tabulation.mixed import Addend, added
from remap.tabulation.tables import FactorTables

_COMPONENTS = (*MAGNITUDES, *TILTS)
_Tables = list[tuple[FactorTables, list[str]]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Product(Definition):
    """A `lone` one is a spin or redshift model that was given alone, and so serves an unnamed parameter too."""

    parts: Sequence[Part]
    lone: bool = False

    def inheriting(self, other: Definition, names: Sequence[str]) -> "Product":
        """With the other's priors for these parameters."""
        defaults, priors = ({k: p for k, p in one.items() if k in names} for one in (other.defaults, other.priors))
        return replace(self, defaults={**self.defaults, **defaults}, priors=priors)

    def for_data(self, names: Sequence[str], volume: Volume = None) -> Definition:
        notes = []
        if self.lone and tuple(names) == ("x",) and len(self.of) == 1:
            names = self.of
        if len(names) == 1 and names[0] not in (*self.of, RATIO, REDSHIFT, SPIN) and PRIMARY in self.of:
            notes += [f"Model {self.name} takes {names[0]} to be the source-frame primary mass."]
            names = (PRIMARY,)
        self._refuse_both_kinds_of_spin(names)
        if uncovered := [axis for axis in names if axis not in self.of]:
            raise FlexbinError(
                f"Model {self.name} has no factor for {', '.join(uncovered)}. It has them for {', '.join(self.of)}"
                ". Rename the data's parameters to match, or add a remap.Factor with the model's replacing method."
            )
        used = [factor for factor in self.parts if factor.of[0] in names or factor.of[-1] in names]
        for i, factor in enumerate(used):
            if len(present := [axis for axis in factor.marginals if axis in names]) == 1:
                used[i] = factor = factor.marginals[present[0]]
            if missing := [axis for axis in factor.axes if axis not in names]:
                raise FlexbinError(
                    f"In model {self.name}, the factor of {' and '.join(factor.of)} needs {missing[0]}, which the data "
                    "lack. Give data that have it, or replace that factor."
                )
        model = product_of(used, self.name)
        model = model.inheriting(self, model.keywords)
        if idle := [key for key in self.priors if key not in model.priors]:
            notes += [f"The prior of {', '.join(idle)} was not used: its factor is for an axis that the data lack."]
        warnings = tuple(
            f"Your factor of {' and '.join(factor.of)} was not used, since the data have only {', '.join(names)}. If "
            "it is meant for one of those, give it that name."
            for factor in self.parts
            if factor not in used and factor.author == "user" and factor.origin is None
            if {*factor.of} - {PRIMARY, RATIO, REDSHIFT, SPIN, *_COMPONENTS}
        )
        shape = model.shape if len(names) > 1 else _Alone(used[0], volume if names[0] == REDSHIFT else None)
        return replace(model, shape=shape, notes=(*notes, *_shared(used)), warnings=warnings)

    @property
    def standard(self) -> dict[str, str]:
        return {key: key for part in self.parts if part.author == "remap" for key in part.keywords}

    def _refuse_both_kinds_of_spin(self, names: Sequence[str]) -> None:
        own, derived = [n for n in names if n in _COMPONENTS], [n for n in names if n in (SPIN, "chi_p")]
        ours = any(part.author == "remap" and {*part.of} & {*own} for part in self.parts)
        if derived and (ours or len(own) == len(_COMPONENTS)):
            raise FlexbinError(
                f"The data have {' and '.join(derived)} beside {', '.join(own)}, but it follows from the component "
                f"spins, so {self.name} would count them twice. Prepare the data with one kind or the other."
            )

    def refuse_undefined(self, model: str, values: Values, bounds: Array) -> None:
        for part in self.parts:
            part.refuse_undefined(model, part.own(values), bounds)


def product_of(parts: Sequence[Part], name: str) -> Product:
    givens: dict[str, str | None] = {}
    for part in parts:
        if twice := [axis for axis in part.of if axis in givens]:
            raise FlexbinError(
                f"Two factors describe {twice[0]}. Leave one out; for one that only depends on {twice[0]}, use "
                f'remap.Factor(pdf, "its own axis", given="{twice[0]}").'
            )
        givens |= dict.fromkeys(part.of, part.given)
    for part in parts:
        axis = part.given
        for _ in parts:
            if (axis := givens.get(axis or "")) in part.of:
                raise FlexbinError(f"The factors depend on one another in a circle, through {part.given}. Break it.")
    return Product(
        name=str(name),
        parts=parts,
        shape=_Tabulated(parts),
        of=tuple(givens),
        required=[*dict.fromkeys(key for part in parts for key in part.parameters)],
        accepted=[*dict.fromkeys(key for part in parts for key in part.keywords)],
        defaults=_agreed_priors(parts),
        fixed_ties=tuple(pair for part in parts for pair in part.fixed_ties),
    )


class _Tabulated(Shape):
    """The shape of a model in several dimensions that is looked up, and not called."""

    one_dimensional, tabulated = False, True

    def __init__(self, parts: Sequence[Part]) -> None:
        self._parts = parts

    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        raise FlexbinError("A model of factors needs named parameters: give it a catalogue or a reconstruction.")

    def terms(self, domain: Domain, anchors: Array) -> list[Term]:
        return [part.term([domain.index(name) for name in part.axes], domain, anchors) for part in self._parts]

    def tabulate(self, rulers: Rulers, grid: int, values: Values, count: int) -> list[_Tables]:
        """Products that add up, usually one: each factor's tables, tried on `values`, and the parameters it takes."""
        each = (part.tabulate(rulers, grid, part.own(values), count) for part in self._parts)
        names = [[*part.own(values)] for part in self._parts]
        return [list(zip(tables, names, strict=True)) for tables in product(*each)]

    def evaluator(self, tables: list[_Tables], points: Array, weights: Array, offsets: Array | None) -> Evaluator:
        if len(tables) == 1:
            return LookedUp(tables[0], points, weights, offsets)
        rule = unit_rule(points.shape[1])
        addends = [Addend(partial(LookedUp, own), rule, dict, lambda _, count: np.ones(count)) for own in tables]
        return added(addends, points, weights, offsets)


class _Alone(Shape):
    """One factor as a model of one quantity. `volume` turns a rate per comoving volume into one per unit redshift."""

    def __init__(self, part: Part, volume: Volume) -> None:
        self._part, self._volume = part, volume

    def probe(self, cells: Cells, values: Values, count: int) -> None:
        self._part.shape.probe(cells, self._part.own(values), count)

    def terms(self, domain: Domain, anchors: Array) -> list[Term]:
        own, volume = [self._part.term([0], domain, anchors)], self._volume
        return own if volume is None else [*own, Term((0,), lambda x, _: log(volume(x[:, 0])), fixed=True)]

    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        masses = self._part.shape.masses(cells, self._part.own(values), count)
        return masses if self._volume is None else masses * cells.average(self._volume(cells.points))


def _agreed_priors(factors: Sequence[Part]) -> dict[str, Any]:
    priors: dict[str, Any] = {}
    for name, prior in (pair for factor in factors for pair in factor.priors.items()):
        if describe_prior(priors.setdefault(name, prior)) != describe_prior(prior):
            raise FlexbinError(
                f"Two factors have a parameter {name}, with different priors. If they are meant to be two "
                "parameters, rename one; if not, give the prior once."
            )
    return {name: prior for factor in factors for name, prior in factor.defaults.items()} | priors


def _shared(factors: Sequence[Part]) -> list[str]:
    """Notes on the parameters that factors share. Two packages that chose the same name did not mean to."""
    found: dict[str, str] = {}
    for f, g in combinations(factors, 2):
        authors = {f.author, g.author}
        if authors == {"remap"} or (f.origin is not None and f.origin is g.origin):
            continue
        names = [name for name in f.keywords if name in g.keywords]
        if names and authors == {"remap", "gwpopulation"}:
            theirs = f if f.author == "gwpopulation" else g
            raise FlexbinError(
                f"The factors of {f.of[0]} and {g.of[0]} both use the name {' and '.join(names)}, for different "
                f"things. With model for gwpopulation's, put this in its place: {_renaming(theirs, names)}"
            )
        found |= {name: f"The factors of {f.of[0]} and {g.of[0]} share the parameter {name}." for name in names}
    return list(found.values())


def _renaming(factor: Part, names: Sequence[str]) -> str:
    """Code that gives these parameters of a gwpopulation model other names."""
    new = {key: f"{key}_{factor.of[0]}" if key in names else key for key in (*factor.required, *names)}
    taken, passed = ", ".join(new.values()), ", ".join(f"{key}={name}" for key, name in new.items())
    if factor.of == (REDSHIFT,):
        return f'remap.Factor(lambda z, {taken}: model.psi_of_z(z, {passed}), "redshift")'
    return f"lambda dataset, {taken}: model(dataset, {passed})"
