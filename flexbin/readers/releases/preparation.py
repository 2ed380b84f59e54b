"""`flexbin.prepare`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from flexbin.core.validation import choice
from flexbin.data.catalogue import Catalogue
from flexbin.errors import FlexbinError, announce
from flexbin.readers.releases import cosmology, injection_files, reduction, runs, table_files
from flexbin.readers.releases.analysis_options import AnalysisOptions
from flexbin.readers.releases.binaries import PARAMETERS, Campaign
from flexbin.readers.releases.event_search import EventSearch, existing, is_path
from flexbin.readers.releases.population import Population
from flexbin.readers.releases.thresholds import Thresholds

# What `Reconstruction.rate` is, and its unit.
_RATES = {
    "mass_1_source": ("dR/dm1, the merger rate density at redshift 0", "Gpc^-3 yr^-1 Msun^-1"),
    "mass_ratio": ("dR/dq, the merger rate density at redshift 0", "Gpc^-3 yr^-1"),
    "redshift": ("R(z), mergers per comoving volume and source-frame time", "Gpc^-3 yr^-1"),
}
_UNSELECTED = (
    "No injections were given, so selection effects are not corrected: the histogram describes the "
    "detected events, not the astrophysical population."
)
_NO_TOTAL = (
    "In redshift the rate is R(z) itself, in Gpc^-3 yr^-1. The total rate is its integral over z, "
    "which is not a merger rate: quote R at a chosen redshift instead."
)


def prepare(
    events: Any,
    *,
    injections: Any = None,
    parameter: str = "mass_1_source",
    population: Mapping[str, float] | None = None,
    exclude: str | Sequence[str] | None = None,
    label: str | Sequence[str] | Mapping[str, str] | None = None,
    distance_prior: str | Sequence[str] | Mapping[str, str] | None = None,
    mass_prior: str | Sequence[str] | Mapping[str, str] | None = None,
    far_threshold: float | None = None,
    snr_threshold: float | None = None,
) -> Catalogue:
    """Reduce gravitational-wave release files to a catalogue in one parameter.

    Samples and injections alike are weighted by the population assumed for the other parameters, over
    the density that they were drawn from. The catalogue's `assumptions` list every choice made.

    Args:
        events: a folder of PESummary, GWTC-1 or bilby files, one such file, a list of files and folders,
            or a table with the columns event, mass_1_source, mass_ratio, redshift and prior.
        injections: a released injection file, or a table with mass_1_source, mass_ratio, redshift, prior,
            total_generated and analysis_time_yr. Without it, selection effects are not corrected.
        parameter: "mass_1_source", for dR/dm1 at redshift 0 in Gpc⁻³ yr⁻¹ M☉⁻¹; "mass_ratio", for dR/dq
            at redshift 0 in Gpc⁻³ yr⁻¹; or "redshift", for the comoving rate R(z) in Gpc⁻³ yr⁻¹.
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
    """
    choice("parameter", parameter, PARAMETERS)
    assumed = Population.for_parameter(parameter, population)
    choices = AnalysisOptions(label, distance_prior, mass_prior)
    campaign = _campaign(injections, Thresholds(far_threshold, snr_threshold))
    gathered = EventSearch(events, choices, exclude, injections)
    reduced = reduction.reduce_events(gathered.events, parameter, assumed, selected=campaign is not None)
    doubts = gathered.doubts + reduction.event_doubts(reduced, parameter, assumed)

    selection = record = None
    if campaign is None:
        rate, unit = "the density of detected events", f"events per unit of {parameter}"
        doubts.append(_UNSELECTED)
    else:
        rate, unit = _RATES[parameter]
        found = reduction.reduce_campaign(campaign, parameter, assumed)
        selection = found.values, found.weights
        reach = np.array([found.values.min(), found.values.max()])
        record = campaign.record | {
            "total_generated": campaign.total_generated,
            "analysis_time_yr": campaign.years,
            "runs": campaign.runs,
            "in_population": found.values.size,
            "range": reach.tolist(),
        }
        doubts += campaign.doubts + runs.mismatches(reduced, campaign.runs)
        doubts += reduction.coverage_doubts(campaign, reach, reduced, parameter, assumed)
        doubts += [_NO_TOTAL] if parameter == "redshift" else []

    assumptions = {
        "parameter": parameter,
        "rate": rate,
        "rate_unit": unit,
        "population": assumed.settings(parameter),
        "spins": "isotropic, uniform in magnitude from 0 to 1",
        "cosmology": f"Planck15_LAL ({cosmology.standard().name})",
        "events": {
            event.name: event.record
            | {
                "samples": event.samples.prior.size,
                "effective_samples": round(reduced[event.name].effective_size, 1),
            }
            for event in gathered.events
        },
        "left_out": gathered.left_out,
        "injections": record,
    }
    catalogue = Catalogue.from_samples(
        {name: event.values for name, event in reduced.items()},
        {name: event.weights for name, event in reduced.items()},
        injections=selection,
        name=parameter,
    )
    announce(doubts)
    return catalogue._replace(assumptions=assumptions, warnings=tuple(doubts))


def _campaign(source: Any, thresholds: Thresholds) -> Campaign | None:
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
        if campaign := injection_files.read_campaign(source, thresholds):
            return campaign
    return table_files.read_campaign(source, thresholds)
