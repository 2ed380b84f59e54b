"""From one analysis to source-frame samples and their sampling prior."""

import re
from pathlib import Path

import numpy as np

from flexbin.core.validation import Array, weight_vector
from flexbin.errors import FlexbinError
from flexbin.grid.cosmology import MAX_REDSHIFT
from flexbin.readers.releases import event_spins
from flexbin.readers.releases.analysis_options import AnalysisOptions
from flexbin.readers.releases.binaries import (
    LOG_WEIGHTS,
    RELEASED,
    WEIGHTS,
    Binaries,
    Event,
    require_positive,
    require_spins,
)
from flexbin.readers.releases.event_files import Analysis
from flexbin.readers.releases.priors import chirp_fraction, mass_density
from flexbin.readers.releases.spins import Kept, density_in, needs_precession

_SPINS_ASSUMED = "whereas the assumed population has isotropic spins, uniform in magnitude from 0 to 1."
_SPINS_KEPT = (
    "so its samples cannot show what it allows of the spins beyond that prior. If there is an analysis with a wider "
    "one, choose it with --label."
)


def make_event(name: str, path: Path, analysis: Analysis, choices: AnalysisOptions, *, spins: Kept) -> Event:
    """The samples and their prior take in those `spins`."""
    columns = analysis.columns
    if len({column.shape for column in columns.values()}) > 1:
        raise FlexbinError(f"{path}: the columns of its posterior differ in length. Copy it again.")
    weight_column, weights = _weights(path, columns)
    if weights is not None:
        columns, weights = {key: column[weights > 0] for key, column in columns.items()}, weights[weights > 0]
    _refuse_other_units(path, analysis)
    z = _redshift(path, columns)
    m1, q = _masses(path, columns, z)
    distance_prior, distance_basis = choices.distance_prior(name, path, analysis)
    mass_prior, mass_basis = choices.mass_prior(name, path, analysis)
    if mass_prior == "detector-chirp-mass" and (q > 1).any():
        raise FlexbinError(
            f"{path} has mass ratios above 1 under a prior flat in mass ratio, which changes shape when the "
            "masses are swapped. Give the event as a table with a prior column."
        )
    kept, spin_density, spin_record = dict[str, Array](), np.ones(q.size), {}
    if spins:
        kept = event_spins.precessing_spins(path, analysis, spins, columns, q) if needs_precession(spins) else {}
        chi_eff = event_spins.effective_spins(path, columns, q)
        require_spins(str(path), chi_eff)
        limits, basis = event_spins.spin_limits(path, analysis, columns, chi_eff, q)
        if kept:  # which have the heavier body first
            swapped = density_in(kept, np.minimum(q, 1 / q), limits[::-1]) if (q > 1).any() else 0.0
            spin_density = np.where(q > 1, swapped, density_in(kept, np.minimum(q, 1 / q), limits))
        else:
            spin_density = density_in(kept := {"chi_eff": chi_eff}, q, limits)
        spin_record = {"max_spins": list(limits), "spin_prior_from": basis}
    m1, q = m1 * np.maximum(q, 1), np.minimum(q, 1 / q)
    prior = distance_prior.density(z) * mass_density(mass_prior, m1, q, z) * spin_density

    warnings = []
    if "redshift" in columns and (shift := np.median(np.abs(columns["redshift"] / z - 1))) > 0.02:
        warnings.append(
            f"The redshifts stored for {name} differ by {shift:.0%} from those of its distances in "
            "Planck15_LAL. They and the source-frame masses were recomputed, to match the injections."
        )
    if restriction := event_spins.restriction(analysis, columns):
        warnings.append(
            f"{name} was sampled with a restricted spin prior ({restriction}), "
            + (_SPINS_KEPT if spins else _SPINS_ASSUMED)
        )
    record = {
        "file": path.name,
        "layout": analysis.layout,
        "label": analysis.label,
        "distance_prior": distance_prior.name,
        "distance_prior_from": distance_basis,
        "prior_cosmology": distance_prior.universe.name if distance_prior.universe else None,
        "mass_prior": mass_prior,
        "mass_prior_from": mass_basis,
        "weight_column": weight_column,
        **spin_record,
    }
    allowed = spin_density > 0
    samples = Binaries(m1, q, z, prior, **kept)[allowed].checked(str(path))
    return Event(name, samples, record, warnings, None if weights is None else weights[allowed])


def _weights(path: Path, columns: dict[str, Array]) -> tuple[str | None, Array | None]:
    """The column that weights the samples, and its weights as shares of the greatest."""
    found = {}
    for name in (name for name in (*WEIGHTS, *LOG_WEIGHTS) if name in columns and columns[name].size):
        column = columns[name]
        if name in LOG_WEIGHTS:
            column = np.exp(column - column[np.isfinite(column)].max(initial=-1e300))
        column = weight_vector(f"{path}: the values of {name}", column, column.size)
        found[name] = column / column.max()
    first = next(iter(found), None)
    if first is not None and not all(np.allclose(column, found[first], rtol=1e-4) for column in found.values()):
        raise FlexbinError(f"{path} weights its samples by {' and '.join(found)}, which disagree. Keep one of them.")
    return first, None if first is None else found[first]


def _refuse_other_units(path: Path, analysis: Analysis) -> None:
    """bilby's waveforms take Mpc whatever a prior declares, so such samples could be in either unit."""
    for prior in (priors["luminosity_distance"] for priors in analysis.priors if "luminosity_distance" in priors):
        if unit := re.search(r"\bunit=(?:Unit\()?['\"]?([kG]?pc|k?m|cm|[kMG]?lyr)\b", prior.arguments):
            raise FlexbinError(
                f"{path} declares luminosity_distance in {unit[1]}, whereas waveforms take it in Mpc. Give the event "
                "as a table with a prior column."
            )


def _redshift(path: Path, columns: dict[str, Array]) -> Array:
    """From the distance where there is one, since files differ in the cosmology of their redshifts."""
    name = next((name for name in ("luminosity_distance", "redshift") if name in columns), None)
    if name is None:
        raise FlexbinError(
            f"{path} has no samples of luminosity_distance or redshift. If the distance was marginalised "
            "over, reconstruct it first."
        )
    require_positive(str(path), name, columns[name])
    z = columns[name] if name == "redshift" else RELEASED.redshift(columns[name])
    if not (z <= MAX_REDSHIFT).all():
        raise FlexbinError(f"{path} has samples beyond redshift {MAX_REDSHIFT:g}. Check the units.")
    return z


def _masses(path: Path, columns: dict[str, Array], z: Array) -> tuple[Array, Array]:
    """(m1_source, q), from the detector-frame masses where there are any: those are what was measured."""
    for frame, scale in (("", 1 / (1 + z)), ("_source", (1 + columns.get("redshift", z)) / (1 + z))):
        m1, m2, chirp = (mass + frame for mass in ("mass_1", "mass_2", "chirp_mass"))
        for first, second in ((m1, m2), (m1, "mass_ratio"), (chirp, "mass_ratio")):
            if first in columns and second in columns:
                for name in (first, second):
                    require_positive(str(path), name, columns[name])
                q = columns[second] / columns[first] if second == m2 else columns[second]
                return scale * columns[first] / (chirp_fraction(q) if first == chirp else 1), q
    raise FlexbinError(
        f"{path} has no samples of both masses. It needs mass_1 with mass_2 or mass_ratio, or chirp_mass "
        "with mass_ratio, in the detector frame or ending in _source."
    )
