"""The shape of a mixture: each part is normalised within the bounds, and multiplied by its fraction."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.shared.grid import Domain
from remap.integration.adaptive import log, log_sum
from remap.integration.box import Box, Numbers, Term, log_product
from remap.integration.grid import Cells
from remap.integration.rulers import Rulers
from remap.integration.totals import PlainTotal, Rule, rule_for, unit_rule
from remap.models.finite import Finite
from remap.models.shapes import Setting, Shape
from remap.priors.space import Values
from remap.tabulation.evaluators import Evaluator, LookedUp
from remap.tabulation.fixed import FixedParts
from remap.tabulation.mixed import Addend, added, log_scales

_GRID = 1024  # that the sizes of the rules are quoted for
_FIXED = 2**16  # points for a part without parameters, which is integrated only once


@dataclass(frozen=True, eq=False)
class Member:
    """`keys` give the mixture's name for each of the part's parameters. The last member has what the `others` leave."""

    name: str
    shape: Shape
    keys: Mapping[str, str]
    others: Sequence[str] | None

    def own(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: values[key] for name, key in self.keys.items() if key in values}

    def fraction(self, values: Mapping[str, Any], count: Any = ()) -> Array:
        if self.others is None:
            return np.broadcast_to(values[f"fraction_{self.name}"], count)
        return np.maximum(np.ones(count) - sum(values[key] for key in self.others), 0)


class Blend(Shape):
    """Its total is 1: at the reference redshift if there is one, and otherwise over all the sources in the bounds.

    It can be evaluated once `within` has told it those.
    """

    normalised = True

    def __init__(self, members: Sequence[Member], setting: Setting | None = None) -> None:
        self._members, self._setting, shapes = members, setting, [member.shape for member in members]
        self.one_dimensional, self.tabulated = any(s.one_dimensional for s in shapes), all(s.tabulated for s in shapes)
        self.per_volume, self.loses_tail = any(s.per_volume for s in shapes), any(s.loses_tail for s in shapes)
        self.simulation = shapes[0].simulation if len(shapes) == 1 else None
        self.by_position = any(shape.by_position for shape in shapes)

    @property
    def by_cells(self) -> bool:
        return any(member.shape.by_cells for member in self._members)

    @property
    def parts(self) -> dict[str, Shape]:
        members = self._members if len(self._members) > 1 else ()
        return {member.name: Blend([member], self._setting) for member in members}

    @property
    def setting(self) -> Setting:
        assert self._setting is not None
        return self._setting

    def fractions(self, values: Numbers) -> list[float]:
        return [float(member.fraction(values)) for member in self._members]

    def redshift_in(self, domain: Domain) -> int | None:
        if self._setting is not None:
            return self._setting.redshift
        return next((a for member in self._members if (a := member.shape.redshift_in(domain)) is not None), None)

    def within(self, setting: Setting) -> "Blend":
        return Blend([replace(member, shape=member.shape.within(setting)) for member in self._members], setting)

    def draw(self, size: int, rng: np.random.Generator) -> Array | None:
        return self._members[0].shape.draw(size, rng) if len(self._members) == 1 else None

    @property
    def finite(self) -> Finite | None:
        return self._members[0].shape.finite if len(self._members) == 1 else None

    def probe(self, where: Any, values: Values, count: int) -> None:
        for member in self._members:
            member.shape.probe(where, member.own(values), count)

    def masses(self, cells: Cells, values: Values, count: int) -> Array:
        """On a line, the cells must span the bounds."""
        if len(self.setting.domain) > 1:
            at = self.evaluator(self._without_tables, cells.points, np.ones(len(cells.points)), None)
            return cells.integrate(at.terms(values, count))
        volume = None if self.setting.redshift is None else cells.average(self._volume(cells.points[:, None]))
        each = [member.shape.masses(cells, member.own(values), count) for member in self._members]
        if volume is not None:
            each = [own if m.shape.per_volume else own / volume for m, own in zip(self._members, each, strict=True)]
        totals = [(own if volume is None else own * volume).sum(axis=1) for own in each]
        scales = log_scales(np.array([m.fraction(values, count) for m in self._members]), log(np.array(totals)))
        return sum(own * scale[:, None] for own, scale in zip(each, np.exp(np.minimum(scales, 700)), strict=True))  # type: ignore[return-value]

    def terms(self, domain: Domain, anchors: Array) -> list[Term]:
        each = [self._terms(member, anchors) for member in self._members]
        totals = [self._total(member, own) for member, own in zip(self._members, each, strict=True)]

        def scales(values: Numbers) -> Array:
            fractions = np.array(self.fractions(values))
            return log_scales(
                fractions, np.array([t(m.own(values)) for m, t in zip(self._members, totals, strict=True)])
            )

        def log_density(points: Array, values: Numbers) -> Array:
            logs = [log_product(own, points, m.own(values)) for m, own in zip(self._members, each, strict=True)]
            return log_sum(np.array(logs) + scales(values)[:, None], axis=0)

        if len(each) == 1:  # it stays a product, whose axes can be taken apart
            own = [term._replace(log=partial(_renamed, term.log, self._members[0])) for term in each[0]]
            return [*own, Term((), lambda points, values: np.full(len(points), scales(values)[0]))]
        return [Term(tuple(range(len(domain))), log_density, floor=max(term.floor for own in each for term in own))]

    def tabulate(self, rulers: Rulers, grid: int, values: Values, count: int) -> list[Addend]:
        tables = [member.shape.tabulate(rulers, grid, member.own(values), count) for member in self._members]
        return [self._addend(member, own, grid) for member, own in zip(self._members, tables, strict=True)]

    def evaluator(self, tables: Sequence[Addend], points: Array, weights: Array, offsets: Array | None) -> Evaluator:
        addends = []
        for member, addend in zip(self._members, tables, strict=True):
            extra = 1 / self._volume(points) if self._counts_sources(member) else np.ones(len(points))
            if not member.keys:  # its density goes into the weights of a product with no factors
                alone = addend._replace(fraction=lambda _, count: np.ones(count))
                if member.shape.normalised:
                    extra = member.shape.densities(points, {}, 1)[0]
                else:
                    extra = added([alone], points, extra, None).terms({}, 1)[0]
                unit = unit_rule(points.shape[1])
                addend = addend._replace(evaluator=partial(LookedUp, []), rule=unit)
            addends.append(addend._replace(extra=extra))
        if not any(member.keys for member in self._members):
            return FixedParts(np.array([addend.extra for addend in addends]) * weights, offsets, self._fractions)
        return added(addends, points, weights, offsets)

    def _fractions(self, values: Values, count: int) -> Array:
        return np.array([member.fraction(values, count) for member in self._members])

    @cached_property
    def _without_tables(self) -> list[Addend]:
        return [self._addend(member, None, _GRID) for member in self._members]

    def _addend(self, member: Member, tables: Any, grid: int) -> Addend:
        return Addend(partial(member.shape.evaluator, tables), self._rule(member, grid), member.own, member.fraction)

    def _rule(self, member: Member, grid: int) -> Rule:
        setting, shape = self.setting, member.shape
        groups = [list(range(len(setting.domain)))]
        if shape.tabulated:
            terms = shape.terms(setting.domain, setting.rulers.quadrature(4)[0])
            groups = [box.axes for box in Box(terms, setting.domain.bounds, []).apart]
        size = 4 * grid * (1 if shape.tabulated else max(grid // _GRID, 1)) if member.keys else _FIXED
        rule = rule_for(setting.rulers, groups, setting.held, size, 8 / grid * shape.tabulated)
        return rule._replace(weights=rule.weights / self._volume(rule.points)) if self._counts_sources(member) else rule

    def _terms(self, member: Member, anchors: Array) -> list[Term]:
        terms = member.shape.terms(self.setting.domain, anchors)
        return [*terms, self._volume_term(-1)] if self._counts_sources(member) else terms

    def _total(self, member: Member, terms: list[Term]) -> Callable[[Numbers], float]:
        setting = self.setting
        whole_volume = setting.redshift is not None and not setting.held
        if member.shape.normalised or member.shape.by_cells and not (whole_volume and member.shape.per_volume):
            return lambda _: 0.0  # its density is normalised already, atoms and all
        terms = [*terms, self._volume_term(1)] if whole_volume else terms
        return PlainTotal(terms, setting.rulers, setting.hints, setting.held)

    def _counts_sources(self, member: Member) -> bool:
        """Whether it has the volume in it, though the mixture is a rate per volume."""
        return self.setting.redshift is not None and not member.shape.per_volume

    def _volume(self, points: Array) -> Array:
        return np.maximum(self.setting.cosmology.volume_factor(points[:, self.setting.redshift]), 1e-300)

    def _volume_term(self, power: int) -> Term:
        assert self.setting.redshift is not None
        return Term((self.setting.redshift,), lambda points, _: power * np.log(self._volume(points)), fixed=True)


def _renamed(function: Callable[[Array, Numbers], Array], member: Member, points: Array, values: Numbers) -> Array:
    return function(points, member.own(values))
