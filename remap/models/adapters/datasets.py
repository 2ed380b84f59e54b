"""What trial calls tell about a function of a data set: the columns that it reads, and how a mass class is built."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from remap.models.hidden_caches import for_any_points
from remap.models.user_function import arguments_of, parameters_of
from remap.priors.dependent import one_by_one
from remap.priors.space import Space


def takes_dataset(thing: Any) -> bool:
    return callable(thing) and next(iter(arguments_of(thing)), None) == "dataset"


def variables_of(model: Any) -> tuple[list[str], list[str] | None]:
    """(required, accepted) parameters."""
    names = getattr(model, "variable_names", None)
    return parameters_of(model) if names is None else (sorted(names), None)


def plain_numbers(parameters: Mapping[str, Any]) -> dict[str, float]:
    """gwpopulation's models expect these. A batch fails here, rather than mislead."""
    return {key: float(np.asarray(value).item()) for key, value in parameters.items()}


def inherits(mass: Any, *methods: str) -> bool:
    """Whether a mass class has these methods as gwpopulation wrote them."""
    names = (getattr(getattr(mass, name, None), "__qualname__", "") for name in methods)
    return all(name.startswith("BaseSmoothedMassDistribution.") for name in names)


class _Watched(dict):
    """A data set that notes which of its columns are read."""

    def __missing__(self, key: str) -> Array:
        return self.setdefault(key, np.array([0.5, 0.6]) * (40 if key in ("mass_1", "mass_2") else 1))


def columns_read(model: Any, priors: Mapping[Any, Any]) -> tuple[list[str], Exception | None]:
    """(the columns, the first error if no trial ran to its end)."""
    watched, errors = _Watched(), []
    for values in _trials(model, priors):
        try:
            with np.errstate(all="ignore"):
                for_any_points(model)(watched, **values)
            return list(watched), None
        except Exception as error:
            errors.append(error)
    return list(watched), errors[0]


def _trials(model: Any, priors: Mapping[Any, Any]) -> Iterator[dict[str, float]]:
    """Values within the priors; then, since those may be given later, others that the model may accept."""
    names = variables_of(model)[0]
    low, high = (getattr(model, name, usual) for name, usual in (("mmin", 5.0), ("mmax", 50.0)))
    guess = {n: high if "max" in n or "high" in n else low if "min" in n or "low" in n else 0.5 for n in names}
    with suppress(FlexbinError):  # bad priors are refused where they are used
        space = Space(one_by_one(priors))
        middle = plain_numbers(space.values(np.full((1, len(space)), 0.5)))
        yield {name: middle.get(name, value) for name, value in guess.items()}
    yield guess
    for other in 0.1, 2.0, 20.0:
        yield {name: other if value == 0.5 else value for name, value in guess.items()}


@dataclass(frozen=True)
class Split:
    """A mass class whose call is p(m1) times one call of its `p_q`, under whatever names it gives their parameters.

    Attributes:
        pairing: the parameters that become `p_q`'s beta, mmin and delta_m.
        idle: values for those of them that p(m1) does not take.
    """

    USUAL = ("beta", "mmin", "delta_m")  # the `pairing` of gwpopulation's own classes
    mass: Any
    pairing: tuple[str, str, str]
    idle: dict[str, float]

    @classmethod
    def of(cls, mass: Any, priors: Mapping[Any, Any]) -> "Split | None":
        for trial in _trials(mass, priors):
            # No two values are equal, so each shows where its parameter goes.
            steps = {name: (i + 1) * (-1e-9 if "max" in name else 1e-9) for i, name in enumerate(trial)}
            values = {name: value + steps[name] for name, value in trial.items()}
            with suppress(Exception):
                return cls._traced(mass, values)
        return None

    @classmethod
    def _traced(cls, mass: Any, values: dict[str, float]) -> "Split | None":
        primary, ratio, spy = list[Any](), list[Any](), copy(mass)
        spy.p_m1, spy.p_q = _stand_in(primary, 3.0), _stand_in(ratio, 5.0)
        dataset = {"mass_1": np.array([20.0, 30.0])}
        if not (spy(dataset, **values) == 15).all() or len(ratio) != 1 or ratio[0][0] is not dataset:
            return None
        names = {value: name for name, value in values.items()}
        beta, least, width = (names[value] for value in _pairing_values(*ratio[0][1], **ratio[0][2]))
        taken = [value for _, _, keywords in primary for value in keywords.values()]
        return cls(mass, (beta, least, width), {n: values[n] for n in (beta, least, width) if values[n] not in taken})

    def primary(self) -> Callable[..., Array]:
        """The class's own call, less p(q | m1). Whatever else that call does is kept."""
        mass, ratio = copy(self.mass), list[Any]()
        mass.p_q = _stand_in(ratio, 1.0)

        def density(dataset: dict[str, Array], /, **values: float) -> Array:
            values = self.idle | values
            ratio.clear()
            found = mass(dataset, **values)
            if any(_pairing_values(*a, **k) != tuple(values[name] for name in self.pairing) for _, a, k in ratio):
                raise ValueError("it alters the parameters of p_q at these values. Write it as two remap.Factors")
            return found

        return density


def _stand_in(calls: list[Any], value: float) -> Callable[..., Array]:
    def method(dataset: Mapping[str, Array], *arguments: Any, **keywords: Any) -> Array:
        calls.append((dataset, arguments, keywords))
        return np.full(dataset["mass_1"].shape, value)

    return method


def _pairing_values(beta: float, mmin: float, delta_m: float) -> Sequence[float]:
    return beta, mmin, delta_m
