"""From the keywords of `run` and `compare` to a method's options, and to the settings that are stored."""

import inspect
import json
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from flexbin.errors import FlexbinError
from flexbin.shared.files import as_json
from remap.priors.space import as_prior, describe_prior
from remap.registry import METHODS, OPTIONS

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def refusing_unknown_options(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """A misspelt option is refused like any other bad input, where Python would raise a TypeError."""
    known = inspect.signature(function).parameters

    @wraps(function)
    def checked(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        if unknown := [name for name in keywords if name not in known]:
            options = ", ".join(name for name in known if name in OPTIONS)
            raise FlexbinError(f"remap.{function.__name__} has no option {', '.join(unknown)}. It has: {options}.")
        return function(*arguments, **keywords)

    return checked


def given_options(arguments: Mapping[str, Any], *apart_from: str) -> dict[str, Any]:
    """Those of a function's arguments that are options, and were set."""
    return {name: arguments[name] for name in OPTIONS if arguments.get(name) is not None and name not in apart_from}


def with_defaults(method: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Every option of a method. One that the method lacks is refused."""
    defaults = METHODS[method].defaults
    if unknown := [name for name in options if name not in defaults]:
        raise FlexbinError(f"The {method} method has no option {', '.join(unknown)}. It has: {', '.join(defaults)}.")
    return {**defaults, **options}


def plain(name: str, option: Any) -> Any:
    """An option as JSON can hold it."""
    if name == "rate_prior" and option is not None:
        return describe_prior(as_prior("the rate", option))
    try:
        return "a function" if callable(option) else json.loads(as_json(option))
    except AttributeError:
        raise FlexbinError(f"The option {name} cannot be a {type(option).__name__}.") from None
