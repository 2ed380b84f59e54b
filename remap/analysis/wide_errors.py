"""The check, where errors are wide. Imputed values then follow the model, whatever the data say."""

import numpy as np

from flexbin.core.validation import Array
from flexbin.shared.grid import running_total
from remap.analysis import departures
from remap.analysis.replicates import Replicates
from remap.integration.grid import normalised
from remap.likelihoods.events import Events

_WIDE = 0.8  # of the information, below which imputation loses much of the check's power
_CELLS = 12
_FEWEST = 30  # events, for a bootstrap to be trusted
_WELL_FILLED = 8  # events expected in a run of cells, and outside it


def information(own: Array, counts: Array | None = None) -> float:
    """The share of the variance of the true values' ranks that the data explain, from (events, cells) of chances."""
    counts = np.ones(len(own)) if counts is None else counts
    shares = counts @ own / counts.sum()
    rank = np.cumsum(shares) - shares / 2 - 0.5
    return float(np.clip(counts @ (own @ rank) ** 2 / counts.sum() / max(shares @ rank**2, 1e-12), 0, 1))


def against_the_data(
    events: Events, made: Replicates, unit: Array, starts: Array, replicated: Array, seed: int
) -> tuple[float, float]:
    """In one dimension: (the information, a p-value, which is 1 where this test adds nothing).

    An event's chance of lying in a cell is a summary of its data. If the model holds, the mean of that over detected
    events is the cell's share of the detections, whatever the errors are, so no measurement need be simulated.

    Args:
        starts: the first of the likelihood's cells in each of those in which the `replicated` catalogues were counted.
    """
    n, expected, masses = events.n_events, events.n_events * normalised(made.detected(unit)), made.shares(unit)
    if events.catalogue.offsets is not None:  # as the likelihood has them, so that the fit's own pull is allowed for
        expected = n * normalised(masses * events.exposure)
    below = running_total(expected.mean(axis=0))[starts] / n
    joined = np.unique(np.searchsorted(below, np.r_[0, 0.01, 0.03, np.arange(1, _CELLS) / _CELLS, 0.97, 0.99]))
    joined = joined[joined < starts.size]
    own, seen, log_likelihoods, counts = events.chances(masses, starts[joined])
    if (share := information(own, counts)) >= _WIDE or n < _FEWEST or events.catalogue.offsets is None:
        return share, 1.0
    due = np.add.reduceat(expected, starts[joined], axis=1)
    centre = n * normalised(np.add.reduceat(made.detected(unit), starts[joined], axis=1))
    data, null = departures.runs(seen - due), departures.runs(np.add.reduceat(replicated, joined, axis=1) - centre)
    filled = np.abs(departures.runs(due).mean(axis=0) - n / 2) < n / 2 - _WELL_FILLED
    if not filled.any():
        return share, 1.0
    noise = 0.0 if made.noise is None else float(expected.mean(axis=0) ** 2 @ made.noise) / n
    log_likelihoods -= np.log(np.maximum(masses @ events.exposure, 1e-300))[:, None]
    noise = noise / (1 + noise) + 1 / n  # the priors' pull is of the second order, but shows with few events
    terms = data[:, filled], null[:, filled], departures.runs(own)[:, filled]
    return share, departures.p_values([departures.against_resamples(*terms, log_likelihoods, noise, seed)])[0]
