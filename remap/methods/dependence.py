"""Finds the pairs whose dependence a model fits. The histogram's prior favours none, so `nearest` understates it."""

import numpy as np

from flexbin.core.validation import Array
from flexbin.shared.grid import evenly
from remap.methods.job import Job

_CORNERS, _SAMPLES = 64, 16
_NOISE = 1e-3  # of a single-precision table's logarithm, with a wide margin


def fitted_dependences(job: Job, points: Array, unit: Array) -> list[str]:
    """Around a rectangle in two axes, ln density sums to zero with alternating signs, unless they are dependent."""
    domain, found = job.population.domain, []
    here, there = points[np.random.default_rng(0).integers(len(points), size=(2, _CORNERS))]
    for a, b in domain.pairs:
        if {*(names := (domain.names[a], domain.names[b]))} in job.model.fixed_ties:
            continue
        corners = np.tile(here, (4, 1, 1))
        corners[1::2, :, a], corners[2:, :, b] = there[:, a], there[:, b]
        densities = job.population.densities(corners.reshape(-1, len(domain)))(unit[evenly(len(unit), _SAMPLES)])
        densities[~(densities > 1e-12 * densities.max(axis=1, keepdims=True))] = np.nan
        twists = np.einsum("c,scp->sp", [1, -1, -1, 1], np.log(densities).reshape(-1, 4, _CORNERS))
        if (np.fmax.reduce(twists) - np.fmin.reduce(twists) > _NOISE).any():
            found.append(" and ".join(names))
    return found
