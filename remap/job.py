"""What a method is given, and what it hands back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flexbin.arguments import Array
from flexbin.compiled import Threads
from flexbin.errors import FlexbinError
from flexbin.io.checkpoint import Checkpoint, digest
from flexbin.reconstruction import Reconstruction
from remap.cells import Cells, normalised
from remap.models.model import Model
from remap.priors import Space
from remap.sources.source import Source

_BLOCK = 2**19  # cells evaluated at a time, which bounds a batch's memory


@dataclass(eq=False)
class Job:
    source: Source
    model: Model
    space: Space
    seed: int
    threads: Threads
    progress: bool
    checkpoint: Checkpoint
    settings: dict[str, Any]
    _rows: int = 64

    def begin(self, cells: Cells, *data: Array | None) -> None:
        """Try the model on `cells`, and tie the checkpoint to it and to the method's `data`."""
        if len(cells.edges) > 1 and self.model._shape.one_dimensional:
            raise FlexbinError(
                f"Model {self.model.name} is one-dimensional, and the draws have {len(cells.edges)} dimensions. "
                "Give a density function of x with shape (n, dimensions)."
            )
        unit = np.random.default_rng(0).random((8, len(self.space)))
        self.model._shape.probe(cells, self.space.values(unit), len(unit))
        self._rows = max(_BLOCK // cells.volumes.size, 1)
        # The model's output stands for its code, which may have been edited under the same name.
        self.settings["model output"] = digest([self.shares(cells, unit).astype(np.float32)])
        self.settings["data"] = digest(data)
        self.checkpoint.bind(self.settings)

    def masses(self, cells: Cells, unit: Array) -> Array:
        """(n, cells): the model's unnormalised mass at n points of the unit cube."""
        if len(self.space) == 0:
            return np.repeat(self.model._shape.masses(cells, self.space.values(unit[:1]), 1), len(unit), axis=0)
        return self.model._shape.masses(cells, self.space.values(unit), len(unit))

    def shares(self, cells: Cells, unit: Array) -> Array:
        """The same, normalised over the cells."""
        return normalised(self.masses(cells, unit))

    def in_parallel(self, function: Callable[[Array], Array], unit: Array) -> Array:
        """`function(unit)`, one number per row, shared among the threads."""
        result = np.empty(len(unit))

        def work(start: int, stop: int) -> None:
            for first in range(start, stop, self._rows):
                last = min(first + self._rows, stop)
                result[first:last] = function(unit[first:last])

        self.threads.share(work, len(unit))
        return result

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

    def reconstruction(self) -> Reconstruction:
        if self.source.reconstruction is None:
            raise FlexbinError(
                f"The {self.settings['method']} method needs the bins of a flexbin reconstruction. For other "
                'draws use method "unweighted" or "poisson"; for a catalogue, "direct", or flexbin.fit first.'
            )
        return self.source.reconstruction


@dataclass(frozen=True, eq=False)
class Outcome:
    """`unit` is (samples, ≥ free parameters). `extras` are the `Posterior`'s optional arrays, by name."""

    unit: Array
    log_likelihood: Array
    diagnostics: dict[str, Any]
    warnings: list[str]
    extras: dict[str, Array] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
