"""Tables that carry their own `prior` column: the density in the masses and redshift, and perhaps the spins."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.readers.releases import units
from flexbin.readers.releases.binaries import (
    LOG_WEIGHTS,
    MASSES_AND_REDSHIFT,
    WEIGHTS,
    Binaries,
    Campaign,
    Event,
    require_positive,
    require_spins,
)
from flexbin.readers.releases.naming import listed
from flexbin.readers.releases.spins import (
    COMPONENTS,
    EFFECTIVE,
    MAX_SPIN,
    Kept,
    density_in,
    from_components,
    greatest_spin,
    needs_precession,
)
from flexbin.readers.releases.thresholds import Thresholds, is_inverse, is_logarithm, search_of
from flexbin.readers.tables import Table, read_table

_COLUMNS = (*MASSES_AND_REDSHIFT, "prior")
_SPIN = re.compile(r"a_[12]|(cos_)?tilt_[12]|chi_(eff|p|[12])|spin_?[12].*", re.IGNORECASE)


def read_events(source: Any, name: str | None, excluded: Callable[[str], bool], *, spins: Kept) -> list[Event]:
    """`name` is the event's if the table has no event column. It must have columns for the `spins`."""
    table, where = read_table(source), _where(source, "the events' table")
    samples = _binaries(table, where, [] if name else ["event"], spins)
    samples = _in_kept(samples, spins, table, where)
    if not spins and samples.chi_eff is None and table.find("chi_eff"):
        table.warnings.append(
            f"The column chi_eff of {where} has values that are missing or beyond ±1, so prior was taken not to be "
            "a density in it. If it is, correct those rows."
        )
    column = table.find("event", "event_name", "event_id")
    if column is None:
        # Taken as one event, a table of several would give a plausible but wrong catalogue.
        numeric = table.numeric_columns()
        others = [table.find("name", "id", "events"), *(c for c in table.columns if c not in numeric)]
        if several := [other for other in others if other and len(set(table.labels(other))) > 1]:
            raise FlexbinError(
                f"{where} has no event column. If {several[0]} names the events, rename it to event. "
                "If the table is of one event, add an event column that says so."
            )
    labels = np.array(table.labels(column) if column else [name] * len(table), dtype=str)
    if (labels == "").any():
        raise FlexbinError(
            f"{where}: {(labels == '').sum():,} rows name no event, the first at "
            f"{table.place(int(np.argmax(labels == '')))}. Complete or remove them."
        )
    names, first, counts = np.unique(labels, return_index=True, return_counts=True)
    rows = np.split(np.argsort(labels, kind="stable"), np.cumsum(counts)[:-1])
    record = {"file": Path(where).name, "layout": "table", "label": None, "prior_from": "prior column"}
    return [
        Event(str(names[i]), _rows(table, where, samples, rows[i]), dict(record), table.warnings)
        for i in np.argsort(first)
        if not excluded(str(names[i]))
    ]


def read_campaign(source: Any, thresholds: Thresholds, *, spins: Kept) -> Campaign:
    table, where = read_table(source), _where(source, "the injections' table")
    binaries = _binaries(table, where, ["total_generated", "analysis_time_yr"], spins)
    binaries = _in_kept(replace(binaries, prior=_prior_per_solar_mass(table, where)), spins, table, where)
    total = _constant(table, where, "total_generated", table.numbers("total_generated"))
    years = _constant(table, where, "analysis_time_yr", units.numbers_in(table, "analysis_time_yr", units.YEARS))
    searches = [name for name in table.columns if search_of(name) is not None]
    if logarithms := [name for name in searches if is_logarithm(name)]:
        raise FlexbinError(f"{where}: {listed(logarithms)} must be a rate per year or its inverse, not a logarithm.")
    snr = table.find("snr", "optimal_snr_net")
    warnings = []
    if snr and thresholds.given_snr is None:
        warnings.append(f"The column {snr} of {where} was not used. To select on it, give --snr-threshold.")
        snr = None

    found = np.full(len(table), not searches and not snr)
    unsearched = np.ones(len(table), dtype=bool)
    for name in searches:
        rates = units.numbers_in(table, name, units.YEARS if is_inverse(name) else units.PER_YEAR)
        found |= thresholds.passes(name, rates)
        unsearched &= np.isnan(rates)
    if snr:
        found |= unsearched & (table.numbers(snr) > thresholds.snr)
        unsearched &= np.isnan(table.numbers(snr))
    if (searches or snr) and unsearched.any():
        warnings.append(f"{unsearched.sum():,} rows of {where} have no detection statistic, and count as missed.")
    if flag := table.find("found", "detected"):
        found &= _yes(table, where, flag)
    used = None if binaries.chi_eff is None else table.find("chi_eff")
    if unused := [
        name for name in table.columns if _SPIN.fullmatch(name) and name != used and not needs_precession(spins)
    ]:
        warnings.append(
            f"The spin columns of {where} ({listed(unused)}) were not used. The rate is right only if prior "
            "has been divided by the population's spin density, which is 1/4 in magnitudes and cosine tilts."
        )
    record = {"file": Path(where).name, "layout": "table", **thresholds.record(where, found, searches, snr)}
    kept = _rows(table, where, binaries, np.flatnonzero(found))
    return Campaign(kept, total, years, [], record, table.warnings + warnings)


