"""What `--prior` takes."""

from collections.abc import Sequence
from typing import Any

import remap
from flexbin.errors import FlexbinError

HELP = (
    "a uniform prior, whose limits may be other parameters; NAME=VALUE fixes it, NAME=log:LO:HI is log-uniform, "
    "NAME=norm:0:1 is any of SciPy's distributions, and A,B=dirichlet:1:1:1 a Dirichlet; repeatable"
)


def parse_priors(texts: Sequence[str]) -> dict[str, Any]:
    """One prior for each name, which may begin with a model's name and a dot."""
    priors: dict[str, Any] = {}
    for text in texts:
        name, _, value = text.partition("=")
        parts = [_number_or_name(part) for part in value.split(":")]
        if parts[0] == "dirichlet" and _all_numbers(parts[1:]):
            from remap.priors.dependent import one_by_one

            model, dot, names = name.rpartition(".")
            shares = one_by_one({tuple(names.split(",")): remap.Dirichlet(*map(float, parts[1:]))})
            priors |= {model + dot + key: share for key, share in shares.items()}
        elif (prior := _single(parts)) is not None and name:
            priors[name] = prior
        else:
            raise FlexbinError(
                f"--prior {text} must look like mu=0:1, mu=log:0.1:10, mu=0.5, low=3:high, mu=norm:0:1 or "
                "a,b=dirichlet:1:1:1."
            )
    return priors


def _single(parts: list[Any]) -> Any:
    first, *rest = parts
    if _all_numbers(parts):
        return first if not rest else parts if len(rest) == 1 else None
    if first == "log":
        return remap.LogUniform(*rest) if len(rest) == 2 and _all_numbers(rest) else None
    if isinstance(first, str) and _all_numbers(rest):
        from scipy import stats

        if isinstance(family := getattr(stats, first, None), stats.rv_continuous):
            try:
                return family(*rest)
            except TypeError:
                shapes = f"{family.shapes}, " if family.shapes else ""
                raise FlexbinError(f"SciPy's {first} takes {shapes}loc and scale, in that order.") from None
    named = all(isinstance(part, float) or part.isidentifier() for part in parts)
    return parts if named and len(parts) == 2 else None


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text.strip()


def _all_numbers(parts: Sequence[Any]) -> bool:
    return all(isinstance(part, float) for part in parts)
