"""The layouts of released sensitivity injections: O3a, O3, O1+O2+O3, and those since O4.

Spins are integrated out against the population of the events' spin prior: isotropic, and uniform in
magnitude from 0 to 1. Each `prior` is therefore the draw density over that spin density. It is multiplied by
that population's density in whichever spins are kept. For χ_eff and χ_p its magnitudes end at MAX_SPIN.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from flexbin.core.validation import Array, positive
from flexbin.errors import FlexbinError
from flexbin.readers.releases import hdf, runs
from flexbin.readers.releases.binaries import WEIGHTS, Binaries, Campaign
from flexbin.readers.releases.spins import (
    COMPONENTS,
    MAX_SPIN,
    Kept,
    aligned_density,
    density_in,
    effective_spin,
    from_components,
    greatest_spin,
    needs_precession,
)
from flexbin.readers.releases.thresholds import Thresholds, rate_columns, search_of

YEAR = 31_557_600.0
_MASSES = ["mass1_source", "mass2_source"]
_CARTESIAN = [f"spin{body}{axis}" for body in "12" for axis in "xyz"]
_ALIGNED = ["spin1z", "spin2z"]
_POLAR = [f"spin{body}_{part}" for body in "12" for part in ("magnitude", "polar_angle", "azimuthal_angle")]
_TILTS = ["spin1_polar_angle", "spin2_polar_angle"]
_MAGNITUDES = ["spin1_magnitude", "spin2_magnitude"]
_JOINT_CARTESIAN = "_".join(["lnpdraw", *_MASSES, "redshift", *_CARTESIAN])
_JOINT_POLAR = "_".join(["lnpdraw", *_MASSES, "redshift", *_POLAR])
_FACTORS = [
    "lnpdraw_mass1_source",
    "lnpdraw_mass2_source_GIVEN_mass1_source",
    "lnpdraw_z",
    *(f"lnpdraw_{name}" for name in _POLAR if "azimuthal" not in name),
]
_SEMIANALYTIC = "semianalytic_observed_phase_maximized_snr_net"
_WEIGHTS = ["mixture_weight", *WEIGHTS]
_NO_PRECESSION = (
    "The injections have spins along the orbital axis only. They were reweighted to that component of isotropic "
    "spins, so the sensitivity leaves out precession."
)


def read_campaign(path: Path, thresholds: Thresholds, *, kept: Kept) -> Campaign | None:
    """None if the file is in none of the layouts, and so may be a table."""
    if not hdf.is_hdf5(path):
        return None
    with hdf.opened(path) as file:
        if "injections" in file and "sampling_pdf" in hdf.names(file["injections"]):
            return _before_o4(path, file["injections"], thresholds, kept)
        if "events" in file and any(name.startswith("lnpdraw") for name in hdf.names(file["events"])):
            return _since_o4(path, file["events"], thresholds, kept)
    return None


def _before_o4(path: Path, group: h5py.Group, thresholds: Thresholds, kept: Kept) -> Campaign:
    names = hdf.names(group)
    searches = rate_columns(names)
    in_plane = [name for name in _CARTESIAN if name not in _ALIGNED]
    aligned = not any(column.any() for column in hdf.columns(group, in_plane).values())
    if aligned and needs_precession(kept):
        raise FlexbinError(
            f"The injections of {path} have spins along the orbital axis only, so they cannot give the sensitivity in "
            f"{', '.join(kept)}. Use precessing ones, or keep only chi_eff."
        )
    run = np.char.lower(group["name"][()].astype("S")) if "name" in names else None
    early = np.zeros(1, dtype=bool) if run is None else np.isin(run, [b"o1", b"o2"])
    snr = "optimal_snr_net" if early.any() else None
    needed = [
        *_MASSES,
        "redshift",
        *(_ALIGNED if aligned else _CARTESIAN),
        "sampling_pdf",
        *searches,
        *([snr] if snr else []),
    ]
    data = _columns(path, group, needed, optional=[*_WEIGHTS, "gps_time"])
    found = _found(path, data, searches, thresholds, required=not early.all())
    if snr:
        found = np.where(early, data[snr] > thresholds.snr, found)

    covered = []
    if run is not None:
        covered = runs.runs_named(hdf.text(name) for name in np.unique(run))
    elif "gps_time" in data and found.size:
        covered = runs.runs_between(data["gps_time"].min(), data["gps_time"].max())
    record = {"layout": ("O3" if run is None else "O1+O2+O3") + ", aligned spins" * aligned}
    record |= thresholds.record(str(path), found, searches, snr)
    data = {name: column[found] for name, column in data.items()}
    if (limit := greatest_spin(kept)) < 1:
        data = _within_max_spin(data)
    density = data["sampling_pdf"] / (_aligned_spins(data, limit) if aligned else _cartesian_spins(data) / limit**2)
    return Campaign(
        _binaries(path, data, data["redshift"], density, kept),
        _attribute(path, group, "total_generated"),
        _attribute(path, group, "analysis_time_s") / YEAR,
        covered,
        {"file": path.name, **record},
        [_NO_PRECESSION] if aligned else [],
    )


def _since_o4(path: Path, events: h5py.Dataset, thresholds: Thresholds, kept: Kept) -> Campaign:
    names, attributes = hdf.names(events), events.file.attrs
    searches = rate_columns(names)
    snr = _SEMIANALYTIC if _SEMIANALYTIC in names else None
    redshift = "redshift" if "redshift" in names else "z"
    if _JOINT_CARTESIAN in names:
        layout, logs, spins = "O4, Cartesian spins", [_JOINT_CARTESIAN], _CARTESIAN
    elif _JOINT_POLAR in names:
        layout, logs, spins = "O4, polar spins", [_JOINT_POLAR], _TILTS
    else:
        layout, logs, spins = "O4, single campaign", _FACTORS, _TILTS
    needed = [*_MASSES, redshift, *logs, *spins, *searches, *([snr] if snr else [])]
    needed += _MAGNITUDES if kept and spins is _TILTS else []
    needed += [] if {*_WEIGHTS} & {*names} else ["weights"]
    data = _columns(path, events, needed, optional=_WEIGHTS)
    found = _found(path, data, searches, thresholds, required=snr is None)
    covered = [str(search_of(name)).partition("_")[0] for name in searches]
    if snr:
        found |= data[snr] > thresholds.snr
        covered += ["o1", "o2"] if (data[snr] > 0).any() else []
    covered = runs.runs_named(covered)
    if not covered and "gps_start" in attributes and "gps_end" in attributes:
        covered = runs.runs_between(*(_attribute(path, events, name) for name in ("gps_start", "gps_end")))

    declared = [hdf.text(search) for search in np.ravel(attributes.get("searches", []))]
    absent = [search for search in declared if search.lower() not in map(search_of, searches)]
    warnings = [
        f"{path.name} lists the searches {', '.join(absent)}, but has no false-alarm rates of theirs. What they "
        "alone found counts as missed, so the rate may be too high."
    ]
    record = {"layout": layout, **thresholds.record(str(path), found, searches, snr)}
    data = {name: column[found] for name, column in data.items()}
    if (limit := greatest_spin(kept)) < 1:
        data = _within_max_spin(data)
    if spins is _CARTESIAN:
        spin_density = _cartesian_spins(data)
    else:
        spin_density = np.sin(data[_TILTS[0]]) * np.sin(data[_TILTS[1]]) / 4
        if logs == [_JOINT_POLAR]:  # the only one that includes the two azimuths
            spin_density /= (2 * np.pi) ** 2
    density = np.exp(sum(data[name] for name in logs)) / spin_density * limit**2
    time = ("total_analysis_time", "analysis_time", "total_analysis_time_1ifo")
    return Campaign(
        _binaries(path, data, data[redshift], density, kept),
        _attribute(path, events, "total_generated"),
        _attribute(path, events, *time) / YEAR,
        covered,
        {"file": path.name, **record},
        warnings if absent else [],
    )


def _columns(path: Path, node: Any, needed: list[str], *, optional: list[str]) -> dict[str, Array]:
    available = hdf.names(node)
    if missing := [name for name in needed if name not in available]:
        raise FlexbinError(
            f"{path} looks like released injections, but lacks {', '.join(missing)}. "
            "Give the file as it was released, or a table with a prior column."
        )
    return hdf.columns(node, [*needed, *optional])


def _found(path: Path, data: dict[str, Array], searches: list[str], thresholds: Thresholds, *, required: bool) -> Array:
    if required and not searches:
        raise FlexbinError(
            f"{path} has no search's false-alarm rates, so it does not say which injections were found. "
            "Select them yourself, and give them as a table with a prior column."
        )
    found = np.zeros(data["mass1_source"].size, dtype=bool)
    for name in searches:
        found |= thresholds.passes(name, data[name])
    return found


def _cartesian_spins(data: dict[str, Array]) -> Array:
    """The population's density in the six Cartesian components: 1 / (4π a²) for each spin."""
    first, second = (sum(data[f"spin{body}{axis}"] ** 2 for axis in "xyz") for body in "12")
    with np.errstate(divide="ignore"):  # a spin of exactly zero is refused as a zero prior
        return np.reciprocal((4 * np.pi) ** 2 * first * second)