def _where(source: Any, otherwise: str) -> str:
    return str(source) if isinstance(source, str | PathLike) else otherwise


def _binaries(table: Table, where: str, also: list[str], spins: Kept) -> Binaries:
    if needs_precession(spins) and all(map(table.find, COMPONENTS)) and not ("chi_p" in spins and table.find("chi_p")):
        spins = COMPONENTS
    also = [*also, *spins]
    if missing := [name for name in (*_COLUMNS, *also) if table.find(name) is None]:
        hint = ""
        if "mass_1_source" in missing and table.find("mass_1"):
            hint = " If mass_1 is in the source frame, rename it: in the releases it is the detector's."
        elif "mass_ratio" in missing and table.find("mass_2_source"):
            hint = " A density in (m1, m2, z) times m1 is the density in (m1, q, z)."
        raise FlexbinError(
            f"{where} is in none of the release layouts and, as a table, lacks {', '.join(missing)}. It has: "
            f"{listed(table.columns, 20)}. prior is the sampling density in {', '.join(MASSES_AND_REDSHIFT)}"
            f"{' and ' * bool(spins)}{', '.join(spins)}.{hint}"
        )
    if weight := table.find(*WEIGHTS, "mixture_weight", *LOG_WEIGHTS):
        factor = f"exp({weight})" if weight.lower() in LOG_WEIGHTS else weight
        raise FlexbinError(
            f"{where} has both prior and {weight}, and either may include the other. Divide prior by "
            f"{factor} unless that has been done, and remove {weight}."
        )
    m1 = units.numbers_in(table, "mass_1_source", units.SOLAR_MASSES)
    q, z = (units.numbers_in(table, name, units.PURE) for name in ("mass_ratio", "redshift"))
    read = {name: units.numbers_in(table, name, units.PURE) for name in spins}
    if not spins:
        return Binaries(m1, q, z, table.numbers("prior"), _spare_spins(table))
    return Binaries(m1, q, z, table.numbers("prior"), **read)


def _in_kept(binaries: Binaries, kept: Kept, table: Table, where: str) -> Binaries:
    """A table with all four components has a density in those, from which any other spins follow."""
    read = {name: column for name in (*EFFECTIVE, *COMPONENTS) if (column := getattr(binaries, name)) is not None}
    if not needs_precession(kept):
        return binaries
    if unused := [name for name in table.columns if _SPIN.fullmatch(name) and name not in map(table.find, read)]:
        table.warnings.append(
            f"The prior in {where} was taken to be a density in {', '.join(read)}, and not in {listed(unused)}. If "
            "that is right, remove those columns; if not, convert it."
        )
    if {*read} == {*kept}:
        return binaries
    for name, column in read.items():
        require_spins(where, column, table.place, name)
    q, limits = binaries.mass_ratio, (greatest_spin(kept),) * 2
    with np.errstate(all="ignore"):  # a bad row is refused later, by its place
        spins = from_components(kept, read, q)
        prior = binaries.prior * density_in(spins, q, limits) / density_in(read, q, limits)
    return replace(binaries, prior=prior, **spins)


def _prior_per_solar_mass(table: Table, where: str) -> Array:
    """The injections' prior sets the rate, so its scale matters, as an event's does not."""
    own = units.declared(table, "prior", units.PURE)
    for name in (name for name in (*MASSES_AND_REDSHIFT, "chi_eff") if table.find(name) and own is None):
        unit = units.SOLAR_MASSES if name == "mass_1_source" else units.PURE
        if other := units.declared(table, name, unit):
            raise FlexbinError(
                f"{where}: {name} is in {other}, and prior declares no unit, so it is unclear what it is a density "
                f"in. Give prior its unit, such as {units.PER_SOLAR_MASS}."
            )
    return table.numbers("prior") if own is None else units.numbers_in(table, "prior", units.PER_SOLAR_MASS)


def _spare_spins(table: Table) -> Array | None:
    """A column chi_eff that is not fitted, if it is complete enough for the prior to be a density in it."""
    with suppress(FlexbinError):
        chi_eff = units.numbers_in(table, "chi_eff", units.PURE)
        return chi_eff if (np.abs(chi_eff) <= 1).all() else None
    return None


def _rows(table: Table, where: str, binaries: Binaries, rows: Array) -> Binaries:
    if binaries.chi_p is not None and binaries.a_1 is not None and binaries.a_2 is not None:
        rows = rows[np.maximum(binaries.a_1, binaries.a_2)[rows] < MAX_SPIN]  # the assumed population has no others
    return binaries[rows].checked(where, lambda i: table.place(int(rows[i])))


def _constant(table: Table, where: str, name: str, column: Array) -> float:
    require_positive(where, name, column, table.place)
    if (column != column[0]).any():
        raise FlexbinError(
            f"{where}: {name} varies between rows. To join campaigns, give the totals in every row and "
            "divide each campaign's prior by its share of the time over its share of the injections."
        )
    return float(column[0])


def _yes(table: Table, where: str, name: str) -> Array:
    words = np.char.lower(np.array(table.labels(name), dtype=str))
    yes = np.isin(words, ["1", "1.0", "true"])
    if (unclear := ~yes & ~np.isin(words, ["0", "0.0", "false"])).any():
        raise FlexbinError(f"{where}: {name} must be 0, 1, true or false, not {str(words[unclear][0])!r}.")
    return yes
