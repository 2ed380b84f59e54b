"""The counts remap, which is not in the paper: ln L = mean over draws of Σ n ln P."""

from typing import Any

import numpy as np

from flexbin.core.validation import MAX_DRAWS, Array, whole
from flexbin.shared.data import exact_values
from flexbin.shared.files import catalogue_digest
from flexbin.shared.grid import Histograms, upper_edges
from flexbin.shared.results import histograms_of
from remap.likelihoods.binned_draws import lay_out
from remap.likelihoods.events import Events
from remap.likelihoods.kernels.binned import counts
from remap.methods.job import Job, Outcome
from remap.methods.warnings import few_bins, monte_carlo_noise
from remap.sampling.chain import sample
from remap.sources.histograms import model_cells

_CUTS = 2  # new edges per bin of a draw
_CALIBRATED_FROM = 1000  # events; docs/calibration.md has the measurements


def run(job: Job, *, draws: int, dither: bool, p_det: Any, grid: int | None, ess: int, max_steps: int) -> Outcome:
    reconstruction = job.reconstruction()
    catalogue = reconstruction.catalogue
    used = histograms_of(reconstruction).thinned(whole("draws", draws, 1, MAX_DRAWS))
    job.settings["draws"] = used.n_bins.size
    cells = model_cells(used, catalogue.values, grid)
    values = exact_values(catalogue, used.axis)
    if values is None:
        checked = job.source.events_under(p_det)
        outcome = _marginalised(job, Events(checked, None, cells.nodes), ess, max_steps)
        outcome.warnings.extend(checked.warnings)
        return outcome
    n_bins, upper, events = used.n_bins, used.upper, used.assigned
    if dither:
        n_bins, upper, events = _dithered(used, np.sort(values), np.random.default_rng([job.seed, 4]))
    bins, _ = lay_out(n_bins, upper, events, cells)
    selection = job.source.selection(cells, "detected", p_det)
    job.begin(cells, upper, events, selection)
    chain = sample(
        job,
        lambda unit: counts(bins, job.masses(cells, unit) * selection),
        list(job.space.free),
        ess,
        max_steps,
    )
    warnings = chain.warnings + few_bins(used, job)
    if not dither:
        warnings.append(
            "Without dithering the counts remap is not calibrated: it is biased towards narrow populations."
        )
    elif catalogue.n_events < _CALIBRATED_FROM:
        warnings.append(
            f"The counts remap is not calibrated for fewer than {_CALIBRATED_FROM:,} events: an interval can be half "
            'as wide again as it need be. Check it against method "direct".'
        )
    return Outcome(chain.unit, chain.log_likelihood, chain.diagnostics, warnings)


def _marginalised(job: Job, events: Events, ess: int, max_steps: int) -> Outcome:
    """For events whose bins are uncertain: Σ over events of ln Σ over bins of P × the event's mean likelihood.

    A fitted bin is often wider than the errors, and its flat top would then pass for the model's shape. So
    the sum runs over the fine cells into which the draws' bins are cut.
    """
    cells = events.cells
    job.settings["catalogue"] = catalogue_digest(events.catalogue)
    job.begin(cells, cells.nodes, events.exposure)
    chain = sample(
        job, lambda unit: events.log_likelihood(job.masses(cells, unit)), list(job.space.free), ess, max_steps
    )
    variance, doubts = monte_carlo_noise(job, events, chain.unit)
    note = (
        f"Each event's bin is uncertain, so it was summed over under the model, on {cells.volumes.size:,} fine bins. "
        "These need no dithering, and the likelihood is that of direct inference."
    )
    diagnostics = chain.diagnostics | {"monte_carlo_variance": variance}
    return Outcome(chain.unit, chain.log_likelihood, diagnostics, chain.warnings + doubts, notes=(note,))


def _dithered(draws: Histograms, values: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """(n_bins, upper edges, events) after moving every edge to a random place within the draw's bins.

    A fitted edge sits just outside a chance cluster of events, so the denser bin gets too many and the
    population looks too narrow. Random edges keep the draw's resolution, but know nothing of single events.
    """
    places = (np.arange(_CUTS) + rng.random((draws.lower.size, _CUTS))) / _CUTS
    cuts = draws.lower[:, None] + places * (draws.upper - draws.lower)[:, None]
    lower = np.insert(cuts.ravel(), _CUTS * draws.starts[:-1], draws.axis.low)
    n_bins = _CUTS * draws.n_bins + 1
    below = np.searchsorted(values, lower)
    events = upper_edges(n_bins, below, values.size) - below
    return n_bins, upper_edges(n_bins, lower, draws.axis.high), events.astype(float)