def _aligned_spins(data: dict[str, Array], limit: float) -> Array:
    """The population's density in the two z components. A spin of exactly zero is refused as a zero prior."""
    first, second = (np.where(data[name] == 0, np.inf, aligned_density(data[name], limit)) for name in _ALIGNED)
    return first * second


def _sizes(data: dict[str, Array]) -> list[Array]:
    return [
        data[name] if name in data else np.sqrt(sum(data.get(f"spin{body}{axis}", 0) ** 2 for axis in "xyz"))
        for body, name in enumerate(_MAGNITUDES, 1)
    ]


def _within_max_spin(data: dict[str, Array]) -> dict[str, Array]:
    """The population has no faster spins, so those injections count for nothing."""
    beyond = np.maximum(*_sizes(data)) >= MAX_SPIN
    return {name: column[~beyond] for name, column in data.items()}


def _with_spins(binaries: Binaries, data: dict[str, Array], kept: Kept) -> Binaries:
    along = [
        data[aligned] if aligned in data else data[size] * np.cos(data[tilt])
        for aligned, size, tilt in zip(_ALIGNED, _MAGNITUDES, _TILTS, strict=True)
    ]
    q, limit = binaries.mass_ratio, greatest_spin(kept)
    spins = {"chi_eff": effective_spin(along[0], along[1], q)}
    if needs_precession(kept):
        sizes = _sizes(data)
        cosines = np.clip(np.divide(along, sizes), -1, 1)
        spins = from_components(kept, dict(zip(COMPONENTS, [*sizes, *cosines], strict=True)), q)
    return replace(binaries, prior=binaries.prior * density_in(spins, q, (limit, limit)), **spins)


