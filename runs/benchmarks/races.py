"""Races each fast path against plain code."""

import argparse
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

import flexbin
import remap
from flexbin.core.convergence import effective_size
from flexbin.core.validation import Array
from flexbin.data.event_masses import sample_masses, sample_nodes
from flexbin.grid.axis import Axis
from flexbin.results.fitted import events_of, histograms_of
from remap.likelihoods.dirichlet import DirichletTerms
from remap.methods.flexible import DRAWS
from remap.models.model import definition_of
from remap.sources.common_grid import common_grid
from remap.sources.given import as_source
from remap.sources.histograms import model_cells
from runs.benchmarks import baselines
from runs.benchmarks.timing import QUIET, cpu_timed, timed
from runs.common.populations import GAUSSIAN_BOUNDS, MASS_BOUNDS, gaussian_events, mass_events

MODEL = remap.get_model("powerlaw-peak")


def _table(posterior: remap.Posterior) -> Array:
    """(samples, columns): the parameters, then log10 β or the total rate where the method has them."""
    beta = [] if posterior.beta is None else [np.log10(posterior.beta)]
    return np.transpose([*posterior.samples.values(), *beta, *([] if posterior.rate is None else [posterior.rate])])


@cache
def peak_fit() -> flexbin.Reconstruction:
    return flexbin.fit(mass_events(), MASS_BOUNDS, **QUIET)


@cache
def peak_samples() -> tuple[remap.Posterior, Array]:
    posterior = remap.run(peak_fit(), MODEL, **QUIET)
    return posterior, _table(posterior)


def fast_likelihood(draws: int) -> Callable[[Array], Array]:
    """The default path's likelihood, of (n, 8) parameters."""
    used = histograms_of(peak_fit()).thinned(draws)
    cells = model_cells(used, peak_fit().catalogue.values, None)
    estimate, shape = DirichletTerms(used, used.rates, cells).median, definition_of(MODEL).shape

    def log_likelihood(theta: Array) -> Array:
        masses = shape.masses(cells, dict(zip(MODEL.parameters, theta.T, strict=False)), len(theta))
        return estimate(masses, 10 ** theta[:, 7])

    return log_likelihood


def race_fit(args: argparse.Namespace) -> None:
    x = np.sort(gaussian_events())
    _race_fit("3,000 exact events", flexbin.Catalogue(x), GAUSSIAN_BOUNDS, lambda e: np.searchsorted(x, e), args)
    if args.gwtc3 is None:
        print("Fit, GWTC-3: not measured; give --gwtc3 DATA_DIR")
        return
    catalogue = flexbin.Catalogue.read(args.gwtc3 / "events.csv", injections=args.gwtc3 / "injections.csv")
    axis = Axis(6, 100)
    nodes = sample_nodes(catalogue, axis, 4096)
    table = np.pad(np.cumsum(list(sample_masses(catalogue, axis, nodes, smooth=True)), axis=1).T, ((1, 0), (0, 0)))

    def mass_below(edges: Array) -> Array:
        place = np.interp(edges, nodes, np.arange(nodes.size))
        cell = np.minimum(place.astype(int), nodes.size - 2)
        return table[cell] + (place - cell)[..., None] * (table[cell + 1] - table[cell])

    _race_fit("GWTC-3", catalogue, (6, 100), mass_below, args)


def _race_fit(name: str, catalogue: Any, bounds: Any, mass_below: Callable, args: argparse.Namespace) -> None:
    flexbin.fit(catalogue, bounds, draws=1, **QUIET)
    fit, seconds = cpu_timed(lambda: flexbin.fit(catalogue, bounds, threads=1, **QUIET))
    sizes = {key: size for key, size in fit.diagnostics["ess"].items() if key != "log-likelihood"}
    probes = [float(key.split()[-1]) for key in sizes if key.startswith("density")]
    events = events_of(fit)
    cumulative = events.exposure.cumulative(events.axis)
    kept, stock_seconds = baselines.stock_eryn(
        mass_below,
        lambda e: np.interp(e, events.exposure.nodes, cumulative),
        histograms_of(fit).thinned(32),
        len(catalogue),
        args.seconds,
    )
    traces = []
    for edges, heights in kept:
        density = heights / (heights * np.diff(edges)).sum(axis=1, keepdims=True)
        holding = (edges[:, 1:, None] <= probes).sum(axis=1)
        traces.append(np.column_stack([(np.diff(edges) > 0).sum(axis=1), np.take_along_axis(density, holding, 1)]))
    stock = min(effective_size(trace) for trace in np.transpose(traces))
    ours, theirs = min(sizes.values()) / seconds, stock / stock_seconds
    print(
        f"Fit, {name}: {ours:.0f} against {theirs:.2f} effective draws per CPU second, {ours / theirs:.0f}x "
        f"(the baseline made {stock:.0f} in {stock_seconds:.0f} s, with 32 converged walkers to start from)"
    )


