"""Random numbers for the compiled moves."""

import math

import numpy as np

from flexbin.core.jit import inlined, subroutine
from flexbin.core.validation import Array


@inlined
def uniform(stream: Array) -> float:
    """A number strictly between 0 and 1, by SplitMix64. Each walker has its own one-word `stream`."""
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    z = stream[0]
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52  # type: ignore[return-value]


@inlined
def below(stream: Array, n: int) -> int:
    return int(uniform(stream) * n)


@inlined
def step(stream: Array) -> float:
    """A symmetric, triangular step between −1 and 1."""
    return uniform(stream) - uniform(stream)


@inlined
def accept(stream: Array, log_ratio: float) -> bool:
    """The Metropolis rule. NaN is refused."""
    return log_ratio >= 0 or (log_ratio > -37 and uniform(stream) < math.exp(log_ratio))


@subroutine
def gamma(stream: Array, shape: float) -> float:
    """A gamma variate for shape ≥ 1, by Marsaglia and Tsang's method."""
    d = shape - 1 / 3
    while True:
        normal = math.sqrt(-2 * math.log(uniform(stream))) * math.cos(2 * math.pi * uniform(stream))
        v = (1 + normal / math.sqrt(9 * d)) ** 3
        if v > 0 and math.log(uniform(stream)) < normal * normal / 2 + d * (1 - v + math.log(v)):
            return d * v


@inlined
def student(stream: Array) -> float:
    """Student's t with three degrees of freedom. Its ratio-of-uniforms region is a disc."""
    while True:
        across, up = 2 * uniform(stream) - 1, 2 * uniform(stream) - 1
        if across * across + up * up < 1:
            return math.sqrt(3) * up / (1 + across)


@inlined
def student_density(value: float, scale: float) -> float:
    return 2 / (math.pi * math.sqrt(3)) / (scale * (1 + value * value / (3 * scale * scale)) ** 2)
