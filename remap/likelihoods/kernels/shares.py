"""Weighted shares in single precision, in which a large matrix product takes half the time."""

import numpy as np

from flexbin.core.jit import kernel
from flexbin.core.validation import Array
from flexbin.core.vector_math import dot


@kernel
def single_shares(densities: Array, weights: Array) -> Array:
    """Each row times `weights`, normalised; NaN if it has no mass. None is so small as to be slow."""
    shares = np.empty(densities.shape, np.float32)
    for row in range(len(densities)):
        own, out = densities[row], shares[row]
        scale = 1 / dot(own, weights)
        for i in range(own.size):
            out[i] = own[i] * weights[i] * scale + 1e-20
    return shares
