"""What a method is given, and what it hands back."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.shared.files import digest
from flexbin.shared.results import Reconstruction
from remap.integration.grid import Cells, normalised
from remap.models.definition import Definition
from remap.models.population import Population
from remap.models.repeats import errors_near
from remap.sampling.context import Context
from remap.sources.source import Source

_BLOCK = 2**19  # cells evaluated at a time, which bounds a batch's memory


@dataclass(eq=False, kw_only=True)
class Job(Context):
    """One model on one source. `settings` grows as the run's choices are made, and is stored with its result."""

    source: Source
    model: Definition
    settings: dict[str, Any]

    @cached_property
    def population(self) -> Population:
        source, asked = self.source, self.settings.get("reference_redshift")
        where = source.domain, source.typical, lambda: source.cosmology, asked
        sampled = source.joint is None and source.foreign is None and source.catalogue.offsets is not None
        errors = partial(errors_near, source.catalogue) if sampled else None
        return Population(self.name, self.model.shape, self.space, *where, errors)

    @property
    def reference_redshift(self) -> float | None:
        return self.population.reference(self.settings.get("reference_redshift"))

    def begin(self, where: Cells | Array, *data: Array | None) -> None:
        """Try the model on cells or at points, and tie the checkpoint to it and to the method's `data`."""
        population, trial = self.population, self.population.trial
        if isinstance(where, Cells):
            if population.domain.axes[0].scale == "log":  # for the plots
                self.settings["scales"] = [axis.scale for axis in population.domain.axes]
            population.shape.probe(where, self.space.values(trial), len(trial))
            output, self.batch_rows = population.masses(where, trial), max(_BLOCK // where.volumes.size, 1)
        else:
            self.settings["reference_redshift"] = self.reference_redshift
            if population.redshift is not None:
                self.settings["cosmology"] = self.source.cosmology.describe()
            self.settings["scales"] = [axis.scale for axis in population.domain.axes]
            output, self.batch_rows = population.densities(where)(trial), int(np.clip(_BLOCK // len(where), 16, 64))
        # The model's output stands for its code, which may have been edited under the same name.
        self.settings["model output"] = digest([normalised(output).astype(np.float32)])
        self.settings["data"] = digest(data)
        self.checkpoint.bind(self.settings)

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
    """`unit` is (samples, ≥ free parameters). `extras` are the `Posterior`'s optional fields, by name.

    `at_limits` stands in for `unit` in the search for pile-ups, where the priors push the samples off their limits.
    """

    unit: Array
    log_likelihood: Array
    diagnostics: dict[str, Any]
    warnings: list[str]
    extras: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    at_limits: Array | None = None
