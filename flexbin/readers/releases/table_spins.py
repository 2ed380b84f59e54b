"""Whether a table's `prior` is a density in its `chi_eff` column too, and what follows.

Both kinds of table are in use. Taking one for the other weights every row by a wrong spin density.
"""

from collections import defaultdict
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from flexbin.errors import FlexbinError
from flexbin.readers.releases.binaries import Binaries, Campaign, Event
from flexbin.readers.releases.naming import listed
from flexbin.readers.releases.spins import MAX_SPIN, Kept, isotropic_density, needs_precession

_OPTION = "--prior-covers-chi-eff or --no-prior-covers-chi-eff (prior_covers_chi_eff= in Python)"
_ROWS = 2000  # of each event, that are examined
_FEWEST = 50


def settle(
    events: list[Event], campaign: Campaign | None, *, spins: Kept, covers: bool | None
) -> tuple[list[Event], Campaign | None, list[str]]:
    """With each table's prior made a density in χ_eff exactly if that is among the `spins`, and the warnings."""
    tables: dict[str, list[Binaries]] = defaultdict(list)
    kept = bool(spins)
    for event in filter(_has_column, events):
        tables[event.record["file"]].append(event.samples)
    if needs_precession(spins):
        if covers is not None:
            raise FlexbinError(f"With {', '.join(spins)} kept, a table's prior must cover them. Leave out {_OPTION}.")
        flat = [file for file, samples in tables.items() if not _follows_isotropy(samples)]
        warning = (
            f"The prior in {listed(flat)} does not vary as isotropic spins would make it. Make sure that it is a "
            f"density in {' and '.join(spins)} too."
        )
        return events, campaign, [warning] * bool(flat)
    if covers is not None and not tables and not (campaign and _has_column(campaign)):
        raise FlexbinError(f"No table has a column of chi_eff, all within ±1. Leave out {_OPTION}.")
    evident = {file: _follows_isotropy(samples) if covers is None else covers for file, samples in tables.items()}
    warnings = []
    if covers is None and (flat := [file for file in evident if not evident[file]]):
        taken = "a density in chi_eff too" if kept else "a density in the masses and redshift alone"
        warnings.append(
            f"The prior in {listed(flat)} does not vary with chi_eff as isotropic spins would make it. It was taken "
            f"to be {taken}. Settle it with {_OPTION}."
        )
    joint = {file: seen or (kept and covers is None) for file, seen in evident.items()}
    events = [_settled_event(e, joint[e.record["file"]], kept) if _has_column(e) else e for e in events]
    if campaign is None or not _has_column(campaign):
        return events, campaign, warnings
    if covers is None:
        covers = kept or _like_the_events(campaign, any(joint.values()), warnings)
    # Without χ_eff, an injection table's prior is over that of spins up to 1.
    found = _converted(campaign.found, covers, kept, MAX_SPIN if covers else 1.0)
    record = campaign.record | {"prior_covers_chi_eff": covers}
    return events, replace(campaign, found=found[_usable(found)], record=record), warnings


def _has_column(source: Event | Campaign) -> bool:
    binaries = source.samples if isinstance(source, Event) else source.found
    return source.record["layout"] == "table" and binaries.chi_eff is not None


def _like_the_events(campaign: Campaign, events_joint: bool, warnings: list[str]) -> bool:
    """A draw that is not isotropic varies with χ_eff in either kind of table, so the events must bear it out."""
    file = campaign.record["file"]
    if _follows_isotropy([campaign.found]) != events_joint:
        raise FlexbinError(
            f"It is unclear whether the prior in {file} is a density in chi_eff too, and the rate depends on it. "
            f"Say so with {_OPTION}, or remove the column chi_eff from a table whose prior is not."
        )
    if not events_joint:
        warnings.append(
            f"The spin columns of {file} (chi_eff) were not used. The rate is right only if prior has been divided "
            f"by the population's spin density, and is not a density in chi_eff. Settle it with {_OPTION}."
        )
    return events_joint


def _settled_event(event: Event, joint: bool, kept: bool) -> Event:
    samples = _converted(event.samples, joint, kept, MAX_SPIN)
    record = event.record | {"prior_covers_chi_eff": joint}
    if not (usable := _usable(samples)).any():
        raise FlexbinError(f"Every sample of {event.name} has |chi_eff| above {MAX_SPIN}. Check that column.")
    return replace(event, samples=samples[usable], record=record)


def _converted(binaries: Binaries, joint: bool, kept: bool, limit: float) -> Binaries:
    if joint == kept or binaries.chi_eff is None:
        return binaries
    density = isotropic_density(binaries.chi_eff, binaries.mass_ratio, (limit, limit))
    with np.errstate(divide="ignore"):
        return replace(binaries, prior=binaries.prior * density if kept else binaries.prior / density)


def _usable(binaries: Binaries) -> np.ndarray:
    """Isotropic spins cannot make the others."""
    return np.isfinite(binaries.prior) & (binaries.prior > 0)


def _follows_isotropy(groups: list[Binaries]) -> bool:
    """Whether ln prior rises with ln p(χ_eff | q), beyond what any smooth function of masses and redshift explains."""
    rests = []
    for group in groups:
        few = group[np.arange(0, group.prior.size, 1 + group.prior.size // _ROWS)]
        if few.chi_eff is None or few.prior.size < _FEWEST:
            continue
        logs = np.log([few.mass_1_source, few.mass_ratio, few.redshift])
        factors = [np.ones(few.prior.size), *(logs - logs.mean(axis=1, keepdims=True))]
        cubic = np.transpose([a * b * c for a, b, c in combinations_with_replacement(factors, 3)])
        both = np.log(np.column_stack([np.maximum(isotropic_density(few.chi_eff, few.mass_ratio), 1e-9), few.prior]))
        rests.append(both - cubic @ np.linalg.lstsq(cubic, both)[0])
    if not rests:
        return False
    spin, prior = np.concatenate(rests).T
    if spin.std() < 1e-6:
        return False
    slope = spin @ prior / (spin @ spin)
    return bool(slope > max(0.5, 5 * np.std(prior - slope * spin) / np.linalg.norm(spin)))
