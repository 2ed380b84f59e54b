"""The observing runs, to notice events and injections that cover different times."""

import re
from collections.abc import Iterable
from datetime import date

import numpy as np

from flexbin.readers.releases.naming import listed

# First and last day. O4b began on 10 April, but its injections two days later.
_RUNS = {
    "O1": (date(2015, 9, 12), date(2016, 1, 19)),
    "O2": (date(2016, 11, 30), date(2017, 8, 25)),
    "O3a": (date(2019, 4, 1), date(2019, 10, 1)),
    "O3b": (date(2019, 11, 1), date(2020, 3, 27)),
    "O4a": (date(2023, 5, 24), date(2024, 1, 16)),
    "O4b": (date(2024, 4, 12), date(2025, 1, 28)),
}
_GPS_EPOCH = date(1980, 1, 6)


def runs_named(names: Iterable[str]) -> list[str]:
    """'o3' stands for O3a and O3b. Empty if any name is unknown."""
    matches = [[run for run in _RUNS if name and run.lower().startswith(name.lower())] for name in names]
    return sorted({run for found in matches for run in found}) if all(matches) else []


def runs_between(gps_start: float, gps_end: float) -> list[str]:
    """The runs that overlap this time by more than a week."""
    start, end = (_GPS_EPOCH.toordinal() + gps / 86400 for gps in (gps_start, gps_end))
    return [
        run
        for run, (first, last) in _RUNS.items()
        if np.minimum(end, last.toordinal()) - np.maximum(start, first.toordinal()) > 7
    ]


def mismatches(events: Iterable[str], covered: list[str]) -> list[str]:
    """Warnings, from the dates in the events' names."""
    days = {name: match[1] for name in events if (match := re.match(r"(?:GW|S)(\d{6})(?!\d)", name))}
    if not covered or not days:
        return []
    spans = {run: [f"{day:%y%m%d}" for day in _RUNS[run]] for run in covered}
    homes = {
        name: next((run for run, (first, last) in spans.items() if first <= day <= last), None)
        for name, day in days.items()
    }
    warnings = []
    if outside := [name for name, run in homes.items() if run is None]:
        warnings.append(
            f"The injections cover {', '.join(covered)}, but not the dates of {listed(outside)}, so the rate "
            "will be too high. Exclude those events, or use injections for their runs."
        )
    if empty := [run for run in covered if run not in homes.values()]:
        warnings.append(
            f"The injections cover {', '.join(empty)}, from which there is no event. If events are missing, "
            "the rate will be too low: give every event that passes the threshold."
        )
    return warnings
