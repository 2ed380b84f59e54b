"""Samples a likelihood on the unit cube with emcee, until its diagnostics pass."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexbin.core.convergence import MAX_R_HAT, as_chains, effective_size, r_hat
from flexbin.core.lazy import postponing
from flexbin.core.progress import progress_bar
from flexbin.core.validation import Array
from flexbin.shared.files import Checkpoint
from flexbin.shared.grid import evenly
from remap.errors import NoSupportError
from remap.sampling.annealing import LogLikelihood, cool, scatter
from remap.sampling.context import Context
from remap.sampling.cube import log_prior, to_unit
from remap.sampling.modes import Mode, other_modes, send_scouts, worth_keeping
from remap.sampling.proposals import Proposal, Students

# emcee wants it for a move that we never use, and scipy.stats takes as long to import as a small remap to run.
with postponing("scipy.stats", "gaussian_kde"):
    import emcee

WALKERS = 64
_FIRST_STRETCH = 60
_MAX_COOLINGS = 300


@dataclass(frozen=True)
class Chain:
    unit: Array  # (samples, ndim), step by step
    log_likelihood: Array
    diagnostics: dict[str, Any]
    warnings: list[str]
    log_evidence: tuple[float, float] | None = None  # and its error, where the sampler gives it


def sample(
    context: Context,
    log_likelihood: LogLikelihood,
    names: list[str],
    ess: int,
    max_steps: int,
    last: Callable[[Array], Array] | None,
    checkpoint: Checkpoint,
) -> Chain:
    """At least `ess` effective samples of each parameter, unless that takes over `max_steps` steps.

    `last` maps a coordinate beyond the model's own to the value that is reported, if that is not linear in it.
    """
    if not names:
        value = log_likelihood(np.empty((1, 0)))
        if value[0] == -np.inf:
            raise NoSupportError(f"Model {context.name} has no mass where some events lie: its likelihood is zero.")
        return Chain(np.empty((1, 0)), value, {"converged": True}, [])
    run = _Run(context, log_likelihood, len(names), checkpoint)
    with progress_bar(context.progress, f"remap {context.name}", "step") as bar:
        run.anneal(bar)
        while True:
            run.advance(min(run.state["stretch_end"], max_steps), bar)
            steps = len(run.points)
            # The first quarter is burn-in, however long the run becomes.
            z, values = np.array(run.points[steps // 4 :]), np.array(run.values[steps // 4 :])
            kept = evenly(len(z), max(8 * ess // WALKERS, 64))
            points = z[kept].reshape(-1, len(names))
            report: dict[str, Any] = _diagnose(z, reported(context, to_unit(points), names, last), ess) | {
                "steps": steps,
                "modes": int(run.state["modes"].max()) + 1,
            }
            report["converged"] &= run.state["power"] == 1
            least = min(report["ess"].values())
            bar.set_postfix_str(f"{least:,.0f} effective samples, {ess:,} needed")
            if report["converged"] and run.adds_modes(points, values[kept].ravel() - log_prior(points)):
                continue
            if report["converged"] or steps >= max_steps:
                break
            run.state["stretch_end"] = int(steps * np.clip(1.1 * ess / least, 1.15, 1.4))
            run.refresh(z.reshape(-1, len(names))[_scattered(values.size, 2000)])
    doubt = (
        f"The chain has not converged after {steps:,} steps: R-hat is {max(report['r_hat'].values()):.3f}, and "
        f"{min(report['ess'], key=report['ess'].get)} has {least:.0f} effective samples of the {ess} needed. "
        "Do not rely on it; raise max_steps or narrow the priors."
    )
    report["evaluations"] = run.state["evaluations"]
    log_like = values[kept].ravel() - log_prior(points)
    return Chain(to_unit(points), log_like, report, [] if report["converged"] else [doubt])


class _Run:
    """Everything that a checkpoint must hold. Coordinates z make the prior a unit normal."""

    def __init__(self, context: Context, log_likelihood: LogLikelihood, ndim: int, checkpoint: Checkpoint) -> None:
        self.context, self.log_likelihood, self.ndim, self.checkpoint = context, log_likelihood, ndim, checkpoint
        self.random = np.random.RandomState(np.random.MT19937([context.seed, 3]))
        self.state: dict[str, Any] = {
            "evaluations": 0,
            "power": 0.0,
            "coolings": 0,
            "stretch_end": _FIRST_STRETCH,
        }
        self.points: list[Array] = []
        self.values: list[Array] = []
        saved = checkpoint.load()
        if saved is None:
            self.state["archive"], self.state["log_like"] = scatter(self.evaluate, 64 * (ndim + 1), ndim, self.random)
            self.state |= {"modes": np.zeros(64 * (ndim + 1), dtype=int), "starts": np.arange(WALKERS)}
        else:
            self.state = dict(saved)
            self.random.set_state(self.state.pop("random"))
            self.points, self.values = list(self.state.pop("points")), list(self.state.pop("values"))

    def evaluate(self, z: Array) -> Array:
        self.state["evaluations"] += len(z)
        return self.context.in_parallel(self.log_likelihood, to_unit(z))

    def snapshot(self) -> dict[str, Any]:
        chain = {"points": np.array(self.points), "values": np.array(self.values)}
        return self.state | chain | {"random": self.random.get_state(legacy=False)}

    def anneal(self, bar: Any) -> None:
        state = self.state
        while state["power"] < 1 and state["coolings"] < _MAX_COOLINGS:
            cooled = cool(self.evaluate, state["archive"], state["log_like"], state["power"], self.random)
            state["archive"], state["log_like"], state["power"] = cooled
            state["coolings"] += 1
            self.checkpoint.offer(self.snapshot)
            bar.set_postfix_str("finding the posterior", refresh=False)
            bar.update()

    def adds_modes(self, z: Array, log_like: Array) -> bool:
        """Start afresh if independent searches find what these samples lack, with R-hat's chains in different modes."""
        state, random = self.state, np.random.RandomState(np.random.MT19937([self.context.seed, 15]))
        if state.get("searched"):
            return False
        calls = []

        def evaluate(z: Array) -> Array:
            calls.append(len(z))
            return self.context.in_parallel(self.log_likelihood, to_unit(z))

        few = _scattered(len(z), 1000)
        known, scouts = Mode.of(z[few], log_like[few]), send_scouts(evaluate, self.ndim, random)
        others = other_modes(evaluate, scouts, known, Students.around(known.z), random)
        state |= {"searched": True, "evaluations": state["evaluations"] + sum(calls)}
        modes = worth_keeping([known, *others])
        if all(mode is known for mode in modes):
            return False
        sizes = np.array([len(mode.z) for mode in modes])
        walkers = np.arange(WALKERS)
        own = walkers // (WALKERS // 4) % len(modes) if len(modes) <= 4 else walkers * len(modes) // WALKERS
        state |= {
            "archive": np.concatenate([mode.z for mode in modes]),
            "log_like": np.concatenate([mode.log_like for mode in modes]),
            "modes": np.repeat(np.arange(len(modes)), sizes),
            "starts": (np.cumsum(sizes) - sizes)[own] + walkers,
            "stretch_end": _FIRST_STRETCH,
        }
        self.points, self.values = [], []
        return True

    def refresh(self, z: Array) -> None:
        """Shape the proposals by these samples. A mode that has few of them keeps its own."""
        archive, modes = self.state["archive"], self.state["modes"]
        nearest = np.zeros(len(z), dtype=int)
        if modes.any():
            nearest = np.argmax([one.log_density(z) for one in Proposal(archive, modes).each], axis=0)
        enough = np.bincount(nearest, minlength=modes.max() + 1) >= 24 * (self.ndim + 1) * modes.any()
        self.state["archive"] = np.concatenate([z[enough[nearest]], archive[~enough[modes]]])
        self.state["modes"] = np.concatenate([nearest[enough[nearest]], modes[~enough[modes]]])

    def advance(self, until: int, bar: Any) -> None:
        """Run emcee to step `until`. The proposal is fixed meanwhile, so the stretch is a Markov chain."""

        def log_posterior(z: Array) -> Array:
            return self.evaluate(z) + log_prior(z)

        move = emcee.moves.MHMove(Proposal(self.state["archive"], self.state["modes"]))
        sampler = _Sampler(WALKERS, self.ndim, log_posterior, moves=move, vectorize=True)
        if self.points:
            start = emcee.State(self.points[-1], log_prob=self.values[-1])
        else:
            z = self.state["archive"][self.state["starts"]]
            start = emcee.State(z, log_prob=self.state["log_like"][self.state["starts"]] + log_prior(z))
        start.random_state = self.random.get_state()
        remaining = until - len(self.points)
        for state in sampler.sample(start, iterations=remaining, store=False, skip_initial_state_check=True):
            self.points.append(state.coords.copy())
            self.values.append(state.log_prob.copy())
            self.random.set_state(state.random_state)
            self.checkpoint.offer(self.snapshot)
            bar.update()


