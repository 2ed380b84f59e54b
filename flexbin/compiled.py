"""How kernels are compiled, cached and shared between threads."""

import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from types import TracebackType
from typing import Any

import numba
from numba.core import event

from flexbin.arguments import whole


def kernel(function: Callable[..., Any]) -> Any:
    """Compile for calls from Python: cached on disk, and free of the interpreter lock."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the installation nor the user's cache folder is writable
        _Notice.outlook = "No cache folder is writable, so this recurs; set NUMBA_CACHE_DIR to one."
        return numba.njit(**options)(function)


def _part(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    # Parts of kernels allocate nothing, so they can do without reference counts, which would
    # otherwise cost as much as their arithmetic.
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return numba.njit(error_model="numpy", **options)


subroutine = _part(fastmath={"contract"})
inlined = _part(fastmath={"contract"}, forceinline=True)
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


class Threads:
    """Shares a range of independent items among threads. How they are shared never changes a result.

    numba's own thread pool is avoided: it is global, and not safe across the forks of a campaign.
    """

    def __init__(self, count: int | None = None) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self.count = min(cores, 8) if count is None else whole("threads", count, 1, 256)
        self._pool = ThreadPoolExecutor(max(self.count - 1, 1))

    def share(self, work: Callable[[int, int], Any], size: int) -> None:
        """Call `work(start, stop)` on slices that cover `range(size)`."""
        parts = max(min(self.count, size), 1)
        cuts = [size * part // parts for part in range(parts + 1)]
        others = [self._pool.submit(work, cuts[part], cuts[part + 1]) for part in range(1, parts)]
        work(cuts[0], cuts[1])
        for other in others:
            other.result()

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        results: list[Any] = [None] * len(items)

        def work(start: int, stop: int) -> None:
            results[start:stop] = [function(item) for item in items[start:stop]]

        self.share(work, len(items))
        return results

    def __enter__(self) -> "Threads":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._pool.shutdown()
