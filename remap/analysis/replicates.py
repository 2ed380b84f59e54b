"""The catalogues that the check scores: the data with their true values imputed, and the model's replicates."""

import numpy as np

from flexbin.core.validation import Array
from flexbin.shared.data import Exposure, Injections
from flexbin.shared.grid import running_total
from remap.analysis.sample_noise import fluctuation, tally
from remap.likelihoods.events import Events
from remap.methods.job import Job
from remap.methods.simulation_noise import simulations_in


class Replicates:
    """Pair i is made under the posterior sample `unit[i]`. Catalogues are remade from the seed, not stored.

    The data differ from a simulated population, or from what injections predict, by the noise of those samples
    too. So each replicate is drawn from a population that differs from the expected one by as much.

    Attributes:
        noise: the relative variance of each cell's expected detections, or None if they are known exactly.
    """

    def __init__(self, job: Job, events: Events, exposure: Exposure, unit: Array) -> None:
        self._job, self._events, self._unit = job, events, unit
        cells, shape, selection = events.cells, job.population.shape, events.catalogue.selection
        self._exposure = exposure.mean(cells.nodes)
        self._simulated: Array | None = None
        self._model_noise: Array | None = None
        if shape.simulation is not None and not shape.per_volume:
            masses, self._model_noise = tally(*shape.simulation, cells.nodes)
            self._simulated = masses / max(masses.sum(), 1e-300)
        elif simulations := simulations_in(job.population).values():
            whole, self._model_noise = job.population.masses(cells, unit[:16]), np.full(cells.volumes.size, 1e-12)
            for part in simulations:
                assert part.shape.simulation is not None
                share = (part.masses(cells, unit[:16]) / np.maximum(whole, 1e-300)).mean(axis=0)
                self._model_noise += share**2 * tally(*part.shape.simulation, cells.nodes)[1]
        self.noise = self._model_noise
        if isinstance(selection, Injections):
            found, noise = tally(selection.values, selection.weights, cells.nodes)
            self._exposure = found / cells.volumes * (self._exposure > 0)
            self.noise = noise if self.noise is None else self.noise + noise

    def shares(self, points: Array) -> Array:
        if self._simulated is None:
            return self._job.population.shares(self._events.cells, points)
        return np.tile(self._simulated, (len(points), 1))

    def detected(self, points: Array) -> Array:
        """(n, cells): the expected detections per unit rate."""
        return self.shares(points) * self._exposure

    def catalogue(self, index: int) -> Array:
        """Even indices are the data, imputed; odd ones are replicates."""
        rng = np.random.default_rng([self._job.seed, 10, index])
        shared = np.random.default_rng([self._job.seed, 12, index // 2])
        masses = self.shares(self._unit[index // 2, None])[0]
        if index % 2 == 0:
            return self._events.impute(masses * fluctuation(self._model_noise, shared), rng)
        cumulative = running_total(masses * self._exposure * fluctuation(self.noise, shared))
        levels = np.sort(rng.random(self._events.n_events)) * cumulative[-1]
        return np.interp(levels, cumulative, self._events.cells.nodes)
