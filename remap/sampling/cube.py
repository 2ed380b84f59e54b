"""The samplers work in coordinates z that make the prior a unit normal."""

import sys

import numpy as np
from scipy.special import ndtr, ndtri

from flexbin.core.validation import Array


def to_unit(z: Array) -> Array:
    return np.clip(ndtr(z), sys.float_info.epsilon, 1 - sys.float_info.epsilon)


def log_prior(z: Array) -> Array:
    """Without its constant."""
    return -(z**2).sum(axis=1) / 2


def to_z(unit: Array) -> Array:
    return ndtri(np.clip(unit, 1e-15, 1 - 1e-15))
