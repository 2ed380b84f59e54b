"""What a fitted rate on a grid means, and its unit, for an export to say."""

from collections.abc import Mapping, Sequence

import numpy as np

from flexbin.core.validation import Array
from flexbin.data.catalogue import Catalogue
from flexbin.data.checked_events import has_volume_in_weights
from flexbin.storage.export import Grid


def beside_steps(lattice: Array) -> Array:
    """Points on both sides of each edge and between them. Lines through these keep the steps, and so the integral."""
    inner = lattice[:-1, None] + np.diff(lattice)[:, None] * [0, 0.5, 1 - 1e-4]
    return np.unique(np.append(inner, lattice[-1]))


def rate_grid(
    names: Sequence[str],
    x: Array,
    rates: Array,
    index: Array,
    catalogue: Catalogue,
    comoving: str | None,
    held: Mapping[str, Sequence[float]],
) -> Grid:
    """A rate in `names`. Each parameter that is `held` has a range, or one value twice; any other is integrated out."""
    prepared = bool(catalogue.assumptions.get("injections"))
    in_weights = prepared and has_volume_in_weights(catalogue)
    if in_weights and "redshift" in names:
        comoving = "redshift"
    densities = [*names, *(name for name, (low, high) in held.items() if low == high)]
    per_volume = in_weights or comoving in densities
    per = ["Gpc^-3"] * per_volume + ["yr^-1" if prepared else "exposure^-1"] * (catalogue.selection is not None)
    per += [
        "Msun^-1" if prepared and name == "mass_1_source" else f"{name}^-1"
        for name in densities
        if name != comoving and not (prepared and name in ("mass_ratio", "chi_eff", "redshift"))
    ]
    words = ["The rate per comoving volume and source-frame time" if per_volume else "The rate"]
    words += ["at redshift 0"] * (in_weights and comoving is None)
    words += ["of all sources within the volume"] * (comoving is not None and not per_volume)
    words += [f"with {n} at {a:g}" if a == b else f"with {n} from {a:g} to {b:g}" for n, (a, b) in held.items()]
    return Grid(
        "_and_".join(names),
        x,
        rates,
        index,
        "rate",
        tuple(names),
        units=" ".join(per),
        description=", ".join(words) + ".",
        comoving=comoving if comoving in names else None,
    )
