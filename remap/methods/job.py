"""What a method is given, and what it hands back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.shared.files import digest
from flexbin.shared.results import Reconstruction
from remap.integration.grid import Cells, normalised
from remap.models.joint import GRID, JointModel
from remap.models.model import Model
from remap.models.simulation import Sampled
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

    @cached_property
    def is_per_volume(self) -> bool:
        """Whether the one axis is comoving and the model a rate on it. A simulation's samples are the sources."""
        return self.source.is_comoving and not isinstance(self.model._shape, Sampled)

    def masses(self, cells: Cells, unit: Array) -> Array:
        """(n, cells): the model's unnormalised mass at n points of the unit cube."""
        rows = unit if len(self.space) else unit[:1]
        masses = self.model._shape.masses(cells, self.space.values(rows), len(rows))
        if self.is_per_volume:
            masses = masses * cells.average(self.source.events.axis.volume(cells.points))
        return masses if len(self.space) else np.repeat(masses, len(unit), axis=0)

    def shares(self, cells: Cells, unit: Array) -> Array:
        """The same, normalised over the cells."""
        return normalised(self.masses(cells, unit))

    @cached_property
    def joint_model(self) -> JointModel:
        events = self.source.joint_under(None)
        trial = self.space.values(np.random.default_rng(0).random((8, len(self.space))))
        cosmology = self.source.cosmology if "redshift" in events.domain.names else None
        return JointModel(self.name, self.model._shape, events.domain, trial, events.typical, cosmology)

    @property
    def reference_redshift(self) -> float | None:
        return self.joint_model.reference(self.settings.get("reference_redshift"))

    def begin_joint(self, points: Array, *data: Array | None) -> None:
        """In several dimensions: try the model at `points`, and tie the checkpoint to it and to the method's `data`."""
        model, domain = self.joint_model, self.joint_model.domain
        self.settings["reference_redshift"] = self.reference_redshift
        if model.redshift is not None:
            self.settings["cosmology"] = self.source.cosmology.describe()
        self.settings["scales"] = [axis.scale for axis in domain.axes]
        self.batch_rows = int(np.clip(_BLOCK // len(points), 16, 64))
        unit = np.random.default_rng(0).random((8, len(self.space)))
        self.settings["model output"] = digest([normalised(self.on_points(points)(unit)).astype(np.float32)])
        self.settings["data"] = digest(data)
        self.checkpoint.bind(self.settings)

    def on_points(self, points: Array, grid: int = GRID // 2) -> Callable[[Array], Array]:
        """A function from n points of the unit cube to the model's density, (n, points), on any scale per row.

        On a comoving axis the density is without the volume, like R(z). `grid` is the size of a factor's table.
        """
        evaluator = self.joint_model.at(points, grid=grid)
        return lambda unit: evaluator.terms(self.space.values(unit), len(unit))

    def rate_of(self, unit: Array, scale: Array) -> Array:
        """(n,): the rate within the bounds, if the rate density is `scale` times that of `on_points`.

        With a redshift it is per comoving volume and source time, at `reference_redshift`.
        """
        points, weights = self.joint_model.rate_points(self.reference_redshift)
        total = self.joint_model.at(points, weights, np.array([0, len(points)]))
        return scale * self.in_parallel(lambda rows: total.sums(self.space.values(rows), len(rows))[0, :, 0], unit)

    def reconstruction(self) -> Reconstruction:
        self.source.require_one_parameter()
        if self.source.reconstruction is None:
            raise FlexbinError(
                f"The {self.settings['method']} method needs the bins of a flexbin reconstruction. For other "
                'draws use method "unweighted" or "poisson"; for a catalogue, "direct", or flexbin.fit first.'
            )
        return self.source.reconstruction


@dataclass(frozen=True, eq=False)
class Outcome:
    """`unit` is (samples, ≥ free parameters). `extras` are the `Posterior`'s optional arrays, by name.

    `at_limits` stands in for `unit` in the search for pile-ups, where the priors push the samples off their limits.
    """

    unit: Array
    log_likelihood: Array
    diagnostics: dict[str, Any]
    warnings: list[str]
    extras: dict[str, Array] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    at_limits: Array | None = None
