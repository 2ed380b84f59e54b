"""One analysis's samples of the spins, and the density that its spin prior gives them."""

import re
from pathlib import Path

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.readers.releases import recorded
from flexbin.readers.releases.analysis_options import is_released
from flexbin.readers.releases.binaries import require_spins
from flexbin.readers.releases.event_files import LOW_SPIN_LABEL, Analysis
from flexbin.readers.releases.spins import MAX_SPIN, Kept, effective_spin, from_components

_LOW_SPIN = 0.05
_NEUTRON_STAR_HIGH_SPIN = 0.89  # of GW170817 in GWTC-1, and of GW190425 in GWTC-2
_HIGH_SPIN_LABEL = re.compile(r"_highSpin_posterior$|[-_]HS$|_highspin_RIFT$")
_ENOUGH = 100  # samples, for their greatest spin to tell of the prior
_SLACK = 0.011  # some waveforms in the releases' mixtures reach 1


def effective_spins(path: Path, columns: dict[str, Array], q: Array) -> Array:
    """`q` is the second body's mass over the first's, as the file numbers them."""
    if "chi_eff" in columns:
        return columns["chi_eff"]
    first, second = (_aligned_component(columns, body) for body in "12")
    if first is None or second is None:
        raise FlexbinError(
            f"{path} has no samples of the spins. It needs chi_eff, or for each body spin_1z or chi_1, or a_1 with "
            "tilt_1 or cos_tilt_1. Leave the event out with --exclude, or leave chi_eff out of the parameters."
        )
    return effective_spin(first, second, q)


def precessing_spins(
    path: Path, analysis: Analysis, kept: Kept, columns: dict[str, Array], q: Array
) -> dict[str, Array]:
    """Those that are `kept`, with the heavier body first. `q` is as the file numbers them."""
    first, second = (_size_and_tilt(path, columns, body) for body in "12")
    if first is not None and second is not None:
        flat = any(np.isin(cosine, (-1, 0, 1)).all() for _, cosine in (first, second))
        heavier, lighter = np.where(q > 1, [second, first], [first, second])
        components = {"a_1": heavier[0], "a_2": lighter[0], "cos_tilt_1": heavier[1], "cos_tilt_2": lighter[1]}
        found = from_components(kept, components, np.minimum(q, 1 / q))
    elif "chi_p" in kept and "chi_p" in columns and (q <= 1).all():
        found = {name: columns[name] if name == "chi_p" else effective_spins(path, columns, q) for name in kept}
        flat = not columns["chi_p"].any()
    else:
        raise FlexbinError(
            f"{path} has no samples of the spins' directions. It needs, for each body, a_1 with tilt_1 or cos_tilt_1, "
            "or spin_1x, spin_1y and spin_1z. Choose another analysis with --label, or leave it out with --exclude."
        )
    if flat or any(name.startswith("chi_") for priors in analysis.priors for name in recorded.of_spins(priors)):
        raise FlexbinError(
            f"The spins of {path} were sampled along the orbital axis, so they cannot give {', '.join(kept)}. Choose a "
            "precessing analysis with --label, leave the event out with --exclude, or keep only chi_eff."
        )
    return found


def _size_and_tilt(path: Path, columns: dict[str, Array], body: str) -> tuple[Array, Array] | None:
    size, cosine = columns.get(f"a_{body}"), columns.get(f"cos_tilt_{body}")
    if cosine is None and f"tilt_{body}" in columns:
        cosine = np.cos(columns[f"tilt_{body}"])
    if size is None or cosine is None:
        if not all(f"spin_{body}{axis}" in columns for axis in "xyz"):
            return None
        size = np.sqrt(sum(columns[f"spin_{body}{axis}"] ** 2 for axis in "xyz"))
        cosine = np.clip(columns[f"spin_{body}z"] / np.maximum(size, 1e-300), -1, 1)
    for name, column in (f"a_{body}", size), (f"cos_tilt_{body}", cosine):
        require_spins(str(path), column, name=name)
    return size, cosine


