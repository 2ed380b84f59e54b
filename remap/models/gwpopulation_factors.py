"""gwpopulation's models as factors. They are recognised by their interface, so that it is not imported."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from remap.models.factor import PRIMARY, RATIO, REDSHIFT, Factor
from remap.models.foreign import PrimaryMass, plain_numbers, takes_dataset
from remap.models.pairing import Pairing
from remap.models.shapes import Values
from remap.models.user_function import parameters_of, refuse_class

_NAMES = {"mass_1": PRIMARY}
_STANDARD = "BaseSmoothedMassDistribution"


def is_gwpopulation(thing: Any) -> bool:
    return not isinstance(thing, type) and (hasattr(thing, "p_m1") or takes_dataset(thing))


def as_factors(thing: Any) -> list[Factor]:
    refuse_class(thing)
    if isinstance(thing, Factor):
        return [thing]
    if not is_gwpopulation(thing):
        raise FlexbinError(
            f'A {type(thing).__name__} is not a factor. Wrap a function as remap.Factor(pdf, "the name of its axis").'
        )
    factors = _parts(thing)
    for factor in factors:
        factor._origin, factor._named_by = thing, _author(thing)
    return factors


def _author(thing: Any) -> str:
    """Who named its parameters. A subclass may keep gwpopulation's names."""
    naming = {"variable_names", "base_variable_names", "primary_model", "__call__"}
    thing = getattr(thing, "func", thing)  # of a partial
    owner = thing if inspect.isroutine(thing) else next((c for c in type(thing).__mro__ if naming & {*vars(c)}), None)
    return "gwpopulation" if str(getattr(owner, "__module__", "")).startswith("gwpopulation") else "user"


def _parts(thing: Any) -> list[Factor]:
    if hasattr(thing, "psi_of_z"):
        return [_evolution(thing)]
    methods = (getattr(type(thing), name, None) for name in ("p_q", "smoothing", "__call__"))
    if all(getattr(method, "__qualname__", "").startswith(_STANDARD) for method in methods):
        # Its own p(q | m1) is the one that we tabulate, and spends milliseconds on normalising.
        return [_Primary(thing), Pairing(("beta", "mmin", "delta_m"), {})]
    return [_of_dataset(thing)]


class _Wrapped(Factor):
    def __init__(self, pdf: Callable[..., Any], of: tuple[str, ...], required: list[str], accepted: Any) -> None:
        self._declare(of, None, required, accepted, {})
        self._take(pdf)


class _Primary(Factor):
    def __init__(self, mass: Any) -> None:
        self._model = PrimaryMass(mass, {}, None)
        self._declare((PRIMARY,), None, self._model._required, self._model._accepted, {})
        self._shape, self._step = self._model._shape, "mmax" if "mmax" in self._required else None

    def _refuse(self, values: Values, bounds: Array) -> None:
        self._model._check_values({name: (v.min(), v.max()) for name, v in values.items()}, bounds[:, 1].max())


def _evolution(model: Any) -> Factor:
    if fitted := getattr(model, "cosmology_names", None):
        raise FlexbinError(
            f"{type(model).__name__} fits the cosmology ({', '.join(fitted)}), but these redshifts and masses already "
            "assume one. Make it with a fixed cosmo_model."
        )

    def rate(z: Array, /, **parameters: Any) -> Array:
        return model.psi_of_z(z, **parameters) * (z <= model.z_max)

    return _Wrapped(rate, (REDSHIFT,), list(model.variable_names), None)


class _Watched(dict):
    """A data set that notes which of its columns are read."""

    def __missing__(self, key: str) -> Array:
        return self.setdefault(key, np.array([0.5, 0.6]) * (40 if key in ("mass_1", "mass_2") else 1))


def _of_dataset(model: Any) -> Factor:
    names = getattr(model, "variable_names", None)
    required, accepted = parameters_of(model) if names is None else (sorted(names), None)
    watched = _Watched()
    with suppress(Exception), np.errstate(all="ignore"):
        copy(model)(watched, **{name: 50.0 if "max" in name else 5.0 if "min" in name else 0.5 for name in required})
    keys = sorted(watched, key=lambda key: key != RATIO)
    if not 0 < len(keys) < 3 or "mass_2" in keys or REDSHIFT in keys:
        raise FlexbinError(
            f"{getattr(model, '__name__', type(model).__name__)} reads {', '.join(keys) or 'nothing'}. "
            "A function of a data set may read one or two columns, other than mass_2 and redshift. Write it as a "
            "remap.Factor, which says what it is a density of."
        )
    model = copy(model)  # so that the user's caches are left alone

    def pdf(*columns: Array, **parameters: Any) -> Array:
        return model(dict(zip(keys, columns, strict=True)), **plain_numbers(parameters))

    return _Wrapped(pdf, tuple(_NAMES.get(key, key) for key in keys), required, accepted)