def _binaries(path: Path, data: dict[str, Array], z: Array, density: Array, kept: Kept) -> Binaries:
    """From a draw density in (m1, m2, z) to one in (m1, q, z), with the rows' weights folded in."""
    m1, m2 = (data[name] for name in _MASSES)
    given = {name: data[name] for name in _WEIGHTS if name in data and (data[name] != 1).any()}
    weights = next(iter(given.values()), np.ones(m1.size))
    if not all(np.allclose(column, weights, atol=0, equal_nan=True) for column in given.values()):
        raise FlexbinError(f"{path} weights its rows by {' and '.join(given)}, which disagree. Keep one of them.")
    with np.errstate(divide="ignore", invalid="ignore"):
        binaries = Binaries(m1, m2 / m1, z, density * m1 / weights)
        binaries = _with_spins(binaries, data, kept) if kept else binaries
    return binaries[weights != 0].checked(f"The found injections of {path}")


def _attribute(path: Path, node: Any, *names: str) -> float:
    for name in names:
        for attributes in (node.attrs, node.file.attrs):
            if name in attributes:
                return positive(f"The attribute {name} of {path}", float(np.ravel(attributes[name])[0]))
    raise FlexbinError(f"{path} lacks the attribute {names[0]}, which sets the rate. Give the released file.")
