"""gwpopulation's models as factors. They are recognised by their interface, so that it is not imported."""

import inspect
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from remap.models.adapters.datasets import Split, columns_read, inherits, plain_numbers, takes_dataset, variables_of
from remap.models.adapters.foreign import of_mass_1, primary_mass
from remap.models.definition import PRIMARY, RATIO, REDSHIFT
from remap.models.factor import Factor, factor_of, from_function, part_of
from remap.models.hidden_caches import for_any_points
from remap.models.library.pairing import pairing
from remap.models.part import Part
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
    return [factor_of(replace(part, origin=thing, author=_author(thing))) for part in _parts(thing, priors or {})]


def _author(thing: Any) -> str:
    """Who named its parameters. A subclass may keep gwpopulation's names."""
    naming = {"variable_names", "base_variable_names", "primary_model", "__call__"}
    thing = getattr(thing, "func", thing)  # of a partial
    owner = thing if inspect.isroutine(thing) else next((c for c in type(thing).__mro__ if naming & {*vars(c)}), None)
    return "gwpopulation" if str(getattr(owner, "__module__", "")).startswith("gwpopulation") else "user"


def _parts(thing: Any, priors: Mapping[Any, Any]) -> list[Part]:
    if hasattr(thing, "psi_of_z"):
        return [_evolution(thing)]
    if inherits(thing, "p_q", "norm_p_q", "smoothing"):
        # Its own p(q | m1) is the one that we tabulate, and spends milliseconds on normalising.
        if inherits(thing, "__call__"):
            return _masses(Part(**vars(replace(primary_mass(thing, {}, None), of=(PRIMARY,)))), Split.USUAL)
        if split := Split.of(thing, priors):
            primary = from_function(of_mass_1(split.primary()), (PRIMARY,), required=variables_of(thing)[0])
            return _masses(primary, split.pairing)
    return [_of_dataset(thing, priors)]


def _masses(primary: Part, names: tuple[str, str, str]) -> list[Part]:
    step = "mmax" if "mmax" in primary.required else None
    return [replace(primary, step=step), part_of(pairing(names, {}, required=names[:2]))]


def _evolution(model: Any) -> Part:
    if fitted := getattr(model, "cosmology_names", None):
        raise FlexbinError(
            f"{type(model).__name__} fits the cosmology ({', '.join(fitted)}), but these redshifts and masses already "
            "assume one. Make it with a fixed cosmo_model."
        )

    def rate(z: Array, /, **parameters: Any) -> Array:
        return model.psi_of_z(z, **parameters) * (z <= model.z_max)

    return from_function(rate, (REDSHIFT,), required=list(model.variable_names))


def _of_dataset(model: Any, priors: Mapping[Any, Any]) -> Part:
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

    required, accepted = variables_of(model)
    return from_function(pdf, tuple(_NAMES.get(key, key) for key in keys), required=required, accepted=accepted)
