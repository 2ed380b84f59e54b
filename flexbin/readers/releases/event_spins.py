"""One analysis's samples of χ_eff, and the density that its spin prior gives them."""

from pathlib import Path

import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.readers.releases import recorded
from flexbin.readers.releases.analysis_options import is_released
from flexbin.readers.releases.event_files import Analysis
from flexbin.readers.releases.spins import MAX_SPIN, effective_spin

_LOW_SPIN = 0.05
_GW170817_HIGH_SPIN = 0.89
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


def spin_limits(
    path: Path, analysis: Analysis, columns: dict[str, Array], chi_eff: Array, q: Array
) -> tuple[tuple[float, float], str]:
    """The greatest magnitude that the prior allows each spin, and how that is known."""
    stated = [found for priors in analysis.priors if (found := recorded.sampled(priors, recorded.SPINS))]
    known = {recorded.spin_limits(found) for found in stated}
    if None in known:
        kinds = ", ".join(dict.fromkeys(map(recorded.describe, stated)))
        raise _unclear(path, f"it records {kinds}, which is not isotropic and uniform in magnitude from 0")
    if stated:
        each = np.array(list(known))
        if np.ptp(each, axis=0).max() > _SLACK:
            raise _unclear(path, "its analyses differ in their greatest spins")
        limits, basis = each.min(axis=0), "recorded"
    elif is_released(path, analysis):
        limits, basis = _conventional(analysis, columns, chi_eff), "release convention"
    else:
        raise _unclear(path, "it records none")
    first, second = map(float, limits)
    beyond = np.abs(chi_eff) > effective_spin(np.array(first), np.array(second), q) + _SLACK
    if beyond.any() or any(np.max(columns.get(f"a_{i}", 0)) > top + _SLACK for i, top in enumerate(limits, 1)):
        raise _unclear(path, f"it has samples beyond the magnitudes {first:g} and {second:g} ({basis})")
    return (first, second), basis


def _conventional(analysis: Analysis, columns: dict[str, Array], chi_eff: Array) -> Array:
    label = (analysis.label or "").lower()
    if "lowspin" in label:
        # Only a neutron star's spin is held low, and the primary may be a black hole.
        primary = np.abs(columns.get("a_1", chi_eff)).max()
        return np.array([_LOW_SPIN if primary <= _LOW_SPIN + 1e-6 else MAX_SPIN, _LOW_SPIN])
    return np.full(2, _GW170817_HIGH_SPIN if analysis.layout == "GWTC-1" and "highspin" in label else MAX_SPIN)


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
        "as a table whose prior column covers chi_eff."
    )
