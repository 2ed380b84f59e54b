"""`flexbin.fit`."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

import numpy as np

from flexbin.core.labelled import as_mapping
from flexbin.core.threads import Threads
from flexbin.core.validation import MAX_DRAWS, choice, whole
from flexbin.data.catalogue import Catalogue, as_catalogue, rounded_to
from flexbin.data.catalogue_file import catalogue_digest
from flexbin.data.checked_events import check_events
from flexbin.data.joint_checks import by_parameter, check_joint_events
from flexbin.data.monte_carlo import monte_carlo_variance, noise_warnings
from flexbin.data.selection import Injections
from flexbin.errors import FlexbinError, announce
from flexbin.inference.target import Draws, Setup
from flexbin.results.band_noise import band_noise, joint_band_noise
from flexbin.results.joint_reconstruction import JointReconstruction
from flexbin.results.joint_warnings import selection_warnings, smoothing_note
from flexbin.results.predictive import joint_mismatches, mismatch_warnings, mismatches
from flexbin.results.reconstruction import Reconstruction
from flexbin.results.warnings import few_bins_note, fit_warnings, unconverged
from flexbin.storage.atomic import PathName
from flexbin.storage.checkpoint import Checkpoint
from flexbin.storage.container import package_versions

_EFFORT = 3e9  # the default limit, in proposals for exact values: some minutes on two cores

_MOST_JOINT = 5
_TOO_MANY = (
    "A histogram can be fitted in at most five parameters, and these data have {}. Fit those that matter most: name "
    "them with --axis (the keys of bounds), or for release files with `flexbin prepare --parameter`. A parametric "
    "model takes up to twelve, with no fit: give the catalogue to remap run, check or compare."
)


def fit(
    data: Any,
    bounds: tuple[float, float] | Mapping[str, tuple[float, float] | None] | None = None,
    *,
    heights: str | None = None,
    draws: int | None = None,
    max_bins: int | None = None,
    max_count: float | None = None,
    lattice: int | None = None,
    max_variance: float | None = None,
    scale: str | Mapping[str, str] = "linear",
    cosmology: Any = None,
    resolution: float | Mapping[str, float] | None = None,
    significant_figures: int | Mapping[str, int] | None = None,
    outside: str = "error",
    smooth: bool = True,
    temperatures: int | None = None,
    max_proposals: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool = True,
    checkpoint: PathName | None = None,
    resume: bool = False,
) -> Any:
    """Fit a histogram whose number of bins, edges and heights are all free.

    Args:
        data: one value per event, or a `Catalogue`. For two to five parameters, a dictionary of arrays, a DataFrame
            or a `Catalogue`.
        bounds: (low, high); by default just around the data. With several parameters, one such pair by name for
            each that is to be fitted.
        heights: "independent", the paper's prior and the default for one parameter; or "linked", which ties
            neighbouring heights together and shows far more in a small catalogue. Several parameters are linked.
        draws: how many posterior draws to return; by default 10,000, or 4,000 with linked heights.
        max_bins: the top of the uniform prior on the number of bins. By default max(50, 3 ∛events), or with
            linked heights max(100, 58 + 6 ∛events).
        max_count: the top of the uniform prior on each bin's expected number of detections; by default
            twice the number of events. A higher value makes bins dearer. For independent heights only.
        lattice: the number of cells between which linked edges may lie. By default max(256, 128 + 16 ∛events), and
            half of that along each of several axes, where cells far narrower than the errors are then joined.
        max_variance: with several parameters, a cap on the Monte Carlo variance of the plain ln L, as papers quote it.
            By default the likelihood is corrected for its noise instead, under a loose guard of max(5, events / 10).
        scale: "linear" for bins flat in x, "log" for bins flat in ln x, or "comoving" for a redshift, whose rate is
            then per Gpc³ and source time. With several parameters, by name; those left out are linear.
        cosmology: of a comoving axis: a name, (H0, Om0) or an astropy cosmology. By default the catalogue's own,
            or else H0 = 67.9 and Om0 = 0.3065.
        resolution: the step that the values were rounded to; by default inferred when values tie. It may be by name.
        significant_figures: likewise, for values rounded to so many figures. With both, the coarser step holds.
        outside: "error" or "drop", for events wholly outside the bounds.
        smooth: guard against Monte Carlo spikes in posterior samples and injections. Several parameters are
            not smoothed: see `max_variance`.
        temperatures: the length of the parallel-tempering ladder; by default 2, or 1 with linked heights. Several
            parameters take only 1.
        max_proposals: stop, unconverged, rather than go beyond this many proposals.
        seed: the same seed gives the same result, whatever `threads` is. By default one is drawn and stored.
        threads: how many cores to use; by default all, up to eight.
        progress: show a progress bar on standard error.
        checkpoint: a file in which to keep the run's state. It is left in place; delete it once saved.
        resume: carry on from `checkpoint`, if that exists.

    Returns:
        A `Reconstruction` for one parameter, and a `JointReconstruction` for several.
    """
    saved = Checkpoint.open(checkpoint, resume)
    bounds, scale = as_mapping(bounds), as_mapping(scale)
    catalogue = as_catalogue(data, list(bounds) if isinstance(bounds, Mapping) else None)
    catalogue = rounded_to(catalogue, resolution, significant_figures)
    several = len(catalogue.parameters) > 1
    default = "linked" if several else "independent"
    heights = choice("heights", default if heights is None else heights, ("independent", "linked"))
    linked = heights == "linked"
    draws = whole("draws", (4000 if linked else 10_000) if draws is None else draws, 1, MAX_DRAWS)
    temperatures = whole("temperatures", (1 if linked else 2) if temperatures is None else temperatures, 1, 32)
    for idle, message in (
        (len(catalogue.parameters) > _MOST_JOINT, _TOO_MANY.format(len(catalogue.parameters))),
        (several and not linked, "Independent heights are for one parameter. Leave heights out for several."),
        (linked and max_count is not None, "max_count belongs to the prior of independent heights. Leave it out."),
        (not linked and lattice is not None, 'lattice is for linked heights. Add --heights linked (heights="linked").'),
        (not several and max_variance is not None, "max_variance is for several parameters. Leave it out for one."),
        (several and not smooth, "Several parameters are never smoothed: their guard is max_variance. Omit smooth."),
        (several and temperatures > 1, "Several parameters are sampled at one temperature. Leave temperatures out."),
    ):
        if idle:
            raise FlexbinError(message)

    pool = Threads(threads)

    def sample(catalogue: Catalogue, prior: Setup[Draws], own: dict[str, Any]) -> tuple[Draws, dict, dict]:
        """(draws, settings, diagnostics)."""
        limit = (
            max(int(_EFFORT / prior.target.cost), prior.target.least_effort) if max_proposals is None else max_proposals
        )
        settings = {"data": catalogue_digest(catalogue), **own, "resolution": catalogue.resolution}
        settings |= {"heights": heights, "draws": draws, **prior.settings, "temperatures": temperatures}
        settings |= {"max_proposals": whole("max_proposals", limit, 1, 10**15), "seed": saved.seed(seed)}
        if catalogue.significant_figures is not None:
            settings["significant_figures"] = catalogue.significant_figures
        saved.bind(settings)

        from flexbin.inference.chain import run_chain  # Eryn is slow to import, and bad input need not wait for it

        chain, diagnostics = run_chain(prior.target, settings, pool, saved, progress)
        return chain, settings, diagnostics

    place = {"bounds": bounds, "scale": scale, "outside": outside, "cosmology": cosmology}
    options = {"draws": draws, "max_bins": max_bins}
    with pool:
        if several:
            options |= {"lattice": lattice, "max_variance": max_variance}  # type: ignore[dict-item]
            result: Any = _fit_several(catalogue, place, options, sample, pool)
        else:
            options |= {"lattice": lattice} if linked else {"max_count": max_count}  # type: ignore[dict-item]
            result = _fit_one(catalogue, place, options | {"smooth": bool(smooth)}, linked, sample, pool)
    announce(result.warnings)
    return result


def _fit_one(
    catalogue: Catalogue, place: dict[str, Any], options: dict[str, Any], linked: bool, sample: Any, pool: Threads
) -> Reconstruction:
    for key, default in ("bounds", None), ("scale", "linear"):
        if isinstance(place[key], Mapping):
            given = by_parameter(key, place[key], catalogue.parameters)[0]
            place[key] = default if given is None else given
    smooth = options["smooth"]
    checked = check_events(catalogue, smooth=smooth, **place)
    catalogue, axis = checked.catalogue, checked.axis
    prior = import_module(f"flexbin.inference.{'linked' if linked else 'independent'}").set_up(checked, **options)
    own = {"bounds": [axis.low, axis.high], "scale": axis.scale, **_described(axis.cosmology), "smooth": smooth}
    chain, settings, diagnostics = sample(catalogue, prior, own)
    notes, noisy = list(checked.notes), list[str]()
    if catalogue.offsets is not None or isinstance(catalogue.selection, Injections):
        diagnostics["monte_carlo_variance"] = monte_carlo_variance(catalogue, chain)
        if linked:
            probes = {catalogue.name: diagnostics["probes"]}
            diagnostics["monte_carlo_error"], noisy = band_noise(chain, catalogue, probes, pool)
        else:
            noisy = noise_warnings(diagnostics["monte_carlo_variance"])
        if smooth:
            notes.append("The guard against Monte Carlo spikes is active: samples and injections were smoothed.")
    notes += few_bins_note(chain)
    diagnostics["mismatch"] = mismatches(chain, checked)
    warnings = (*checked.warnings, *fit_warnings(chain, checked, settings, diagnostics, prior.warnings(chain) + noisy))
    chain = chain.take(np.arange(chain.n_bins.size)[-options["draws"] :])
    return Reconstruction(chain, catalogue, checked.exposure, **_records(settings, diagnostics, notes, warnings))


def _fit_several(
    catalogue: Catalogue, place: dict[str, Any], options: dict[str, Any], sample: Any, pool: Threads
) -> JointReconstruction:
    events = check_joint_events(catalogue, **place)
    domain, prior = events.domain, import_module("flexbin.inference.joint").set_up(events, **options)
    own = {"parameters": list(domain.names), "bounds": dict(zip(domain.names, domain.bounds.tolist(), strict=True))}
    own["scale"] = {name: axis.scale for name, axis in zip(domain.names, domain.axes, strict=True)}
    run, settings, diagnostics = sample(events.catalogue, prior, own | _described(domain.cosmology))
    chain = run.draws
    diagnostics["monte_carlo_variance"] = float(np.median(chain.variance))
    diagnostics["mismatch"] = joint_mismatches(chain, events)
    warnings = (*events.warnings, *unconverged(diagnostics), *prior.warnings(run), *selection_warnings(chain, events))
    diagnostics["monte_carlo_error"], noisy = joint_band_noise(chain, run.excess, events, diagnostics["probes"], pool)
    warnings += (*mismatch_warnings(diagnostics["mismatch"], settings), *noisy)
    chain = chain.take(np.arange(len(chain))[-options["draws"] :])
    notes = (*events.notes, *smoothing_note(diagnostics, events) * (options["max_variance"] is None))
    return JointReconstruction(chain, events.catalogue, **_records(settings, diagnostics, notes, warnings))


def _records(settings: dict, diagnostics: dict, notes: Sequence[str], warnings: Sequence[str]) -> dict[str, Any]:
    remarks = {"notes": tuple(notes), "warnings": tuple(warnings)}
    return {"settings": settings, "diagnostics": diagnostics, "versions": package_versions(), **remarks}


def _described(cosmology: Any) -> dict[str, Any]:
    return {} if cosmology is None else {"cosmology": cosmology.describe()}
