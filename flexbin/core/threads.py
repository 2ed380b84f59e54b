"""Sharing work between threads."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from types import TracebackType
from typing import Any

from flexbin.core.validation import whole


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
