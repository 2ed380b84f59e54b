"""The counts remap, which is not in the paper: ln L = mean over draws of Σ n ln P."""

from collections.abc import Callable
from typing import Any

import numpy as np

from flexbin.core.validation import MAX_DRAWS, Array, whole
from flexbin.shared.data import exact_values
from flexbin.shared.grid import Histograms, upper_edges
from flexbin.shared.results import histograms_of
from remap.integration.grid import Cells
from remap.likelihoods.binned_draws import lay_out
from remap.likelihoods.kernels.binned import counts
from remap.likelihoods.on_cells import OfDraws
from remap.methods.hierarchical import Hierarchical
from remap.methods.job import Job, Outcome
from remap.methods.sampled import sample_verified
from remap.methods.warnings import few_bins
from remap.sampling.verification import Verified
from remap.sources.histograms import model_cells

_CUTS = 2  # new edges per bin of a draw
_CALIBRATED_FROM = 1000  # events; docs/validation/calibration.md has the measurements


def run(job: Job, *, draws: int, dither: bool, p_det: Any, grid: int | None, ess: int, max_steps: int) -> Outcome:
    reconstruction = job.reconstruction()
    catalogue = reconstruction.catalogue
    used = histograms_of(reconstruction).thinned(whole("draws", draws, 1, MAX_DRAWS))
    job.settings["draws"] = used.n_bins.size
    cells = model_cells(used, catalogue.values, grid)
    values = exact_values(catalogue, used.axis)
    if values is None:
        return _marginalised(job, Hierarchical(job, p_det, None, None, cells.nodes), ess, max_steps)
    n_bins, upper, events = used.n_bins, used.upper, used.assigned
    if dither:
        n_bins, upper, events = _dithered(used, np.sort(values), np.random.default_rng([job.seed, 4]))

    def on(cells: Cells) -> Callable[[Array], Array]:
        bins, selection = lay_out(n_bins, upper, events, cells)[0], job.source.selection(cells, "detected", p_det)
        return lambda unit: counts(bins, job.population.masses(cells, unit) * selection)

    job.begin(cells, upper, events, job.source.selection(cells, "detected", p_det))
    chain = sample_verified(job, Verified(job, OfDraws(job.population, cells, on)), [*job.space.free], ess, max_steps)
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


def _marginalised(job: Job, likelihood: Hierarchical, ess: int, max_steps: int) -> Outcome:
    """For events whose bins are uncertain: Σ over events of ln Σ over bins of P × the event's mean likelihood.

    A fitted bin is often wider than the errors, and its flat top would then pass for the model's shape. So
    the sum runs over the fine cells into which the draws' bins are cut.
    """
    chain = sample_verified(job, likelihood, list(job.space.free), ess, max_steps)
    (report, noise, _), cells = likelihood.noise_report(chain.unit), likelihood.fast.events.cells
    note = (
        f"Each event's bin is uncertain, so it was summed over under the model, on {cells.volumes.size:,} fine bins. "
        "These need no dithering, and the likelihood is that of direct inference."
    )
    warnings = [*chain.warnings, *noise, *likelihood.events.warnings]
    return Outcome(chain.unit, chain.log_likelihood, chain.diagnostics | report, warnings, notes=(note,))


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
