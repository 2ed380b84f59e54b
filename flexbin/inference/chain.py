"""Runs the ensemble until it has enough draws and its diagnostics pass."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flexbin.core.convergence import FEWEST_DRAWS, MAX_R_HAT, mixing
from flexbin.core.progress import progress_bar
from flexbin.core.threads import Threads
from flexbin.core.validation import Array
from flexbin.inference.ensemble import Ensemble
from flexbin.inference.target import Draws, Target
from flexbin.storage.checkpoint import Checkpoint


@dataclass
class _Record:
    """The iterations kept so far, each `steps` proposals per walker after the one before."""

    steps: int
    burn_in: int  # iterations still to be thrown away
    proposals: int = 0
    kept: list[tuple[Array, Array, Array]] = field(default_factory=list)

    def arrays(self, ndim: int) -> tuple[Array, ...]:
        empty = np.empty(0, np.int64), np.empty((0, ndim)), np.empty(0)
        return tuple(np.concatenate(parts) for parts in zip(empty, *self.kept, strict=True))

    def restore(self, n_leaves: Array, leaves: Array, log_like: Array, walkers: int) -> None:
        per_iteration = n_leaves.reshape(-1, walkers)
        pieces = np.split(leaves, np.cumsum(per_iteration.sum(axis=1)))[:-1]
        self.kept = list(zip(per_iteration, pieces, log_like.reshape(-1, walkers), strict=True))

    def spared(self, growth: float) -> list[tuple[Array, Array, Array]]:
        """What stays if the spacing grows by this factor. The oldest become burn-in, which so grows with the run."""
        places = np.arange(len(self.kept) - 1, int(len(self.kept) * (1 - 1 / growth) / 2), -growth)
        return [self.kept[int(place)] for place in places[::-1]]


def run_chain(
    target: Target[Draws], settings: dict[str, Any], threads: Threads, checkpoint: Checkpoint, progress: bool
) -> tuple[Draws, dict[str, Any]]:
    """The draws, iteration by iteration, and their diagnostics.

    `settings` has "draws", "temperatures", "max_proposals" and "seed".
    """
    iterations = -(-max(settings["draws"], FEWEST_DRAWS) // target.walkers)
    ensemble, record = _begin(target, settings, iterations, threads, checkpoint.load())
    per_step = target.walkers * settings["temperatures"]

    def snapshot() -> dict[str, Any]:
        names = "bins", "n_bins", "kept_n_bins", "kept_bins", "kept_log_like"
        arrays = dict(zip(names, (*ensemble.walkers(), *record.arrays(target.ndim)), strict=True))
        counters = [record.steps, record.burn_in, record.proposals]
        return arrays | {"counters": counters, "random": ensemble.random.get_state(legacy=False)}

    label, rounds = "fit", 1
    while True:
        with progress_bar(progress, label, "sweep") as bar:
            bar.total = remaining = record.burn_in + iterations - len(record.kept)
            for cold in ensemble.run(remaining, record.steps):
                record.proposals += record.steps * per_step
                if record.burn_in:
                    record.burn_in -= 1
                else:
                    record.kept.append(cold)
                checkpoint.offer(snapshot)
                bar.update()
            n_leaves, leaves, log_like = record.arrays(target.ndim)
            draws = target.complete(n_leaves, leaves, log_like, np.random.default_rng([settings["seed"], 2]))
            report = _diagnose(target, target.watched(draws), n_leaves.size) | target.records()
            report["proposals"] = record.proposals
            bar.set_postfix_str(f"R-hat {max(report['r_hat'].values()):.3f}")
        spared, steps = record.spared(target.growth), int(np.ceil(target.growth * record.steps))
        next_round = (iterations - len(spared)) * steps * per_step
        if report["converged"] or record.proposals + next_round > settings["max_proposals"]:
            return draws, report
        record.kept, record.steps = spared, steps
        rounds += 1
        label = f"fit, round {rounds}"


def _begin(
    target: Target, settings: dict[str, Any], iterations: int, threads: Threads, saved: dict[str, Any] | None
) -> tuple[Ensemble, _Record]:
    shape, rng = (settings["temperatures"], target.walkers), np.random.default_rng([settings["seed"], 0])
    leaves, n_leaves = target.start(shape[0] * target.walkers, rng)
    target.tune(leaves, n_leaves, rng, threads)
    if saved is not None:
        ensemble = Ensemble(target, saved["bins"], saved["n_bins"], threads)
        ensemble.random.set_state(saved["random"])
        record = _Record(*saved["counters"])
        record.restore(saved["kept_n_bins"], saved["kept_bins"], saved["kept_log_like"], target.walkers)
        return ensemble, record
    ensemble = Ensemble(target, leaves.reshape(*shape, *leaves.shape[1:]), n_leaves.reshape(shape), threads)
    ensemble.random.set_state(np.random.RandomState(np.random.MT19937([settings["seed"], 1])).get_state())
    burn_in = max(iterations // 8, 50)
    allowed = settings["max_proposals"] / (np.prod(shape) * (burn_in + iterations))
    return ensemble, _Record(max(int(min(target.first_spacing, allowed)), 1), burn_in)


def _diagnose(target: Target, quantities: dict[str, Array], draws: int) -> dict[str, Any]:
    found = mixing(quantities, target.walkers)
    needed = min(target.ess, draws // 4)
    converged = max(found["r_hat"].values()) < MAX_R_HAT and min(found["ess"].values()) >= needed
    return {"converged": converged, **found, "ess_needed": needed, "walkers": target.walkers}