class _Sampler(emcee.EnsembleSampler):
    def compute_log_prob(self, coords: Array) -> tuple[Array, None]:
        """emcee's own searches each walker's result for blobs, and prints when a model is refused."""
        return self.log_prob_fn.f(coords), None


def _scattered(size: int, count: int) -> Array:
    return np.random.default_rng(0).permutation(size)[:count]


def reported(
    context: Context, unit: Array, names: list[str], last: Callable[[Array], Array] | None
) -> dict[str, Array]:
    """The samples on the scale that the user gets, since R-hat's test of the tails depends on it."""
    values = context.space.values(unit)
    columns = [values[name] for name in context.space.free]
    columns += [column if last is None else last(column) for column in unit.T[len(columns) :]]
    return dict(zip(names, columns, strict=True))


def _diagnose(z: Array, kept: dict[str, Array], needed: int) -> dict[str, Any]:
    sizes = {name: effective_size(chain) for name, chain in zip(kept, z.transpose(2, 1, 0), strict=True)}
    r_hats = {name: r_hat(as_chains(values, WALKERS)) for name, values in kept.items()}
    converged = min(sizes.values()) >= needed and max(r_hats.values()) < MAX_R_HAT
    return {"converged": converged, "ess": sizes, "r_hat": r_hats, "ess_needed": needed, "walkers": WALKERS}
