"""The parameters and priors of a mixture, from those of its parts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, Self

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from remap.models.blend import Blend, Member
from remap.models.definition import SHARE, Definition, Volume
from remap.priors.dependent import Dependent, Dirichlet, one_by_one
from remap.priors.space import Space, Values, as_prior, describe_prior


@dataclass(frozen=True, eq=False, kw_only=True)
class Sum(Definition):
    """A part's parameter bears the part's name, unless it is `shared`. The last fraction is what the others leave."""

    components: Mapping[str, Definition]
    shared: tuple[str, ...]
    members: Sequence[Member]

    def takes(self, name: str) -> bool:
        own = (
            part.takes(name.removeprefix(f"{n}_")) for n, part in self.components.items() if name.startswith(f"{n}_")
        )
        return name in (*self.keywords, *self.shared, self._last) or any(own)

    def changed(self, priors: Mapping[Any, Any], name: str | None = None) -> Self:
        given = {}
        for key, prior in priors.items():
            if isinstance(key, tuple) and key[-1] == self._last and len(getattr(prior, "alpha", ())) == len(key):
                key = key[:-1]  # a Dirichlet's last share needs no name
            given[key] = prior
        if self._last in one_by_one(given):
            raise FlexbinError(
                f"{self._last} is what the other fractions leave, so it has no prior of its own. Give theirs, or list "
                "another part last."
            )
        return super().changed(given, name)

    def for_data(self, names: Sequence[str], volume: Volume = None) -> Definition:
        parts = {name: part.for_data(names, volume) for name, part in self.components.items()}
        model = sum_of(parts, self.shared, self.name)
        idle = [key for key in self.priors if key in self.keywords and key not in model.keywords]
        notes = [f"The prior of {', '.join(idle)} was not used: its factor is for an axis that the data lack."]
        priors = {key: prior for key, prior in self.priors.items() if key not in idle}
        return replace(model, priors=priors, notes=(*model.notes, *notes * bool(idle)))

    def space(self, bounds: Array) -> Space:
        def defaults(part: Definition) -> Mapping[str, Any]:
            return {**({} if part.by_bounds is None else part.by_bounds(bounds)), **part.defaults}

        agreed, disputed = _gathered(self.components, self.members, defaults, _priors)
        if disputed := [key for key in disputed if key not in self.priors]:
            raise FlexbinError(
                f"The parts of {self.name} share {', '.join(disputed)}, but give it different priors. Give one in the "
                "mixture's priors. If it depends on other parameters, you may have to share those too."
            )
        return Definition.space(replace(self, defaults=self.defaults | agreed), bounds)  # type: ignore[operator]

    def refuse_undefined(self, model: str, values: Values, bounds: Array) -> None:
        super().refuse_undefined(model, values, bounds)
        if (sum(values[key] for key in self._fractions[:-1]) > np.array([1 + 1e-12])).any():
            raise FlexbinError(
                f"In model {model}, the fractions must not add up to more than 1. Narrow their priors, or give them "
                f"one: {{{tuple(self._fractions)}: {Dirichlet(*[1] * len(self.members))}}}."
            )
        for member, part in zip(self.members, self.components.values(), strict=True):
            part.refuse_undefined(f"{model}, part {member.name}", member.own(values), bounds)

    @property
    def standard(self) -> dict[str, str]:
        """A shared parameter is also listed under each part that has it."""
        pairs = zip(self.members, self.components.values(), strict=True)
        each = [(member, *item) for member, part in pairs for item in part.standard.items()]
        return {own: name for member, key, name in each for own in (member.keys[key], f"{member.name}_{key}")}

    def with_derived(self, values: Values, count: int) -> dict[str, Array]:
        own = {key: column for key, column in values.items() if key not in self._fractions}
        return own | {f"fraction_{member.name}": np.array(member.fraction(values, count)) for member in self.members}

    def without_derived(self, values: Mapping[str, Any]) -> dict[str, Any]:
        if all(key in values for key in self._fractions):
            if not np.isclose(total := sum(values[key] for key in self._fractions), 1, atol=1e-6):
                raise FlexbinError(f"The fractions add up to {total:g}, not 1. You may leave out {self._last}.")
            values = {key: value for key, value in values.items() if key != self._last}
        return {key: v for key, v in values.items() if key not in [f"detected_{one}" for one in self._fractions]}

    def relabellings(self, space: Space) -> dict[tuple[str, str], Callable[[Values], Values]]:
        def free(member: Member) -> set[str]:
            return {name for name, key in member.keys.items() if key in space.free}

        def exchange(a: Member, b: Member) -> Callable[[Values], Values]:
            pairs = [*((a.keys[name], b.keys[name]) for name in free(a)), (f"fraction_{a.name}", f"fraction_{b.name}")]
            other = dict(pairs) | {second: first for first, second in pairs}
            return lambda values: {key: values[other.get(key, key)] for key in space.priors}

        return {(a.name, b.name): exchange(a, b) for a, b in combinations(self.members, 2) if free(a) == free(b)}

    @property
    def _fractions(self) -> list[str]:
        return [f"fraction_{name}" for name in self.components]

    @property
    def _last(self) -> str:
        return self._fractions[-1]


def sum_of(parts: Mapping[str, Definition], shared: tuple[str, ...], name: str) -> Sum:
    fractions = [f"fraction_{label}" for label in parts]
    members = [
        Member(
            label,
            part.shape,
            {key: key if key in shared else f"{label}_{key}" for key in part.keywords},
            fractions[:-1] if label == [*parts][-1] else None,
        )
        for label, part in parts.items()
    ]
    names = [key for member in members for own, key in member.keys.items() if own not in shared]
    names += [*shared, *fractions, *(f"detected_{key}" for key in fractions)]
    if twice := [key for key in names if names.count(key) > 1]:
        raise FlexbinError(f"Two of the mixture's parameters would be called {twice[0]}. Rename a part.")
    needed = [member.keys[key] for member, part in zip(members, parts.values(), strict=True) for key in part.parameters]
    keywords = [*dict.fromkeys([*(key for member in members for key in member.keys.values()), *fractions[:-1]])]
    unknown = any(part.accepted is None and not part.parameters for part in parts.values())
    flat = (
        one_by_one({tuple(fractions[:-1]): Dirichlet(*[1] * len(parts))}) if len(parts) > 2 else {fractions[0]: (0, 1)}
    )
    return Sum(
        name=str(name),
        components=parts,
        shared=shared,
        members=members,
        shape=Blend(members),
        of=tuple(dict.fromkeys(axis for part in parts.values() for axis in part.of)),
        required=[*dict.fromkeys(sorted(needed, key=shared.__contains__)), *fractions[:-1]],
        accepted=None if unknown else keywords,  # some models have parameters only once they know the data's
        defaults=_gathered(parts, members, _defaults, _priors)[0] | flat,
        allowed=dict.fromkeys(fractions[:-1], SHARE),
        notes=tuple(dict.fromkeys(note for part in parts.values() for note in part.notes)),
        warnings=tuple(dict.fromkeys(text for part in parts.values() for text in part.warnings)),
        units=tuple(pair for part in parts.values() for pair in part.units),
    )


def _defaults(part: Definition) -> Mapping[str, Any]:
    return part.defaults


def _priors(part: Definition) -> Mapping[str, Any]:
    return part.priors


def _gathered(
    parts: Mapping[str, Definition], members: Sequence[Member], *layers: Callable[[Definition], Mapping[str, Any]]
) -> tuple[dict[str, Any], list[str]]:
    """(the parts' priors under the mixture's names, the shared ones on which they differ). Later layers prevail."""
    found: dict[str, list[Any]] = {}
    for layer in layers:
        own: dict[str, list[Any]] = {}
        for member, part in zip(members, parts.values(), strict=True):
            for name, given in layer(part).items():
                prior = as_prior(name, given)
                own.setdefault(member.keys[name], []).append(
                    prior.renamed(member.keys) if isinstance(prior, Dependent) else prior
                )
        found |= own
    disputed = [key for key, priors in found.items() if len({describe_prior(prior) for prior in priors}) > 1]
    return {key: priors[0] for key, priors in found.items() if key not in disputed}, disputed
