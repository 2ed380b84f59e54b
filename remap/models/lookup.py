"""From whatever names a model to a `Model`."""

import runpy
from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any, cast

from flexbin.errors import FlexbinError
from remap.models.adapters.foreign import from_foreign
from remap.models.adapters.gwpopulation_factors import as_factors, is_of_other_axes
from remap.models.definition import Definition
from remap.models.factor import Factor
from remap.models.factor_model import FactorModel
from remap.models.model import Model, definition_of, model_of
from remap.models.product import Product
from remap.models.user_function import refuse_class
from remap.priors.foreign import is_random_variable
from remap.registry import MODELS


def get_model(model: Any, priors: Mapping[Any, Any] | None = None, *, name: str | None = None) -> Model:
    """A `Model`, with some priors or its name replaced if those are given.

    Args:
        model: a built-in model's name; "file.py:name"; a `Model`; a density function; a frozen or free
            SciPy distribution; a gwpopulation model; or a list of what a `FactorModel` takes.
    """
    priors = priors or {}
    if not isinstance(priors, Mapping):
        raise FlexbinError(f'priors must map names to priors, such as {{"mu": (0, 1)}}, not {priors!r}.')
    if isinstance(model, str):
        model, name = _look_up(model, name)
    if not is_random_variable(model):
        refuse_class(model)
    if isinstance(model, Definition):
        return model_of(model.changed(priors, name))
    if isinstance(model, Model):
        return model_of(definition_of(model).changed(priors, name), model) if priors or name is not None else model
    factors = [model] if isinstance(model, Factor) else getattr(model, "models", model)  # bilby's holds a list
    if isinstance(factors, list | tuple) and all(isinstance(one, Factor) or callable(one) for one in factors):
        return FactorModel([f for one in factors for f in as_factors(one, priors)], priors, name=name or "custom")
    if is_of_other_axes(model, priors):
        name = name or getattr(model, "__name__", type(model).__name__)
        lone = FactorModel(as_factors(model, priors), priors, name=name)
        return model_of(replace(cast(Product, definition_of(lone)), lone=True), lone)
    found = from_foreign(model, priors, name)
    if found is None and not callable(model):
        raise FlexbinError(
            f"A {type(model).__name__} is not a model. Give a name, a function, a remap.Model or a SciPy "
            "distribution; for a simulation's samples, remap.Model.from_samples."
        )
    return found or Model(model, priors, name=name)


def _look_up(text: str, name: str | None) -> tuple[Any, str | None]:
    if text in MODELS:
        module, _, attribute = MODELS[text].rpartition(".")
        return getattr(import_module(f"remap.models.library.{module}"), attribute), name or text
    path, _, attribute = text.rpartition(":")
    if not path.endswith(".py"):
        raise FlexbinError(f"Unknown model {text!r}. Choose from {', '.join(MODELS)}, or give file.py:name.")
    if not Path(path).is_file():
        raise FlexbinError(f"There is no file {path}. Check the name.")
    try:
        contents = runpy.run_path(path)
    except Exception as error:
        raise FlexbinError(f"{path} failed when run: {type(error).__name__}: {error}") from error
    if attribute not in contents:
        offered = [key for key, value in contents.items() if isinstance(value, Model) or callable(value)]
        raise FlexbinError(f"{path} defines no {attribute!r}. It has: {', '.join(offered) or 'no models'}.")
    model = contents[attribute]
    has_own_name = isinstance(model, Model) and model.name not in ("custom", "mixture")
    return model, name or (None if has_own_name else attribute)
