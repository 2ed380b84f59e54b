"""What a fitted rate on a grid means, and its unit, for an export to say."""

from collections.abc import Mapping, Sequence

import numpy as np

from flexbin.core.validation import Array
from flexbin.results.units import Units
from flexbin.storage.export import Grid

_PER = {"mass_1_source": "Msun^-1", "mass_ratio": "", "chi_eff": "", "redshift": ""}
_PER |= dict.fromkeys(("chi_p", "a_1", "a_2", "cos_tilt_1", "cos_tilt_2"), "")


def beside_steps(lattice: Array) -> Array:
    """Points on both sides of each edge and between them. Lines through these keep the steps, and so the integral."""
    inner = lattice[:-1, None] + np.diff(lattice)[:, None] * [0, 0.5, 1 - 1e-4]
    return np.unique(np.append(inner, lattice[-1]))


def rate_grid(
    names: Sequence[str], x: Array, rates: Array, index: Array, units: Units, held: Mapping[str, Sequence[float]]
) -> Grid:
    """A rate in `names`. Each parameter that is `held` has a range, or one value twice; any other is integrated out."""
    units = units.holding(held)
    per_volume = units.per_volume(names)
    per = ["Gpc^-3"] * per_volume + {"year": ["yr^-1"], "exposure": ["exposure^-1"], "span": []}[units.time]
    known = _PER if units.time == "year" else {}
    per += [
        f"{name}^-1" if name in units.declared else known.get(name, f"{name}^-1") for name in units.densities(names)
    ]
    time = "the span of the data, in the source frame" if units.time == "span" else "source-frame time"
    words = [f"The rate per comoving volume and {time}" if per_volume else "The rate"]
    words += ["at redshift 0"] * (units.in_weights and units.redshift is None)
    words += ["of all sources within the volume"] * (units.redshift is not None and not per_volume)
    words += ["integrated over redshift"] * (units.sums_redshift and units.redshift not in names)
    words += [f"with {n} at {a:g}" if a == b else f"with {n} from {a:g} to {b:g}" for n, (a, b) in held.items()]
    return Grid(
        "_and_".join(names),
        x,
        rates,
        index,
        "rate",
        tuple(names),
        units=" ".join(filter(None, per)),
        description=", ".join(words) + ".",
        comoving=units.redshift if units.redshift in names else None,
    )
