"""In several dimensions: the data with their true values imputed, and the model's replicates, counted in cells."""

import numpy as np

from flexbin.core.jit import kernel
from flexbin.core.validation import Array
from flexbin.shared.grid import cell_of, running_total
from remap.errors import NoSupportError
from remap.integration.grid import normalised
from remap.likelihoods.on_points import OnPoints
from remap.methods.job import Job
from remap.methods.simulation_noise import grains, simulations_in

QUARTERS = 4
SCORES = QUARTERS + 2  # of a cell: which quarter of the detections it is in, and its rank to the first and second power


@kernel
def _impute(odds: Array, plain: Array, offsets: Array, levels: Array) -> Array:
    """One sample of each event. An event that the model cannot produce stays where its own data put it."""
    chosen = np.empty(levels.size, np.intp)
    for event in range(levels.size):
        own = odds[offsets[event] : offsets[event + 1]]
        if not own.sum() > 0:
            own = plain[offsets[event] : offsets[event + 1]]
        left, i = levels[event] * own.sum(), 0
        while i < own.size - 1 and left >= own[i]:
            left -= own[i]
            i += 1
        chosen[event] = offsets[event] + i
    return chosen


class JointReplicates:
    """Row i is made under the posterior sample `unit[i]`.

    Attributes:
        edges: of each axis's cells. Most follow the detected population, far into its tails; some cover its voids.
        least: the smallest expected count that the injections, and any simulation, can tell from zero.
        noise: the share of a replicate's variance that is due to those.
        simulated: the effective samples of the simulations in the model, where sources are detected; or None.
    """

    def __init__(self, job: Job, likelihood: OnPoints, unit: Array) -> None:
        self._job, self._events, self._unit, self._samples = job, likelihood.events, unit, likelihood.samples
        events, found, samples, n = likelihood.events, likelihood.found, likelihood.samples, likelihood.events.n_events
        # In one evaluator, so that the detections and the events' samples are on one scale.
        parts, self._split = [found] if samples.weights.size == n else [found, samples], found.weights.size
        points, weights = np.vstack([part.values for part in parts]), np.concatenate([part.weights for part in parts])
        self._terms = job.population.densities(points, weights, likelihood.grid)
        shares = normalised(self._terms(unit[:16])[:, : self._split]).mean(axis=0)
        if not shares.sum() > 0:
            raise NoSupportError("The model has no detectable mass within the bounds. Check it and its parameters.")
        self.least = float(n * (shares @ shares)) if found.noisy else 1e-4
        self.noise, self.simulated, self._grain = self.least * found.noisy, None, None
        if simulations_in(job.population):
            self._grain = grains(likelihood, found.values, found.weights, unit[:8])[1]
            self.simulated = 1 / max(float(shares @ self._grain), 1e-12)
            self.least, self.noise = self.least + n / self.simulated, self.noise + n / (n + self.simulated)
        body = QUARTERS * int(np.clip(np.cbrt(n) / 2, 2, 8))
        tail = np.array([1e-4 / n, 0.03 / n, 1 / n, np.sqrt(1 / n / body)])
        tail = tail[(tail < 0.7 / body) & (tail * n >= self.least / 2)]
        levels = np.concatenate([tail, np.arange(1, body) / body, 1 - tail])
        self.edges, self.quarters, self._scores = [], [], []
        for a, x in enumerate(found.values.T):
            order = np.argsort(x)
            below = running_total(shares[order] / shares.sum())
            quantiles = np.interp(levels, below[1:], x[order])
            edges = np.union1d(quantiles, events.domain.axes[a].grid(8))
            ranks = np.interp(edges, x[order], below[1:])
            rank = (ranks[:-1] + ranks[1:]) / 2
            quarter = np.minimum(QUARTERS * rank, QUARTERS - 1).astype(int)
            self.edges.append(edges)
            self.quarters.append(edges[np.searchsorted(quarter, np.arange(QUARTERS + 1))])
            self._scores.append(np.column_stack([np.eye(QUARTERS)[quarter], rank - 0.5, (rank - 0.5) ** 2]))
        self._found_cells, self._sample_cells = (
            np.array([cell_of(edges, x) for edges, x in zip(self.edges, points.values.T, strict=True)])
            for points in (found, samples)
        )

    def tallies(self, rows: Array) -> Array:
        """A row for each, which `unpacked` reads."""
        events, samples, n, result = self._events, self._samples, self._events.n_events, []
        terms = self._terms(self._unit[rows])
        detected, odds = terms[:, : self._split], terms[:, self._split :] if terms.shape[1] > self._split else None
        for i, shares in enumerate(normalised(detected)):
            rng = np.random.default_rng([self._job.seed, 10, rows[i]])
            own = slice(None) if odds is None else _impute(odds[i], samples.weights, samples.offsets, rng.random(n))
            # The data differ from what the injections predict by the injections' own noise too.
            noisy = shares * rng.exponential(size=shares.size) if events.detections.noisy else shares
            if self._grain is not None:  # and from a simulation by its noise, which has the variance share × grain
                kept = shares / np.maximum(shares + self._grain, 1e-300)
                noisy = noisy * np.where(rng.random(kept.size) < kept, 1 / np.maximum(kept, 1e-300), 1e-30)
            cumulative = running_total(noisy)
            drawn = cell_of(cumulative, np.sort(rng.random(n)) * cumulative[-1])
            catalogues = (self._sample_cells[:, own], None), (self._found_cells[:, drawn], None)
            row = [self._tally(*one) for one in (*catalogues, (self._found_cells, n * shares))]
            if odds is not None and samples.noisy:
                likelihoods = np.add.reduceat(odds[i], samples.offsets[:-1]) / max(detected[i].sum(), 1e-300)
                row += [np.asarray(own), np.log(np.maximum(likelihoods, 1e-300))]
            result.append(np.concatenate(row))
        return np.array(result)

    def unpacked(self, table: Array) -> tuple[list[Array], list[Array], Array]:
        """(tallies, terms, each event's ln L in each row). The last two are empty unless the events have samples.

        There is a tally for each axis and then each pair: (3, rows, numbers), of the data, the replicates and what
        the model expects. Its terms are (events, numbers): what each event adds to the data's, on average.
        """
        pairs, n = self._events.domain.pairs, self._events.n_events
        ends = np.cumsum([edges.size - 1 for edges in self.edges] + [SCORES**2] * len(pairs))
        counted, rest = np.split(table, [3 * ends[-1]], axis=1)
        tallies = np.split(counted.reshape(len(table), 3, -1).transpose(1, 0, 2), ends[:-1], axis=2)
        if rest.size == 0:
            return tallies, [], rest
        terms = np.split(np.zeros((n, ends[-1])), ends[:-1], axis=1)
        for imputed in rest[:, :n].astype(int):
            cells = self._sample_cells[:, imputed]
            centred = [scores[own] - scores[own].mean(axis=0) for scores, own in zip(self._scores, cells, strict=True)]
            for a, own in enumerate(cells):
                terms[a][np.arange(n), own] += 1
            for term, (a, b) in zip(terms[len(cells) :], pairs, strict=True):
                term += (centred[a][:, :, None] * centred[b][:, None]).reshape(n, -1)
        return tallies, [term / len(table) for term in terms], rest[:, n:]

    def _tally(self, cells: Array, weights: Array | None) -> Array:
        """Each axis's counts; then for each pair, the covariances of its two axes' scores among the events."""
        sizes, n = [edges.size - 1 for edges in self.edges], self._events.n_events
        counts = [np.bincount(column, weights, size) for column, size in zip(cells, sizes, strict=True)]
        centred = [scores - own @ scores / n for scores, own in zip(self._scores, counts, strict=True)]
        for a, b in self._events.domain.pairs:
            table = np.bincount(cells[a] * sizes[b] + cells[b], weights, sizes[a] * sizes[b]).reshape(sizes[a], -1)
            counts.append((centred[a].T @ table @ centred[b]).ravel())
        return np.concatenate(counts)
