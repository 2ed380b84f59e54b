"""`flexbin.fit`."""

from typing import Any

import numpy as np

from flexbin.core.threads import Threads
from flexbin.core.validation import MAX_DRAWS, whole
from flexbin.data.catalogue import Catalogue
from flexbin.data.catalogue_file import catalogue_digest
from flexbin.data.checked_events import check_events
from flexbin.data.monte_carlo import monte_carlo_variance
from flexbin.data.selection import Injections
from flexbin.errors import announce
from flexbin.inference import independent
from flexbin.results.reconstruction import Reconstruction
from flexbin.results.warnings import fit_warnings
from flexbin.storage.atomic import PathName
from flexbin.storage.checkpoint import Checkpoint
from flexbin.storage.container import package_versions

_EFFORT = 3e9  # the default limit, in proposals for exact values: some minutes on two cores


def fit(
    data: Any,
    bounds: tuple[float, float] | None = None,
    *,
    draws: int = 10_000,
    max_bins: int | None = None,
    max_count: float | None = None,
    scale: str = "linear",
    resolution: float | None = None,
    significant_figures: int | None = None,
    outside: str = "error",
    smooth: bool = True,
    temperatures: int = 2,
    max_proposals: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool = True,
    checkpoint: PathName | None = None,
    resume: bool = False,
) -> Reconstruction:
    """Fit a histogram whose number of bins, edges and heights are all free.

    Args:
        data: one value per event, or a `Catalogue`.
        bounds: the range of the histogram. By default it just covers the data.
        draws: how many posterior draws to return.
        max_bins: the top of the uniform prior on the number of bins; by default max(50, 3 ∛events).
        max_count: the top of the uniform prior on each bin's expected number of detections; by default
            twice the number of events. A higher value makes bins dearer.
        scale: "linear" for bins flat in x, "log" for bins flat in ln x.
        resolution: the step that the values were rounded to; by default inferred when values tie.
        significant_figures: likewise, for values rounded to so many figures. With both, the coarser step holds.
        outside: "error" or "drop", for events wholly outside the bounds.
        smooth: guard against Monte Carlo spikes in posterior samples and injections.
        temperatures: the length of the parallel-tempering ladder.
        max_proposals: stop, unconverged, rather than go beyond this many proposals.
        seed: the same seed gives the same result, whatever `threads` is. By default one is drawn and stored.
        threads: how many cores to use; by default all, up to eight.
        progress: show a progress bar on standard error.
        checkpoint: a file in which to keep the run's state. It is left in place; delete it once saved.
        resume: carry on from `checkpoint`, if that exists.
    """
    draws = whole("draws", draws, 1, MAX_DRAWS)
    saved = Checkpoint.open(checkpoint, resume)
    catalogue = data if isinstance(data, Catalogue) else Catalogue(data)
    catalogue = catalogue._rounded(resolution, significant_figures)
    checked = check_events(catalogue, bounds, scale=scale, outside=outside, smooth=smooth)
    catalogue, axis = checked.catalogue, checked.axis
    prior = independent.set_up(checked, draws=draws, smooth=smooth, max_bins=max_bins, max_count=max_count)
    limit = int(_EFFORT / prior.target.cost) if max_proposals is None else max_proposals
    settings: dict[str, Any] = {
        "data": catalogue_digest(catalogue),
        "bounds": [axis.low, axis.high],
        "scale": scale,
        "resolution": catalogue.resolution,
        "smooth": bool(smooth),
        "draws": draws,
        **prior.settings,
        "temperatures": whole("temperatures", temperatures, 1, 32),
        "max_proposals": whole("max_proposals", limit, 1, 10**15),
        "seed": saved.seed(seed),
    }
    if catalogue.significant_figures is not None:
        settings["significant_figures"] = catalogue.significant_figures
    saved.bind(settings)

    from flexbin.inference.chain import run_chain  # Eryn is slow to import, and bad input need not wait for it

    with Threads(threads) as pool:
        chain, diagnostics = run_chain(prior.target, settings, pool, saved, progress)
    notes = list(checked.notes)
    if catalogue.offsets is not None or isinstance(catalogue.selection, Injections):
        diagnostics["monte_carlo_variance"] = monte_carlo_variance(catalogue, chain)
        if smooth:
            notes.append("The guard against Monte Carlo spikes is active: samples and injections were smoothed.")
    warnings = (*checked.warnings, *fit_warnings(chain, checked, settings, diagnostics, prior.warnings(chain)))
    announce(warnings)
    if chain.n_bins.size > draws:
        chain = chain.take(np.arange(chain.n_bins.size - draws, chain.n_bins.size))
    return Reconstruction(
        chain, checked.exposure, catalogue, settings, diagnostics, package_versions(), tuple(notes), warnings
    )
