"""Plain, vectorised NumPy and SciPy versions of the fast paths, for the benchmark to race against."""

import time
from collections.abc import Callable
from typing import Any

import emcee
import numpy as np
from scipy.optimize import dual_annealing
from scipy.special import gammaln

from flexbin.core.validation import Array
from flexbin.grid.histograms import Histograms
from remap.integration.grid import Cells

# log10_lam, mu, sigma, gamma, m_min, m_max, delta_m, log10 β
LOW = np.array([-4, 20, 1, 1.1, 2, 30, 0.5, -3])
HIGH = np.array([0, 50, 10, 10, 10, 100, 10, 8])


def powerlaw_peak(cells: Cells, theta: Array) -> Array:
    """The mass in each cell, by the same two-point rule as the compiled model."""
    log10_lam, mu, sigma, gamma, m_min, m_max, delta_m = theta[:7]
    low = np.maximum(cells.nodes[:-1], m_min)
    high = np.maximum(cells.nodes[1:], low)
    cut = np.clip(m_max, low, high)
    places = np.array([[0.5 - 0.5 / np.sqrt(3)], [0.5 + 0.5 / np.sqrt(3)]])
    x, lam = low + places * (high - low), 10**log10_lam
    law = (low + places * (cut - low)) ** -gamma * (1 - gamma) / (m_max ** (1 - gamma) - m_min ** (1 - gamma))
    peak = np.exp(-(((x - mu) / sigma) ** 2) / 2) / (sigma * np.sqrt(2 * np.pi))
    above = np.minimum(x - m_min, delta_m * (1 - 1e-12))
    with np.errstate(divide="ignore", over="ignore"):
        taper = 1 / (1 + np.exp(delta_m / above + delta_m / (above - delta_m)))
    return (taper * ((1 - lam) * law * (cut - low) + lam * peak * (high - low))).mean(axis=0)


def _taper(m: Any, m_min: Any, delta_m: Any) -> Any:
    y = np.clip((m - m_min) / delta_m, 1e-9, 1 - 1e-9)
    return 1 / (1 + np.exp(1 / y - 1 / (1 - y)))


def users_primary(m: Any, log10_lam: Any, mu: Any, sigma: Any, gamma: Any, m_min: Any, m_max: Any, delta_m: Any) -> Any:
    """Power-law+Peak as a user would write it."""
    law = (m < m_max) * m**-gamma * (gamma - 1) / (m_min ** (1 - gamma) - m_max ** (1 - gamma))
    peak = np.exp(-0.5 * ((m - mu) / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))
    return (law + 10**log10_lam * (peak - law)) * _taper(m, m_min, delta_m)


def users_ratio(q: Any, m: Any, beta_q: Any, m_min: Any, delta_m: Any) -> Any:
    return q**beta_q * _taper(q * m, m_min, delta_m)


def median_likelihood(draws: Histograms, cells: Cells) -> Callable[[Array], float]:
    """All draws in one flat array, with everything that does not depend on the model worked out once."""
    k, first, upper = draws.n_bins, draws.starts[:-1], draws.upper
    per_bin, log_q, log_prior = np.repeat(k, k), np.log(draws.shares(draws.rates)), (k - 1) * np.log(k)

    def log_likelihood(theta: Array) -> float:
        if (theta < LOW).any() or (theta > HIGH).any():
            return -np.inf
        cumulative = np.append(0, np.cumsum(powerlaw_peak(cells, theta)))
        at_edges = np.interp(upper, cells.nodes, cumulative / cumulative[-1])
        p = np.diff(at_edges, prepend=0)
        p[first] = at_edges[first]
        beta = 10 ** theta[7]
        a = beta * per_bin * p
        return np.median(gammaln(beta * k) + np.add.reduceat((a - 1) * log_q - gammaln(a), first) - log_prior)

    return log_likelihood


def stretch_time(log_likelihood: Callable[[Array], Array], start: Array, steps: int) -> tuple[float, float]:
    """Under emcee's default move: (the longest autocorrelation time, the share of proposals within the priors)."""
    inside = []

    def counted(theta: Array) -> Array:
        inside.append(np.mean(((theta > LOW) & (theta < HIGH)).all(axis=1)))
        return log_likelihood(theta)

    sampler = emcee.EnsembleSampler(*start.shape, counted, vectorize=True)
    sampler.random_state = np.random.RandomState(1).get_state()
    sampler.run_mcmc(start, steps, skip_initial_state_check=True)
    return float(sampler.get_autocorr_time(tol=0).max()), float(np.mean(inside))


