"""gwpopulation's models as factors. They are recognised by their interface, so that it is not imported."""

import inspect
from collections.abc import Callable, Mapping
from copy import copy
from typing import Any

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from remap.models.adapters.datasets import (
    PAIRING,
    Split,
    columns_read,
    inherits,
    plain_numbers,
    takes_dataset,
    variables_of,
)
from remap.models.adapters.foreign import PrimaryMass
from remap.models.factor import PRIMARY, RATIO, REDSHIFT, Factor
from remap.models.hidden_caches import for_any_points
from remap.models.library.pairing import Pairing
from remap.models.shapes import Values
from remap.models.user_function import refuse_class

_NAMES = {"mass_1": PRIMARY}


def is_gwpopulation(thing: Any) -> bool:
    return not isinstance(thing, type) and (hasattr(thing, "p_m1") or takes_dataset(thing))


def is_of_other_axes(thing: Any, priors: Mapping[Any, Any]) -> bool:
    """Whether it is a model of gwpopulation's kind that has no primary mass."""
    if not takes_dataset(thing) or hasattr(thing, "p_m1"):
        return False
    read = [REDSHIFT] if hasattr(thing, "psi_of_z") else columns_read(thing, priors)[0]
    return bool(read) and "mass_1" not in read


def as_factors(thing: Any, priors: Mapping[Any, Any] | None = None) -> list[Factor]:
    """A function of a data set is tried within the `priors`, if they are known."""
    refuse_class(thing)
    if isinstance(thing, Factor):
        return [thing]
    if not is_gwpopulation(thing):
        raise FlexbinError(
            f'A {type(thing).__name__} is not a factor. Wrap a function as remap.Factor(pdf, "the name of its axis").'
        )
    factors = _parts(thing, priors or {})
    for factor in factors:
        factor._origin, factor._named_by = thing, _author(thing)
    return factors


def _author(thing: Any) -> str:
    """Who named its parameters. A subclass may keep gwpopulation's names."""
    naming = {"variable_names", "base_variable_names", "primary_model", "__call__"}
    thing = getattr(thing, "func", thing)  # of a partial
    owner = thing if inspect.isroutine(thing) else next((c for c in type(thing).__mro__ if naming & {*vars(c)}), None)
    return "gwpopulation" if str(getattr(owner, "__module__", "")).startswith("gwpopulation") else "user"


def _parts(thing: Any, priors: Mapping[Any, Any]) -> list[Factor]:
    if hasattr(thing, "psi_of_z"):
        return [_evolution(thing)]
    if inherits(thing, "p_q", "norm_p_q", "smoothing"):
        # Its own p(q | m1) is the one that we tabulate, and spends milliseconds on normalising.
        if inherits(thing, "__call__"):
            return [_Primary(thing), Pairing(PAIRING, {})]
        if split := Split.of(thing, priors):
            return [_all_but_pairing(split), Pairing(split.pairing, {})]
    return [_of_dataset(thing, priors)]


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


def _all_but_pairing(split: Split) -> Factor:
    primary, names = for_any_points(split.primary()), variables_of(split.mass)[0]

    def pdf(x: Array, /, **parameters: Any) -> Array:
        return primary({"mass_1": x}, **plain_numbers(parameters))

    factor = _Wrapped(pdf, (PRIMARY,), names, None)
    factor._step = "mmax" if "mmax" in names else None
    return factor


def _of_dataset(model: Any, priors: Mapping[Any, Any]) -> Factor:
    read, error = columns_read(model, priors)
    if error and hasattr(model, "p_m1"):
        read = list(dict.fromkeys([*read, "mass_1", RATIO]))
    keys, name = sorted(read, key=lambda key: key != RATIO), getattr(model, "__name__", type(model).__name__)
    if error and not keys:
        raise FlexbinError(
            f"{name} failed when tried, before it read any column: {type(error).__name__}: {error}. Give priors "
            "within which it works, together with it: remap.get_model([model], priors)."
        ) from error
    if not 0 < len(keys) < 3 or "mass_2" in keys or REDSHIFT in keys:
        raise FlexbinError(
            f"{name} reads {', '.join(keys) or 'nothing'}. A function of a data set may read one or two columns, "
            "other than mass_2 and redshift. Write it as a remap.Factor, which says what it is a density of."
        )
    safe = for_any_points(copy(model))

    def pdf(*columns: Array, **parameters: Any) -> Array:
        return safe(dict(zip(keys, columns, strict=True)), **plain_numbers(parameters))

    return _Wrapped(pdf, tuple(_NAMES.get(key, key) for key in keys), *variables_of(model))
