"""Each event under draws of a population, and without its own pull on them. docs/reference/events.md has the method."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.special import softmax

from flexbin.core.pareto import smoothed
from flexbin.core.threads import Threads
from flexbin.core.validation import Array
from flexbin.data.catalogue import Catalogue
from flexbin.data.joint_events import Points, across_boxes
from flexbin.grid.domain import Domain
from flexbin.grid.histograms import evenly
from flexbin.results.event_table import EventTable

_LEVELS = np.array([0.5, 0.05, 0.95])
_BLOCK, _ROWS = 2**16, 32  # points and draws at a time
_MOST_DRAWS = 2000
_FIRST_PASS, _SECOND_PASS = 2**24, 2**27  # points × draws
_STEADY = 0.05  # the scatter of an event's ln L between draws, below which a few of them tell all
_DETECTIONS = 2**13

ByDraws = Callable[[Array], Array]


class Populations(ABC):
    """Draws of a population, each over its expected detections. On a comoving axis they are per volume."""

    size: int
    parts: tuple[str, ...] = ()

    @abstractmethod
    def at(self, points: Array) -> ByDraws:
        """From rising draws to (draws, points)."""

    def log_sums(self, events: Points) -> ByDraws:
        """From rising draws to (draws, events): ln Σ weight × density."""
        at = self.at(events.values)
        return lambda draws: _log(np.add.reduceat(at(draws) * events.weights, events.offsets[:-1], axis=1))

    def by_part(self, events: Points) -> ByDraws:
        """From rising draws to (parts, draws, events): the same for each part, on any scale that they share."""
        raise NotImplementedError


def fewer(points: Array, weights: Array, terms: Array) -> tuple[Array, Array]:
    """Some thousands of weighted points with about the same sums, for any population whose `terms` are like these."""
    if len(points) <= _DETECTIONS:
        return points, weights
    below = np.cumsum(terms)
    levels = (np.arange(_DETECTIONS) + 0.5) * (step := below[-1] / _DETECTIONS)
    chosen, times = np.unique(np.searchsorted(below, levels), return_counts=True)
    return points[chosen], weights[chosen] * times * (step / terms[chosen])


def event_table(catalogue: Catalogue, domain: Domain, populations: Populations, threads: Threads) -> EventTable:
    flat = _likelihoods(catalogue, domain)
    events, n = flat._replace(weights=flat.weights * domain.volume(flat.values)), catalogue.n_events
    draws = evenly(populations.size, int(np.clip(_FIRST_PASS // len(flat.values), _ROWS, _MOST_DRAWS)))
    before, after = np.empty((2, n, len(domain), 3))
    (effective, predictive, k), unsteady = np.zeros((3, n)), np.zeros(n, bool)
    membership = np.empty((n, len(populations.parts)))

    def first_pass(own: Array) -> None:
        block = _some(events, own)
        plain = flat.weights[flat.offsets[own[0]] : flat.offsets[own[-1] + 1]]
        shares, logs = _reweighted(populations, block, draws)
        if populations.parts:
            membership[own] = _membership(populations.by_part(block), draws)
        # An event that the population cannot produce stays where its own data put it.
        shares = np.where(np.repeat(np.isneginf(logs).all(axis=0), np.diff(block.offsets)), plain, shares)
        before[own], after[own] = _quantiles(block, plain, shares)
        effective[own] = np.add.reduceat(shares, block.offsets[:-1]) ** 2
        effective[own] /= np.add.reduceat(shares**2, block.offsets[:-1])
        predictive[own], k[own], unsteady[own] = _left_out(logs)

    def second_pass(own: Array) -> None:
        log_sums = populations.log_sums(_some(events, own))
        predictive[own], k[own], _ = _left_out(np.vstack([log_sums(some) for some in _batches(more)]))

    threads.map(first_pass, _blocks(events, np.arange(n), _BLOCK))
    again = np.flatnonzero(unsteady)
    points = max(np.diff(events.offsets)[again].sum(), 1)
    more = evenly(populations.size, int(np.clip(_SECOND_PASS // points, 256, _MOST_DRAWS)))
    if more.size > draws.size:
        threads.map(second_pass, _blocks(events, again, _MOST_DRAWS))
    return EventTable(
        names=catalogue.event_names,
        parameters=domain.names,
        parts=populations.parts,
        before=before,
        after=after,
        effective_samples=effective if flat.noisy else np.full(n, np.inf),
        log_predictive=predictive,
        pareto_k=k,
        membership=membership,
    )


def _likelihoods(catalogue: Catalogue, domain: Domain) -> Points:
    """Within the bounds. Each event's weights add up to 1."""
    if catalogue.offsets is None or catalogue.weights is None:
        points, each = across_boxes(catalogue, domain, int(np.clip(20 - np.log2(catalogue.n_events), 3, 7)))
        return Points(points, np.full(len(points), 1 / each), np.arange(0, len(points) + 1, each), False)
    points = catalogue.values.reshape(len(catalogue.values), -1)
    own = Points.among(points, catalogue.weights, catalogue.offsets, domain.holds(points))
    return own._replace(weights=own.weights / _each(own.weights, own.offsets))


