"""`flexbin.prepare`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from flexbin.core.validation import choice
from flexbin.data.catalogue import Catalogue, altered
from flexbin.data.parameters import parameter_names
from flexbin.errors import FlexbinError, announce
from flexbin.grid.cosmology import Cosmology, as_cosmology
from flexbin.readers.releases import injection_files, reduction, runs, table_files, table_spins
from flexbin.readers.releases.analysis_options import AnalysisOptions
from flexbin.readers.releases.binaries import PARAMETERS, RELEASED, Campaign, Event
from flexbin.readers.releases.event_search import EventSearch, existing, is_path
from flexbin.readers.releases.naming import listed
from flexbin.readers.releases.population import AssumedPopulation
from flexbin.readers.releases.spins import COMPONENTS, EFFECTIVE, Kept, greatest_spin
from flexbin.readers.releases.thresholds import Thresholds
from flexbin.storage.export import RATE_ITSELF

_DIFFERENTIALS = {"mass_1_source": "dm1", "mass_ratio": "dq"}
_UNSELECTED = (
    "No injections were given, so selection effects are not corrected: the histogram describes the "
    "detected events, not the astrophysical population."
)
_NO_TOTAL = (
    f"In redshift {RATE_ITSELF}, in Gpc^-3 yr^-1. The total rate is its integral over z, "
    "which is not a merger rate: quote R at a chosen redshift instead."
)


def prepare(
    events: Any,
    *,
    injections: Any = None,
    parameter: str | Sequence[str] = "mass_1_source",
    population: Mapping[str, float] | None = None,
    exclude: str | Sequence[str] | None = None,
    label: str | Sequence[str] | Mapping[str, str] | None = None,
    distance_prior: str | Sequence[str] | Mapping[str, str] | None = None,
    mass_prior: str | Sequence[str] | Mapping[str, str] | None = None,
    far_threshold: float | None = None,
    snr_threshold: float | None = None,
    cosmology: Any = None,
    prior_covers_chi_eff: bool | None = None,
) -> Catalogue:
    """Reduce gravitational-wave release files to a catalogue in one to seven parameters.

    Samples and injections alike are weighted by the population assumed for the other parameters, over
    the density that they were drawn from. The catalogue's `assumptions` list every choice made.

    Args:
        events: a folder of PESummary, GWTC-1 or bilby files, one such file, a list of files and folders,
            or a table with the columns event, mass_1_source, mass_ratio, redshift, prior and any spins.
        injections: a released injection file, or a table with the same parameters, prior,
            total_generated and analysis_time_yr. Without it, selection effects are not corrected.
        parameter: "mass_1_source", "mass_ratio" or "redshift"; "chi_eff" or "chi_p", or else "a_1", "a_2",
            "cos_tilt_1" or "cos_tilt_2"; or a list of several. The rate is in
            Gpc⁻³ yr⁻¹ per unit of each but redshift, and without redshift it is that at redshift 0. Among
            several, redshift is to be fitted on a comoving axis; alone, its weights already hold the volume.
        population: changes to the assumed population. The pairing has m_min, delta_m and beta; the primary
            mass has alpha, m_max, peak_fraction, peak_mean and peak_width; redshift has kappa and z_max.
        exclude: events or files to leave out, by name or by a pattern with `*`.
        label: the analyses to read, in order of preference, ahead of the release's combined one.
        distance_prior: "euclidean", "source-frame", "comoving-volume" or "uniform", for the files that
            leave it unclear.
        mass_prior: likewise "detector-components", "source-components" or "detector-chirp-mass". This and
            the two before also take `{event: value}` or "EVENT=VALUE", which overrules that event's file.
        far_threshold: an injection is found if any search's false-alarm rate is lower; 1 per year if None.
        snr_threshold: an O1 or O2 injection is found if its SNR is higher; 10 if None.
        cosmology: for redshifts, source-frame masses and volumes: a name, (H0, Om0), or one of astropy's or
            wcosmo's; Planck15_LAL if None. Release files are converted to it, and tables are taken to be in it.
        prior_covers_chi_eff: whether the prior of a table with a chi_eff column is a density in that too. If None
            it is where chi_eff is kept, or where it varies with chi_eff as isotropic spins would make it.
    """
    kept = tuple(choice("parameter", name, PARAMETERS) for name in parameter_names(parameter))
    if prior_covers_chi_eff not in (None, True, False):
        raise FlexbinError(f"prior_covers_chi_eff must be True, False or None, not {prior_covers_chi_eff!r}.")
    spins, universe = tuple(name for name in kept if name in (*EFFECTIVE, *COMPONENTS)), as_cosmology(cosmology)
    if {*spins} & {*EFFECTIVE} and {*spins} & {*COMPONENTS}:
        raise FlexbinError(
            "chi_eff and chi_p follow from the component spins, so a catalogue cannot have both kinds. Keep "
            f"{' or '.join(EFFECTIVE)} or both, or else any of {', '.join(COMPONENTS)}."
        )
    others = (
        f"at given {', '.join(spins)}, " * bool(spins)
        + f"isotropic, uniform in magnitude from 0 to {greatest_spin(spins):g}"
    )
    assumed = AssumedPopulation.beside(kept, population)
    choices = AnalysisOptions(label, distance_prior, mass_prior)
    campaign = _campaign(injections, Thresholds(far_threshold, snr_threshold), spins)
    gathered = EventSearch(events, choices, exclude, injections, spins=spins)
    read, campaign, of_spins = table_spins.settle(gathered.events, campaign, spins=spins, covers=prior_covers_chi_eff)
    read, campaign, of_cosmology = _seen_in(universe, read, campaign)
    # Only injections put the volume into the expected count, and both sides must agree.
    volume = kept == ("redshift",) and campaign is not None
    reduced = reduction.reduce_events(read, kept, assumed, universe, volume=volume)
    warnings = gathered.warnings + of_spins + of_cosmology + reduction.event_warnings(reduced, kept, assumed)

    selection = record = None
    if campaign is None:
        rate, unit = "the density of detected events", f"events per unit of {' and '.join(kept)}"
        warnings.append(_UNSELECTED)
    else:
        rate, unit = _rate_and_unit(kept)
        found = reduction.reduce_campaign(campaign, kept, assumed, universe, volume=volume)
        selection = found.values, found.weights
        reach = np.column_stack([found.values.min(axis=0), found.values.max(axis=0)])
        record = campaign.record | {
            "total_generated": campaign.total_generated,
            "analysis_time_yr": campaign.years,
            "runs": campaign.runs,
            "in_population": len(found.values),
            "range": reach[0].tolist() if len(kept) == 1 else dict(zip(kept, reach.tolist(), strict=True)),
        }
        warnings += campaign.warnings + runs.mismatches(reduced, campaign.runs)
        warnings += reduction.coverage_warnings(campaign, reach, reduced, kept, assumed)
        warnings += [_NO_TOTAL] if volume else []

    assumptions = {
        "parameter": ", ".join(kept),
        "rate": rate,
        "rate_unit": unit,
        "volume_in_weights": volume or "redshift" not in kept,
        "population": assumed.settings(kept),
        "spins": "all kept" if len(spins) == len(COMPONENTS) else others,
        "cosmology": universe.describe(),
        "events": {
            event.name: event.record
            | {
                "samples": event.samples.prior.size,
                "effective_samples": round(reduced[event.name].effective_size, 1),
            }
            for event in read
        },
        "left_out": gathered.left_out,
        "injections": record,
    }
    catalogue = Catalogue.from_samples(
        {name: event.values for name, event in reduced.items()},
        {name: event.weights for name, event in reduced.items()},
        injections=selection,
        parameters=kept,
    )
    announce(warnings)
    return altered(catalogue, assumptions=assumptions, warnings=tuple(warnings))


def _rate_and_unit(kept: tuple[str, ...]) -> tuple[str, str]:
    """What the fitted rate is."""
    per = [_DIFFERENTIALS.get(name, f"d{name}") for name in kept if name != "redshift"]
    symbol = "R" if not per else f"dR/{per[0]}" if len(per) == 1 else f"dR/({' '.join(per)})"
    unit = "Gpc^-3 yr^-1" + " Msun^-1" * ("mass_1_source" in kept)
    if "redshift" not in kept:
        return f"{symbol}, the merger rate density at redshift 0", unit
    return f"{symbol}{' at z' if per else '(z)'}, mergers per comoving volume and source-frame time", unit


def _seen_in(
    cosmology: Cosmology, events: list[Event], campaign: Campaign | None
) -> tuple[list[Event], Campaign | None, list[str]]:
    """Release files are converted. A table has no distances, and does not say which cosmology it is in."""
    if cosmology == RELEASED:
        return events, campaign, []
    records = [source.record for source in (*events, campaign) if source is not None]
    tables = dict.fromkeys(record["file"] for record in records if record["layout"] == "table")
    events = [e if e.record["layout"] == "table" else replace(e, samples=e.samples.seen_in(cosmology)) for e in events]
    if campaign is not None and campaign.record["layout"] != "table":
        campaign = replace(campaign, found=campaign.found.seen_in(cosmology))
    warning = (
        f"The redshifts, source-frame masses and prior in {listed(tables)} were taken to be in the cosmology "
        f"given ({cosmology}). If they are in another, convert them, or give the release files."
    )
    return events, campaign, [warning] if tables else []


def _campaign(source: Any, thresholds: Thresholds, spins: Kept) -> Campaign | None:
    if source is None:
        if thresholds != Thresholds(None, None):
            raise FlexbinError(
                "The thresholds select injections, and none were given. They never select events: "
                "leave those out with --exclude."
            )
        return None
    if is_path(source):
        source = existing(source)
        if source.is_dir():
            raise FlexbinError(f"{source} is a folder. Give the one injection file that covers every run.")
        if campaign := injection_files.read_campaign(source, thresholds, kept=spins):
            return campaign
    return table_files.read_campaign(source, thresholds, spins=spins)
