"""The posterior of a joint histogram."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from flexbin.core.threads import Threads
from flexbin.core.validation import Array
from flexbin.data.joint_events import JointEvents
from flexbin.data.monte_carlo import share_near_cap
from flexbin.data.noise_advice import shortage
from flexbin.errors import FlexbinError
from flexbin.grid.contraction import line_weights
from flexbin.grid.histograms import Histograms
from flexbin.grid.joint_histograms import JointHistograms
from flexbin.grid.joint_summaries import watched
from flexbin.inference.joint.kernel import PLAIN, heights_of, sweep
from flexbin.inference.joint.layout import JointLayout
from flexbin.inference.joint.pair_moves import MAX_TERMS
from flexbin.inference.joint.pilot import centred, detected_shares, smoothed, variances, with_crowd
from flexbin.inference.joint.tables import JointData
from flexbin.inference.joint.thinning import thinned
from flexbin.inference.linked.target import scattered_bins
from flexbin.inference.target import Target

_PROBES = (0.1, 0.5, 0.9)  # quantiles of the events at which each marginal is watched
_ROUNDS = 8000  # over all the walkers, before the first diagnosis
_ROUNDS_TO_CAP = 40
_PILOT = 24, 24, 48  # rounds in each stage
_TAPER_FIRST = 16  # rounds
_CROWDED_PAIR_MOVES = 128  # at least, so that a shortened run still has one block


class JointChain(NamedTuple):
    """The draws, and what the sampler itself saw at each.

    Attributes:
        pressure: the variance that the cap acts on.
        excess: what the plain ln L has over the sampler's.
        detections: the expected number, before the level was drawn afresh.
    """

    draws: JointHistograms
    pressure: Array
    excess: Array
    detections: Array


class JointTarget(Target[JointChain]):
    ndim = 4
    growth = 1.5  # a round takes minutes, and its diagnosis seconds
    walkers = 4
    ess = 400

    def __init__(self, layout: JointLayout, data: JointData, events: JointEvents, draws: int) -> None:
        typical, offset, self._events = events.typical, events.variance_offset, events
        self.layout, self.data, self._offset, self._dimensions = layout, data, offset, len(layout.domain)
        self._probes = dict(zip(layout.domain.names, np.quantile(typical, _PROBES, axis=0).T.tolist(), strict=True))
        self._balance = layout.balance()
        self.ranges = [(-1e3, 1e3)] * self.ndim
        # An axis's proposals should cost about as much as the pass over the points that precedes them.
        points = data.samples.weights.size + data.found.weights.size
        self._moves = int(np.clip(100 * np.cbrt(len(typical)) + points / 1000, 500, 10_000))
        self.first_spacing = -(-_ROUNDS // draws) * self._moves * self._dimensions
        self.cost = 1 + points / self._moves / 120
        self.least_effort = 5 * _ROUNDS * self._moves * self._dimensions  # enough to lengthen the run three times

    def start(self, walkers: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Each is within the cap on the variance."""
        most = 2 + self._dimensions * (self.data.max_bins + 1) + MAX_TERMS * len(self.data.pairs)
        leaves, n_leaves = np.zeros((walkers, most, self.ndim)), np.empty(walkers, dtype=np.int64)
        for w in range(walkers):
            own = self._rough_fit(rng)
            leaves[w, 1 : 1 + len(own)], n_leaves[w] = own, 1 + len(own)
            first = heights_of(self.data, leaves[w], n_leaves[w])
            if self.layout.taper is not None:
                self._fit_taper(leaves[w : w + 1], n_leaves[w : w + 1], rng)
            for seed in rng.integers(2**63, size=(_ROUNDS_TO_CAP, 1), dtype=np.uint64):
                sweep(self.data, leaves[w : w + 1], n_leaves[w : w + 1], np.empty(1), seed, 1, self._moves)
                if leaves[w, 0, 1] <= self.data.cap:
                    break
            else:
                raise self._too_thin(*variances(self.data, first))
        return leaves, n_leaves

    def _fit_taper(self, leaves: Array, n_leaves: Array, rng: np.random.Generator) -> None:
        """Before there are any terms. Those that had taken its place would give it up only slowly."""
        grid, seed = self.data.taper, rng.integers(2**63, size=1, dtype=np.uint64)
        leaves[0, 0, 2:] = rng.uniform((grid.low + grid.high) / 2, grid.high), 0.1
        sweep(self.data._replace(pair_moves=0), leaves, n_leaves, np.empty(1), seed, _TAPER_FIRST, self._moves)

    def tune(self, leaves: Array, n_leaves: Array, rng: np.random.Generator, threads: Threads) -> None:
        """Each stage is expanded about the one before. The first places every event."""
        plain = self.data
        if not (plain.samples.weights.size and plain.unbiased or plain.found.weights.size):
            return

        def heights() -> list[Array]:
            return [heights_of(plain, own, n) for own, n in zip(leaves, n_leaves, strict=True)]

        def advance(w: int) -> None:
            own, steps = slice(w, w + 1), self._moves * self._dimensions
            self.sweep(leaves[own], n_leaves[own], np.empty(1), np.ones(1), seeds[own], steps)

        kept, blurs, singles = heights(), self.layout.blurs(), np.sum(np.diff(plain.samples.offsets) == 1)
        for stage, rounds in enumerate((*_PILOT, 0)):
            draws, kept = kept[len(kept) // 4 :], []
            typical = np.exp(np.log(draws).mean(axis=0))  # which hardly shows a needle that a few of them have
            if 0 < stage < len(_PILOT) and plain.found.weights.size:
                self._balance = 0.98 * detected_shares(plain, typical) + 0.02 * self.layout.balance()
                plain = plain._replace(balance=line_weights(self._balance))
            self.data = plain
            if plain.unbiased:
                self.data = centred(thinned(plain, draws, rng), smoothed(plain, typical, blurs), rng)
                self.data = with_crowd(self.data, typical) if stage else self.data
            if stage and plain.samples.weights.size:
                least = _CROWDED_PAIR_MOVES if self.data.crowd.weights.size else 0
                self.data = self.data._replace(pair_moves=max(self._moves // 8, least))
            near = []
            for _ in range(rounds):
                seeds = rng.integers(2**63, size=len(leaves), dtype=np.uint64)
                threads.map(advance, range(len(leaves)))
                kept += heights()
                near.append(share_near_cap(leaves[:, 0, 1] - self._offset, plain.cap - self._offset))
            if stage == 1 and plain.unbiased:
                samples, injections = np.mean([variances(plain, own) for own in kept[-4:]], axis=0)
                # With only a handful of effective samples each, a fit can dodge the guard by flattening.
                if np.mean(near) > 0.9 or samples > max(1.5 * (plain.cap - self._offset), 2 + self._offset - singles):
                    raise self._too_thin(samples, injections)

    def _too_thin(self, samples: float, injections: float) -> FlexbinError:
        """A chain that is held down understates what it needs, so allow for twice its variance."""
        return too_thin(self._events, self.data.cap - self._offset, 2 * samples, 2 * injections)

    def _rough_fit(self, rng: np.random.Generator) -> Array:
        """The leaves of independent axes with random edges, each fitted in turn to the events' typical values."""
        data, found, seeds = self.data, self.data.found, rng.integers(2**63, size=self._dimensions)
        heights, bins = np.ones(data.widths.shape), {}
        for a in [*range(self._dimensions)] * 3:
            heights[a], size = 1, data.n_cells[a]
            if found.weights.size:
                terms = found.weights * np.prod(
                    [own[cells] for own, cells in zip(heights, found.cells, strict=False)], axis=0
                )
                exposure = np.bincount(found.cells[a], terms, size)
            else:
                exposure = data.widths[a, :size] * np.prod(np.delete((heights * data.widths).sum(axis=1), a))
            own = scattered_bins(self.layout.counts[a], exposure, data.max_bins, np.random.default_rng(seeds[a]))
            heights[a, :size] = np.repeat(np.exp(own[:, 1]), np.diff(own[:, 0], append=size).astype(int))
            own[:, 2] += data.least_scale
            bins[a] = np.insert(own, 0, a, axis=1)
        return np.vstack([*bins.values(), *([-2 - a, 0, rng.uniform(0.011, 0.1), 0] for a in bins)])

    def sweep(self, leaves: Array, n_leaves: Array, log_like: Array, betas: Array, seeds: Array, steps: int) -> None:
        rounds = max(steps // (self._moves * self._dimensions), 1)
        before, counts, unseen = leaves.copy(), n_leaves.copy(), _unseen(leaves, n_leaves)
        sweep(self.data, leaves, n_leaves, log_like, seeds, rounds, max(steps // (rounds * self._dimensions), 1))
        # A needle could grow on points that were thinned away, where only the plain sums can see it.
        for w in np.flatnonzero(_unseen(leaves, n_leaves) > np.maximum(unseen, self.data.cap - self._offset)):
            leaves[w], n_leaves[w] = before[w], counts[w]
            sweep(self.data, leaves[w : w + 1], n_leaves[w : w + 1], log_like[w : w + 1], seeds[w : w + 1], 0, 1)

    def log_prior(self, leaves: Array, n_leaves: Array) -> Array:
        """The sweep applies the prior, and at one temperature Eryn has no use for its value."""
        return np.zeros(n_leaves.shape)

    def complete(self, n_leaves: Array, leaves: Array, log_like: Array, rng: np.random.Generator) -> JointChain:
        draw, layout, factors = np.repeat(np.arange(n_leaves.size), n_leaves), self.layout, []
        (variance, excess, detections), data = leaves[leaves[:, 0] == PLAIN, 1:].T, self.data
        if data.unbiased and (data.probes.weights.size or data.found_is_noisy):
            # The terms against noise are there for the shape. Given that, the plain likelihood has the level exactly.
            wanted, leaves = rng.gamma(data.n_events, size=n_leaves.size), leaves.copy()
            shifts = np.log(wanted / detections)
            leaves[leaves[:, 0] == 0, 2] += shifts[draw[leaves[:, 0] == 0]]
            log_like = log_like + data.n_events * shifts - wanted + detections
        for a, (axis, nodes) in enumerate(zip(layout.domain.axes, layout.nodes, strict=True)):
            own, n_bins = leaves[leaves[:, 0] == a], np.bincount(draw[leaves[:, 0] == a])
            lower, scales, zeros = nodes[own[:, 1].astype(int)], own[np.cumsum(n_bins) - 1, 3], np.zeros(len(own))
            factors.append(Histograms(axis, n_bins, lower, np.exp(own[:, 2]), zeros, zeros, log_like, nodes, scales))
        terms = np.column_stack([draw, leaves])[leaves[:, 0] >= self._dimensions] - [0, self._dimensions, 0, 0, 0]
        trends = leaves[(leaves[:, 0] < -1) & (leaves[:, 0] != PLAIN), 1:3].reshape(-1, self._dimensions, 2)
        taper = layout.taper and replace(layout.taper, values=leaves[leaves[:, 0] == -1, 2:])
        draws = JointHistograms(
            layout.domain,
            tuple(factors),
            layout.cuts,
            data.scores,
            trends,
            self._balance,
            data.basis,
            terms,
            np.maximum(variance - self._offset, 0),
            taper,
        )
        return JointChain(draws, leaves[leaves[:, 0] == -1, 1] - self._offset, excess, detections)

    def watched(self, draws: JointChain) -> dict[str, Array]:
        return watched(draws.draws, self._probes)

    def records(self) -> dict[str, Any]:
        return {"probes": self._probes}


def _unseen(leaves: Array, n_leaves: Array) -> Array:
    """What each walker's variance by the plain sums has over the sampler's."""
    return leaves[np.arange(n_leaves.size), n_leaves - 1, 1] - leaves[:, 0, 1]


def too_thin(events: JointEvents, cap: float, of_samples: float, of_injections: float) -> FlexbinError:
    """The two parts are those of the variance that a fit should expect."""
    needs = shortage(cap, of_samples, of_injections, events.catalogue)
    return FlexbinError(
        "The samples or injections are too few: for a shape that suits the events, the Monte Carlo variance of ln L "
        f"does not get below its cap, {cap:g}. Use at least {needs}. Or fit fewer parameters, or raise "
        "--max-variance (max_variance= in Python), which risks fitting their noise."
    )