def _blocks(events: Points, chosen: Array, most: int) -> list[Array]:
    """The `chosen` events, at `most` so many at a time."""
    places = np.cumsum(np.maximum(np.diff(events.offsets)[chosen], _BLOCK // most)) // _BLOCK
    return np.split(chosen, np.flatnonzero(np.diff(places)) + 1) if chosen.size else []


def _some(events: Points, own: Array) -> Points:
    offsets = np.append(0, np.cumsum(counts := events.offsets[own + 1] - events.offsets[own]))
    rows = np.repeat(events.offsets[own] - offsets[:-1], counts) + np.arange(offsets[-1])
    return Points(events.values[rows], events.weights[rows], offsets, events.noisy)


def _batches(draws: Array) -> list[Array]:
    return np.split(draws, range(_ROWS, draws.size, _ROWS))


def _reweighted(populations: Populations, events: Points, draws: Array) -> tuple[Array, Array]:
    """(each point's share of its event, summed over the draws; (draws, events) of ln L)."""
    at, shares, logs = populations.at(events.values), np.zeros(len(events.values)), []
    for some in _batches(draws):
        terms = at(some) * events.weights
        logs.append(_log(totals := np.add.reduceat(terms, events.offsets[:-1], axis=1)))
        terms /= np.repeat(np.where(totals > 0, totals, 1), np.diff(events.offsets), axis=1)
        shares += terms.sum(axis=0)
    return shares, np.vstack(logs)


def _membership(by_part: ByDraws, draws: Array) -> Array:
    """(events, parts)."""
    with np.errstate(invalid="ignore"):
        return np.sum([softmax(by_part(some), axis=0).sum(axis=1) for some in _batches(draws)], axis=0).T / draws.size


def _quantiles(events: Points, *weightings: Array) -> Array:
    """(weightings, events, parameters, levels). A point stands at the middle of its own weight."""
    (size, dimensions), first, last = events.values.shape, events.offsets[:-1], events.offsets[1:] - 1
    found = np.empty((len(weightings), first.size, dimensions, _LEVELS.size))
    if size == first.size:
        found[:] = events.values[:, :, None]
        return found
    event = np.repeat(np.arange(first.size, dtype=np.uint16), last - first + 1)  # which sorts fastest
    for a, x in enumerate(events.values.T):
        order = np.argsort(x)
        order = order[np.argsort(event[order], kind="stable")]
        for w, weights in enumerate(weightings):
            shares = (weights / _each(weights, events.offsets))[order]
            below = np.cumsum(shares) - shares / 2
            levels = np.clip(np.arange(first.size)[:, None] + _LEVELS, below[first, None], below[last, None])
            found[w, :, a] = np.interp(levels, below, x[order])
    return found


def _left_out(logs: Array) -> tuple[Array, Array, Array]:
    """(ln of each event's mean L under the posterior of the others, its Pareto k, whether more draws could matter).

    Dividing the posterior by an event's L takes it out.
    """
    possible = logs.min(axis=0) > -np.inf
    logs = np.where(possible, logs, 0.0)
    centre, variance = logs.mean(axis=0), logs.var(axis=0)
    predictive, k, unsteady = centre - variance / 2, np.zeros(centre.size), variance > _STEADY**2
    if unsteady.any():
        own = np.ascontiguousarray(logs[:, unsteady].T)
        weights, k[unsteady] = smoothed(-own)
        terms = _log(weights / weights.sum(axis=1, keepdims=True)) + own
        top = terms.max(axis=1)
        predictive[unsteady] = top + np.log(np.exp(terms - top[:, None]).sum(axis=1))
    return np.where(possible, predictive, -np.inf), np.where(possible, k, np.inf), unsteady


def _each(values: Array, offsets: Array) -> Array:
    """For each value, the sum of its group."""
    return np.repeat(np.add.reduceat(values, offsets[:-1]), np.diff(offsets))


def _log(values: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(values)
