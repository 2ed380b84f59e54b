"""How kernels are compiled and cached."""

import math
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.core.runtime import rtsys
from numba.extending import intrinsic as numba_intrinsic

from flexbin.core.source_digest import note_source, source_digest

_INTERPRETED = bool(getattr(numba.config, "DISABLE_JIT", False))
# Compiled, these give infinity or NaN where Python's raise.
_QUIET_MATH = SimpleNamespace(
    **vars(math) | {name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p", "sqrt")}
)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile for calls from Python: cached on disk, and free of the interpreter lock."""
    if _INTERPRETED:
        return _interpreted_kernel(function)
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        compiled: Any = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the installation nor the user's cache folder is writable
        _Notice.outlook = "No cache folder is writable, so this recurs; set NUMBA_CACHE_DIR to one."
        return numba.njit(**options)(function)
    try:
        # numba watches the kernel's own file only, but discards an index that bears another version.
        compiled._cache._cache_file._version += " " + source_digest(function.__module__)
    except AttributeError:  # compiling every time is better than running stale code
        _Notice.outlook = "This numba's cache cannot be checked for edits, so this recurs."
        return numba.njit(**options)(function)
    _load_without_the_compiler(compiled._cache)
    return compiled


def _interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """For NUMBA_DISABLE_JIT: its module gets the arithmetic that it would have if compiled."""
    if function.__globals__.get("math") is math:
        function.__globals__["math"] = _QUIET_MATH
    return function


def _interpreted_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(_interpreted(function))
    def run(*args: Any, **options: Any) -> Any:
        with np.errstate(all="ignore"):  # the random streams overflow by design
            return function(*args, **options)

    return run


def intrinsic(plain: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """numba's, with the `plain` function that does the same under NUMBA_DISABLE_JIT."""
    return lambda typed: plain if _INTERPRETED else numba_intrinsic(typed)


def _load_without_the_compiler(cache: Any) -> None:
    """numba readies its whole compiler before it looks in the cache. A cached kernel needs only the allocator.

    That saves a short command a third of a second. It holds for kernels that hash nothing: no dicts or sets.
    """

    def load(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with suppress(OSError):
            return cache._load_overload(signature, context)

    if hasattr(cache, "_load_overload"):
        cache.load_overload = load


def _part(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    # Parts of kernels allocate nothing, so they can do without reference counts, which would
    # otherwise cost as much as their arithmetic.
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False} | options

    def decorate(function: Callable[..., Any]) -> Any:
        note_source(function.__module__)
        return _interpreted(function) if _INTERPRETED else numba.njit(error_model="numpy", **options)(function)

    return decorate


subroutine = _part(fastmath={"contract"})
inlined = _part(fastmath={"contract"}, forceinline=True)
allocating = _part(_nrt=True)  # for a kernel's workspace
# LLVM optimises everything below a function again at each level, so a large part with one caller is merged into it.
merged = _part(_nrt=True, inline="always")
# A sum vectorises only if its additions may be reordered. Infinities and NaN keep their meaning.
summing = _part(fastmath={"contract", "reassoc", "nsz"})


class _Notice(event.Listener):
    """Explains the pause, once, when one of our kernels is not in the cache."""

    outlook = "The result is cached for later runs."
    given = False

    def on_start(self, started: event.Event) -> None:
        module = getattr(started.data["dispatcher"].py_func, "__module__", None) or ""
        if not self.given and module.partition(".")[0] in ("flexbin", "remap"):
            self.given = True
            print(f"flexbin: compiling, which takes some seconds. {self.outlook}", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Notice())