def spin_limits(
    path: Path, analysis: Analysis, columns: dict[str, Array], chi_eff: Array, q: Array
) -> tuple[tuple[float, float], str]:
    """The greatest magnitude that the prior allows each spin, and how that is known."""
    stated = [found for priors in analysis.priors if (found := recorded.of_spins(priors))]
    known = {recorded.spin_limits(found) for found in stated}
    if None in known:
        kinds = ", ".join(dict.fromkeys(map(recorded.describe, stated)))
        raise _unclear(path, f"it records {kinds}, which is cut short, or not isotropic and uniform in magnitude")
    if stated:
        each = np.array(list(known))
        if np.ptp(each, axis=0).max() > _SLACK:
            raise _unclear(path, "its analyses differ in their greatest spins")
        limits, basis = each.min(axis=0), "recorded"
    elif is_released(path, analysis):
        limits, basis = _conventional(analysis, columns, chi_eff), "release convention"
    else:
        raise _unclear(path, "it records none")
    if chi_eff.size > 1 and not np.ptp(chi_eff):
        raise _unclear(path, f"chi_eff is {chi_eff[0]:g} in every sample")
    first, second = map(float, limits)
    beyond = np.abs(chi_eff) > effective_spin(np.array(first), np.array(second), q) + _SLACK
    if beyond.any() or any(np.max(columns.get(f"a_{i}", 0)) > top + _SLACK for i, top in enumerate(limits, 1)):
        raise _unclear(path, f"it has samples beyond the magnitudes {first:g} and {second:g} ({basis})")
    return (first, second), basis


def restriction(analysis: Analysis, columns: dict[str, Array]) -> str | None:
    """What shows that the spins were not isotropic and uniform in magnitude up to about 1, if anything does."""
    if unusual := sorted({spin for priors in analysis.priors for spin in recorded.unusual_spins(priors)}):
        return ", ".join(unusual)
    if LOW_SPIN_LABEL.search(analysis.label or ""):
        return analysis.label
    low = [f"spin {body}" for body in "12" if _stays_low(columns, body)]
    return f"{' and '.join(low)} within {_LOW_SPIN}" if low else None


def _conventional(analysis: Analysis, columns: dict[str, Array], chi_eff: Array) -> Array:
    """Labels differ from release to release, and many do not mention a neutron star's low spin: the samples do."""
    label, sizes = analysis.label or "", [_greatest(columns, body) for body in "12"]
    if LOW_SPIN_LABEL.search(label):
        # Only a neutron star's spin is held low, and the primary may be a black hole.
        primary = np.abs(chi_eff).max() if sizes[0] is None else sizes[0]
        return np.array([_LOW_SPIN if primary <= _LOW_SPIN + 1e-6 else MAX_SPIN, _LOW_SPIN])
    lower = _HIGH_SPIN_LABEL.search(label) and max(size or 0 for size in sizes) <= _NEUTRON_STAR_HIGH_SPIN + _SLACK
    high = _NEUTRON_STAR_HIGH_SPIN if lower else MAX_SPIN
    return np.array([_LOW_SPIN if _stays_low(columns, body) else high for body in "12"])


def _greatest(columns: dict[str, Array], body: str) -> float | None:
    """Of a body's spin, or else of its component along the orbit."""
    spins = columns.get(f"a_{body}", _aligned_component(columns, body))
    return None if spins is None else float(np.abs(spins).max())


def _stays_low(columns: dict[str, Array], body: str) -> bool:
    """No signal has measured a spin so well that all its samples would stay this low under a wide prior."""
    greatest = _greatest(columns, body)
    return greatest is not None and greatest <= _LOW_SPIN + 1e-6 and next(iter(columns.values())).size >= _ENOUGH


def _aligned_component(columns: dict[str, Array], body: str) -> Array | None:
    for name in (f"spin_{body}z", f"chi_{body}"):
        if name in columns:
            return columns[name]
    if f"a_{body}" in columns and f"cos_tilt_{body}" in columns:
        return columns[f"a_{body}"] * columns[f"cos_tilt_{body}"]
    if f"a_{body}" in columns and f"tilt_{body}" in columns:
        return columns[f"a_{body}"] * np.cos(columns[f"tilt_{body}"])
    return None


def _unclear(path: Path, reason: str) -> FlexbinError:
    return FlexbinError(
        f"The spin prior of {path} is unclear: {reason}. Choose another analysis with --label, or give the event "
        "as a table whose prior column covers the spins."
    )