def unweighted_objective(cells: Cells, starts: Array, masses: Array, usable: Array) -> Callable[[Array], float]:
    log_q = np.log(masses[usable] / masses[usable].sum())

    def objective(theta: Array) -> float:
        p = np.add.reduceat(powerlaw_peak(cells, theta), starts)
        a = (10 ** theta[7] * p.size * p / p.sum())[usable]
        value = gammaln(a.sum()) + np.sum((a - 1) * log_q - gammaln(a))
        return value if np.isfinite(value) else -1e30

    return objective


def anneal(objective: Callable[[Array], float], seed: int) -> float:
    with np.errstate(all="ignore"):
        return -dual_annealing(lambda theta: -objective(theta), list(zip(LOW, HIGH, strict=True)), seed=seed).fun


def stock_eryn(
    mass_below: Callable[[Array], Array],
    exposure_below: Callable[[Array], Array],
    start: Histograms,
    n_events: int,
    seconds: float,
) -> tuple[list[tuple[Array, Array]], float]:
    """Eryn's own birth, death and Gaussian moves, started from converged draws so that no burn-in is charged.

    A leaf is (edge, expected count of the bin above it); the first bin's count is a branch of its own.
    `mass_below(edges)` is either the number of exact events below each edge, (walkers, edges), or each
    event's likelihood mass below it, (walkers, edges, events). Returns (edges, heights) per iteration, and
    the CPU time.
    """
    from eryn.ensemble import EnsembleSampler
    from eryn.moves import GaussianMove
    from eryn.prior import uniform_dist
    from eryn.state import State

    walkers, leaves, low, high = start.n_bins.size, 24, start.axis.low, start.axis.high

    def unpack(coords: dict[str, Array], inds: dict[str, Array]) -> tuple[Array, Array, Array]:
        active = inds["edge"][0]
        interior = np.where(active, coords["edge"][0, ..., 0], high).clip(low, high)
        order, used = np.argsort(interior, axis=1), active.sum(axis=1).max()
        edges = np.pad(np.take_along_axis(interior, order, 1)[:, :used], ((0, 0), (1, 1)), constant_values=(low, high))
        counts = np.take_along_axis(np.where(active, coords["edge"][0, ..., 1], 0), order, 1)[:, :used]
        counts = np.column_stack([coords["first"][0, :, 0, 0], counts])
        return edges, counts, counts / np.maximum(np.diff(exposure_below(edges)), 1e-300)

    class Sampler(EnsembleSampler):
        def compute_log_like(self, coords: Any, inds: Any = None, **_: Any) -> tuple[Array, None]:
            edges, counts, heights = unpack(coords, inds)
            masses = np.diff(mass_below(edges), axis=1)
            with np.errstate(all="ignore"):
                if masses.ndim == 2:
                    logs = np.sum(masses * np.log(np.maximum(heights, 1e-300)), axis=1)
                else:
                    logs = np.log(np.einsum("wk,wke->we", heights, masses)).sum(axis=1)
            return np.nan_to_num(logs - counts.sum(axis=1), nan=-1e300, neginf=-1e300, posinf=-1e300)[None], None

    coords = {"edge": np.full((1, walkers, leaves, 2), [high, 1.0]), "first": np.zeros((1, walkers, 1, 1))}
    inds = {
        "edge": np.arange(leaves) < start.n_bins[None, :, None] - 1,
        "first": np.ones((1, walkers, 1), bool),
    }
    coords["edge"][inds["edge"]] = np.delete(np.column_stack([start.lower, start.detections]), start.starts[:-1], 0)
    coords["first"][0, :, 0, 0] = start.detections[start.starts[:-1]]
    count_prior = uniform_dist(0, 2 * n_events)
    # All leaves move together, so several step sizes are mixed to suit narrow and wide bins.
    steps = [((high - low) * size / np.sqrt(n_events), 3 * size * n_events**0.25) for size in (0.01, 0.03, 0.1, 0.3)]
    moves = [GaussianMove({"edge": np.diag([x**2, c**2]), "first": np.array([[c**2]])}) for x, c in steps]
    np.random.seed(1)  # noqa: NPY002 - Eryn has no other way to be seeded
    sampler = Sampler(
        walkers,
        {"edge": 2, "first": 1},
        None,
        {"edge": {0: uniform_dist(low, high), 1: count_prior}, "first": {0: count_prior}},
        branch_names=["edge", "first"],
        nleaves_max={"edge": leaves, "first": 1},
        nleaves_min={"edge": 0, "first": 1},
        moves=moves,
        rj_moves=True,
    )
    kept, began = [], time.process_time()
    for state in sampler.sample(State(coords, inds=inds), iterations=None, thin_by=20, store=False):
        kept.append(unpack(state.branches_coords, state.branches_inds)[::2])
        if time.process_time() - began > seconds:
            break
    return kept, time.process_time() - began
