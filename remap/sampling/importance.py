"""A posterior and its evidence by adaptive importance sampling.

The result weighs each draw against its own proposal alone. Weights against later ones would flatter the very points
that shaped those, and lower the evidence.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from flexbin.core.convergence import MAX_R_HAT, mixing
from flexbin.core.progress import progress_bar
from flexbin.core.validation import Array
from flexbin.shared.files import Checkpoint
from remap.integration.adaptive import log_sum
from remap.integration.clusters import effective_count, resampled
from remap.sampling.adaptation import Adaptation, Batch, Either, Sampler
from remap.sampling.annealing import LogLikelihood
from remap.sampling.blocks import Blocks
from remap.sampling.chain import WALKERS, Chain, reported
from remap.sampling.context import Context
from remap.sampling.cube import to_unit, to_z
from remap.sampling.modes import MANY_MODES, Scouts, send_scouts
from remap.sampling.recorded import Recorded

MOST_PARETO_K = 0.7  # above it, the weights' tail is too heavy for their mean to settle
_MOST_TRIMMED = 0.03  # of the posterior, by the ceiling on single weights
_FIRST_LOOK = 250  # effective samples
_CHAINS = 4  # each resampled from its own draws, for R-hat and for the exports


def weigh(
    context: Context,
    log_likelihood: LogLikelihood,
    names: list[str],
    ess: int,
    max_steps: int,
    last: Callable[[Array], Array] | None,
    checkpoint: Checkpoint,
    start: Array | None,
    scouts: int | None = None,
    vet: Callable[[Scouts], None] = lambda scouts: None,
) -> tuple[Chain | None, int]:
    """(as `chain.sample`, or None if the weights stay poor; the likelihoods spent).

    Args:
        start: points of the unit cube that are thought to be near the posterior.
        scouts: how many searches for modes, if not the usual number.
        vet: is shown where those and the start are, and may refuse to go on.
    """
    d, random = len(names), np.random.RandomState(np.random.MT19937([context.seed, 16]))
    recorded = Recorded(lambda unit: context.in_parallel(log_likelihood, unit), checkpoint)
    allowance = max(ess, 1000) * (20 + d * d / 2)
    with progress_bar(context.progress, f"remap {context.name}", "likelihood") as bar:

        def evaluate(z: Array) -> Array:
            bar.update(len(z))
            return recorded(to_unit(z))

        found = send_scouts(evaluate, d, random, scouts)
        parts: list[Sampler] = [found.as_proposal()] if len(found.z) else []
        starts = None
        if start is not None and len(start) > d + 1:
            starts = Scouts.among(to_z(start), evaluate)  # a narrow mode fades while the likelihood is softened
            parts.append(Blocks(random.permutation(to_z(start)), min(len(start), 256)))
        vet(found if starts is None else found.joined(starts))
        if not parts:
            return None, recorded.count
        run = Adaptation(evaluate, Either(parts, [1, 7][-len(parts) :]), random)
        first, spent, wanted, searched, looked = 0, recorded.count, 1.1 * ess, 1, False
        size = least = 64 * max(3 * d // 4, 4)
        while recorded.count - spent + size <= min(WALKERS * max_steps, allowance):
            run.draw(size)
            z, log_like, weights, trimmed = _best_stretch(run.batches[first:])
            count = effective_count(weights) if weights.max() > -np.inf else 0.0
            bar.set_postfix_str(f"{count:,.0f} effective samples, {ess:,} needed")
            # A first look comes early, since the draws so far are wasted if it finds anything.
            due, looked = count >= (wanted if looked else _FIRST_LOOK), looked or count >= _FIRST_LOOK
            grown = due and run.add_modes(found, starts)
            # Where there are rivals there may be more than one search finds, so go on until one finds nothing new.
            if count >= wanted and not grown and len(run.modes) > searched and run.rivals(z, weights) > 1:
                before, searched = recorded.count, len(run.modes)
                more = send_scouts(evaluate, d, np.random.RandomState(np.random.MT19937([context.seed, 18, searched])))
                spent += recorded.count - before
                if grown := run.add_modes(more):
                    found, allowance = more, 1.5 * allowance
            if grown:
                first, count, looked = len(run.batches), 0.0, False
            elif count >= wanted and trimmed < _MOST_TRIMMED and _is_tame(weights, k := pareto_k(weights)):
                rows = _resampled(weights, max(8 * ess, 4096), random)
                report: dict[str, Any] = mixing(reported(context, to_unit(z[rows]), names, last), _CHAINS)
                if (reached := min(report["ess"].values())) >= ess and max(report["r_hat"].values()) < MAX_R_HAT:
                    report |= {"converged": True, "ess_needed": ess, "walkers": _CHAINS, "steps": len(run.batches)}
                    report |= {"evaluations": recorded.count, "modes": len(run.modes), "pareto_k": k}
                    evidence = log_sum(weights) - np.log(len(z)), np.hypot(np.sqrt(1 / count - 1 / len(z)), trimmed)
                    doubts = [MANY_MODES] * (run.rivals(z, weights) > 2)
                    return Chain(to_unit(z[rows]), log_like[rows], report, doubts, evidence), recorded.count
                wanted = count * np.clip(1.05 * ess / reached, 1.1, 1.5)
            # Batches grow, so that the proposal is refitted a few dozen times at most, and not for a last small one.
            lacking = 1.1 * (wanted - count) * len(z) / count if 0 < count < wanted else np.inf
            size = 64 * int(max(least, min(0.15 * (recorded.count - spent) + count / 2, lacking)) // 64)
            if first < len(run.batches) and lacking > 2 * size:
                run.refit()
    return None, recorded.count


def _best_stretch(batches: list[Batch]) -> tuple[Array, Array, Array, float]:
    """(z, ln L, ln weights, the share trimmed off the highest) of the last few batches that count for most together.

    No weight exceeds √n times the mean (Ionides 2008), which bounds the variance for a bias that is known.
    """
    every, best = np.concatenate([batch.log_weights() for batch in batches]), (-1.0, 0, 0.0, 0.0)
    for size in np.cumsum([len(batch.z) for batch in reversed(batches)]):
        weights = every[-size:]
        if (total := log_sum(weights)) > -np.inf:
            ceiling = total - np.log(size) / 2
            kept = np.minimum(weights, ceiling)
            trimmed = -np.expm1(log_sum(kept) - total)
            best = max(best, (effective_count(kept) / (1 + 10 * trimmed), size, ceiling, trimmed))
    _, size, ceiling, trimmed = best
    z, log_like = (np.concatenate([getattr(batch, name) for batch in batches])[-size:] for name in ("z", "log_like"))
    return z, log_like, np.minimum(every[-size:], ceiling), float(trimmed)


def _is_tame(weights: Array, k: float) -> bool:
    """Nearly even weights can seem to have a heavy tail too, if one batch's are a little higher than the rest.

    That is harmless if none is ten times the mean, or if it implies under 1 % beyond the highest.
    """
    highest = np.exp(weights.max() - log_sum(weights))
    return k < MOST_PARETO_K or highest * weights.size < 10 or highest * k < 0.01 * (1 - k)


def _resampled(weights: Array, count: int, random: np.random.RandomState) -> Array:
    """Step by step over the chains. A draw's copies are neighbours, so that an effective size sees them."""
    chains = (np.arange(chain, weights.size, _CHAINS) for chain in range(_CHAINS))
    return np.column_stack([own[resampled(weights[own], count // _CHAINS, random.rand())] for own in chains]).ravel()


def pareto_k(log_weights: Array) -> float:
    """The shape of the weights' upper tail (Zhang and Stephens 2009, as in Vehtari et al., arXiv:1507.02646)."""
    size = int(np.ceil(min(log_weights.size / 5, 3 * np.sqrt(log_weights.size))))
    top = np.exp(np.sort(log_weights)[-size - 1 :] - log_weights.max())
    excess = top[1:] - top[0]
    if not (quartile := excess[int(size / 4 + 0.5) - 1]) > 0:
        return np.inf if top[0] < 0.5 else 0.0
    m = 30 + int(np.sqrt(size))
    slopes = 1 / excess[-1] + (1 - np.sqrt(m / (np.arange(m) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-np.outer(slopes, excess)).mean(axis=1)
    support = size * (np.log(-slopes / shapes) - shapes - 1)
    shape = np.log1p(-(np.exp(support - log_sum(support)) @ slopes) * excess).mean()
    return float((size * shape + 5) / (size + 10))
