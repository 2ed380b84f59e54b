"""What every sampler needs beside its likelihood."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexbin.core.threads import Threads
from flexbin.core.validation import Array
from flexbin.shared.files import Checkpoint
from remap.priors.space import Space


@dataclass(eq=False, kw_only=True)
class Context:
    name: str  # of the model, for progress and messages
    space: Space
    seed: int
    threads: Threads
    progress: bool
    checkpoint: Checkpoint
    batch_rows: int = 64  # points that a likelihood is given at a time

    def in_batches(self, function: Callable[[Array], Any], unit: Array) -> list[Any]:
        """`function` of a few rows at a time, in order, shared among the threads."""
        results: dict[int, Any] = {}

        def work(start: int, stop: int) -> None:
            for first in range(start, stop, self.batch_rows):
                results[first] = function(unit[first : min(first + self.batch_rows, stop)])

        self.threads.share(work, len(unit))
        return [results[first] for first in sorted(results)]

    def in_parallel(self, function: Callable[[Array], Array], unit: Array) -> Array:
        """The same, for one number per row."""
        return np.concatenate([np.empty(0), *self.in_batches(function, unit)])

    def stage(
        self, name: str, function: Callable[[Any], Array], items: Sequence[Any], group: int, bar: Any = None
    ) -> Array:
        """`function`'s rows for every item, end to end. Each thread does `group` items between checkpoints."""
        checkpoint = self.checkpoint.stage(name)
        saved = checkpoint.load()
        done, blocks = (0, []) if saved is None else (saved["done"], [saved["rows"]])
        if bar is not None:
            bar.update(done)

        def snapshot() -> dict[str, Any]:
            return {"done": done, "rows": np.concatenate(blocks)}

        while done < len(items):
            batch = items[done : done + group * self.threads.count]
            blocks.extend(self.threads.map(function, batch))
            done += len(batch)
            checkpoint.offer(snapshot)
            if bar is not None:
                bar.update(len(batch))
        return np.concatenate(blocks)