def race_likelihood(args: argparse.Namespace) -> float:
    """Returns the baseline's seconds per evaluation."""
    draws, theta = histograms_of(peak_fit()), peak_samples()[1][::500]
    plain = baselines.median_likelihood(draws, model_cells(draws, peak_fit().catalogue.values, None))
    fast = fast_likelihood(len(peak_fit()))
    difference = np.abs(fast(theta) - [plain(row) for row in theta]).max()
    # Alternating the two exposes both to the same background noise.
    pairs = [
        [cpu_timed(lambda: [plain(row) for row in theta])[1], cpu_timed(lambda: fast(theta))[1]] for _ in range(25)
    ]
    slow, quick = np.median(pairs, axis=0) / len(theta)
    print(
        f"One median likelihood, 10,000 draws: {quick * 1e3:.3f} against {slow * 1e3:.2f} ms, {slow / quick:.1f}x; "
        f"they differ by at most {difference:.0e}"
    )
    return slow


def race_remap(args: argparse.Namespace) -> None:
    per_evaluation, start = race_likelihood(args), peak_samples()[1][-32:]
    fast = fast_likelihood(DRAWS)

    def bounded(theta: Array) -> Array:
        inside: Any = ((theta > baselines.LOW) & (theta < baselines.HIGH)).all(axis=1)
        return np.where(inside, fast(np.where(inside[:, None], theta, start[0])), -np.inf)

    # The autocorrelation time belongs to the move and the posterior, so the fast likelihood can measure it.
    steps, inside = baselines.stretch_time(bounded, start, 15_000)
    slow = 1000 * steps * inside * per_evaluation
    print(
        f"  emcee's default move: {steps:.0f} steps per effective sample, {inside:.0%} within the priors: {slow:.0f} s"
    )

    own = remap.Model(
        baselines.users_primary,
        dict(zip(MODEL.parameters, zip(baselines.LOW, baselines.HIGH, strict=True), strict=False)),
    )
    for name, model in (("built-in", MODEL), ("a user's Python function", own)):
        runs = [
            timed(lambda: remap.run(peak_fit(), model, seed=seed, progress=False))  # noqa: B023
            for seed in range(1, 6)
        ]
        seconds = [run[1] for run in runs]
        print(
            f"Converged remap, {name}: median {np.median(seconds):.1f} s over five seeds (at most {max(seconds):.1f}), "
            f"{slow / np.median(seconds):.0f}x; {sum(run[0].converged for run in runs)} converged"
        )


def race_unweighted(args: argparse.Namespace) -> None:
    remap.run(peak_fit(), MODEL, "unweighted", draws=2, **QUIET)
    posterior, seconds = cpu_timed(lambda: remap.run(peak_fit(), MODEL, "unweighted", draws=1000, threads=1, **QUIET))
    draws = as_source(peak_fit()).draws("detected", interpolate=True)
    grid, chosen = common_grid(draws, None), np.arange(0, len(posterior), len(posterior) // args.annealings)
    binned = zip(*grid.bin_draws(draws, posterior.draw_index[chosen]), strict=True)
    objectives = [baselines.unweighted_objective(grid.cells, grid.starts, *draw) for draw in binned]
    maxima, slow = cpu_timed(lambda: [baselines.anneal(objective, seed) for seed, objective in enumerate(objectives)])
    ours, theirs = seconds / len(posterior), slow / len(chosen)
    print(
        f"Unweighted remap, per draw: {ours * 1e3:.1f} ms against {theirs:.2f} s, {theirs / ours:.0f}x; as high "
        f"within 0.1 in {np.sum(posterior.log_likelihood[chosen] > np.array(maxima) - 0.1)} of {len(chosen)} draws"
    )


def fewer_draws(args: argparse.Namespace) -> None:
    """How far each method's default share of the draws moves the posterior from that of all 10,000."""
    posterior, theta = peak_samples()
    # Reweighting one set of samples removes the chain's own noise from the comparison.
    whole = _quantiles(theta, fast_likelihood(10_000)(theta) - posterior.log_likelihood)
    for draws in (DRAWS, 500):
        _movement(
            f"flexible, {draws}",
            _quantiles(theta, fast_likelihood(draws)(theta) - posterior.log_likelihood),
            whole,
            theta,
        )
    for method in ("unweighted", "poisson", "counts"):
        options: dict[str, Any] = {"ess": 5000} if method == "counts" else {}
        few = remap.run(peak_fit(), MODEL, method, **options, **QUIET)
        many = remap.run(peak_fit(), MODEL, method, draws=2_000 if method == "counts" else 10_000, **options, **QUIET)
        a, b = (_table(result) for result in (few, many))
        label = f"{method}, {few.settings['draws']} against {many.settings['draws']}"
        _movement(label, _quantiles(a, np.zeros(len(a))), _quantiles(b, np.zeros(len(b))), b)


def _quantiles(samples: Array, log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max())
    return np.quantile(samples, [0.05, 0.5, 0.95], axis=0, weights=weights, method="inverted_cdf")


def _movement(label: str, few: Array, whole: Array, samples: Array) -> None:
    shift, ratio = np.abs(few[1] - whole[1]) / samples.std(axis=0), (few[2] - few[0]) / (whole[2] - whole[0])
    print(f"Fewer draws, {label}: medians move by at most {shift.max():.3f} σ, widths by {np.abs(ratio - 1).max():.1%}")
