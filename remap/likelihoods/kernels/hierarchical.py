"""The events' part of the hierarchical likelihood."""

import numpy as np

from flexbin.core.jit import kernel
from flexbin.core.validation import Array
from flexbin.core.vector_math import dot
from remap.likelihoods.kernels.binned import weighted_log_sum


@kernel
def exact_events(counts: Array, masses: Array) -> Array:
    """(n,): Σ counts · ln masses."""
    result = np.empty(masses.shape[0])
    for i in range(result.size):
        result[i] = weighted_log_sum(counts, masses[i])
    return result


@kernel
def uncertain_events(first: Array, starts: Array, weights: Array, multiplicity: Array, masses: Array) -> Array:
    """(n,): Σ multiplicity · ln Σ weights · masses. Event e's weights begin at cell `first[e]`."""
    integrals = np.empty((masses.shape[0], first.size))
    for e in range(first.size):
        own = weights[starts[e] : starts[e + 1]]
        for i in range(masses.shape[0]):
            integrals[i, e] = dot(own, masses[i, first[e] :])
    return exact_events(multiplicity, integrals)
