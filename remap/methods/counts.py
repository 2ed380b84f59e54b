"""The counts remap, which is not in the paper: ln L = mean over draws of Σ n ln P."""

import numpy as np

from flexbin.arguments import MAX_DRAWS, Array, whole
from flexbin.histograms import Histograms, upper_edges
from flexbin.rounding import spread_evenly
from remap.binned_draws import lay_out, model_cells
from remap.doubts import few_bins
from remap.job import Job, Outcome
from remap.kernels.binned import counts
from remap.sampling.chain import sample

_CUTS = 2  # new edges per bin of a draw
_CALIBRATED_FROM = 1000  # events; docs/calibration.md has the measurements


def run(
    job: Job,
    *,
    draws: int = 200,
    dither: bool = True,
    grid: int | None = None,
    ess: int = 1000,
    max_steps: int = 20_000,
) -> Outcome:
    reconstruction = job.reconstruction()
    catalogue = reconstruction.catalogue
    used = reconstruction._draws.thinned(whole("draws", draws, 1, MAX_DRAWS))
    cells = model_cells(used, catalogue.values, grid)
    n_bins, upper, events = used.n_bins, used.upper, used.assigned
    if dither and catalogue.offsets is None:
        values = catalogue.values
        if catalogue.resolution is not None:
            values = spread_evenly(values, catalogue.resolution, used.axis)
        n_bins, upper, events = _dithered(used, np.sort(values), np.random.default_rng([job.seed, 4]))
    bins, _ = lay_out(n_bins, upper, events, cells)
    selection = job.source.selection(cells, "detected")
    job.settings["draws"] = used.n_bins.size
    job.begin(cells, upper, events, selection)
    chain = sample(
        job,
        lambda unit: counts(bins, job.masses(cells, unit) * selection),
        list(job.space.free),
        ess,
        max_steps,
    )
    warnings = chain.warnings + few_bins(used, job)
    if catalogue.offsets is not None:
        warnings.append(
            "The counts remap is not calibrated for events with measurement errors: it takes their bins as "
            'known, so its intervals are too narrow and can be biased. Use method "direct".'
        )
    elif not dither:
        warnings.append(
            "Without dithering the counts remap is not calibrated: it is biased towards narrow populations."
        )
    elif catalogue.resolution is not None and _coarse(used, catalogue.resolution):
        warnings.append('The counts remap is not calibrated for values rounded this coarsely. Use method "direct".')
    elif catalogue.n_events < _CALIBRATED_FROM:
        warnings.append(
            f"The counts remap is not calibrated for fewer than {_CALIBRATED_FROM:,} events: an interval can be half "
            'as wide again as it need be. Check it against method "direct".'
        )
    return Outcome(chain.unit, chain.log_likelihood, chain.diagnostics, warnings)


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


def _coarse(draws: Histograms, resolution: float) -> bool:
    """Whether spreading values over their intervals adds a variance that the sample could detect."""
    centres = (draws.lower + draws.upper) / 2
    mean = np.average(centres, weights=draws.assigned)
    variance = np.average((centres - mean) ** 2 + (draws.upper - draws.lower) ** 2 / 12, weights=draws.assigned)
    return resolution**2 / 6 > 0.3 * variance * np.sqrt(2 * draws.n_bins.size / draws.assigned.sum())
