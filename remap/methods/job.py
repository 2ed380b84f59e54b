"""What a method is given, and what it hands back."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.shared.files import digest
from flexbin.shared.results import Reconstruction
from remap.integration.grid import Cells, normalised
from remap.models.model import Model
from remap.sampling.context import Context
from remap.sources.source import Source

_BLOCK = 2**19  # cells evaluated at a time, which bounds a batch's memory


@dataclass(eq=False, kw_only=True)
class Job(Context):
    """One model on one source. `settings` grows as the run's choices are made, and is stored with its result."""

    source: Source
    model: Model
    settings: dict[str, Any]

    def begin(self, cells: Cells, *data: Array | None) -> None:
        """Try the model on `cells`, and tie the checkpoint to it and to the method's `data`."""
        if len(cells.edges) > 1 and self.model._shape.one_dimensional:
            raise FlexbinError(
                f"Model {self.model.name} is one-dimensional, and the draws have {len(cells.edges)} dimensions. "
                "Give a density function of x with shape (n, dimensions)."
            )
        unit = np.random.default_rng(0).random((8, len(self.space)))
        self.model._shape.probe(cells, self.space.values(unit), len(unit))
        self.batch_rows = max(_BLOCK // cells.volumes.size, 1)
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
