"""Populations with a known density, and catalogues simulated from them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

import flexbin
import remap
from runs.common.populations import GAUSSIAN_BOUNDS, MASS_BOUNDS

KINDS = {"exact": "exact", "errors": "errors", "selection": "errors and selection"}
_SAMPLES = 100  # of each event, one from each equal share of its posterior


@dataclass(frozen=True)
class Shape:
    """`error`, and the `rise` of the detection probability (centre, width), are in x, or in ln x on the log scale."""

    density: Callable[[np.ndarray], np.ndarray]
    bounds: tuple[float, float]
    error: float
    rise: tuple[float, float]
    scale: str = "linear"

    def along(self, x: np.ndarray) -> np.ndarray:
        return np.log(x) if self.scale == "log" else x

    def back(self, u: np.ndarray) -> np.ndarray:
        return np.exp(u) if self.scale == "log" else u

    @cached_property
    def grid(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(edges, centres, true masses) of fine cells."""
        low, high = self.along(np.array(self.bounds))
        edges = self.back(np.linspace(low, high, 2001))
        centres = (edges[:-1] + edges[1:]) / 2
        masses = self.density(centres) * np.diff(edges)
        return edges, centres, masses / masses.sum()

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        edges, _, masses = self.grid
        return np.interp(rng.random(size), np.append(0, np.cumsum(masses)), edges)

    def p_det(self, x: np.ndarray) -> np.ndarray:
        """An event is detected on its measured value, so the rise is blurred by the error."""
        return 0.1 + 0.9 * ndtr((self.along(x) - self.rise[0]) / np.hypot(self.rise[1], self.error))

    def catalogue(self, size: int, kind: str, rng: np.random.Generator) -> flexbin.Catalogue:
        if kind == "exact":
            return flexbin.Catalogue(self.draw(size, rng))
        measured = self.along(self.draw(15 * size, rng)) + self.error * rng.normal(size=15 * size)
        if kind == "selection":
            measured = measured[rng.random(measured.size) < 0.1 + 0.9 * ndtr((measured - self.rise[0]) / self.rise[1])]
        noise = ndtri((np.arange(_SAMPLES) + rng.random((size, _SAMPLES))) / _SAMPLES)
        samples = self.back(measured[:size, None] + self.error * noise)
        weights = samples if self.scale == "log" else None  # the samples' prior is flat in ln x
        return flexbin.Catalogue.from_samples(samples, weights, p_det=self.p_det if kind == "selection" else None)


def _bell(x: np.ndarray, mean: float, width: float) -> np.ndarray:
    return np.exp(-(((x - mean) / width) ** 2) / 2) / width


def _claw(x: np.ndarray) -> np.ndarray:
    """Marron and Wand's (1992) tenth density."""
    return 5 * _bell(x, 0, 1) + sum(_bell(x, mean, 0.1) for mean in (-1, -0.5, 0, 0.5, 1))


def power_law_peak(parameters: dict[str, float]) -> Shape:
    model = remap.get_model("powerlaw-peak")
    return Shape(lambda x: model.pdf(x, MASS_BOUNDS, **parameters), MASS_BOUNDS, 0.1, (np.log(20), 0.6), "log")


SHAPES = {
    "gaussian": Shape(lambda x: _bell(x, 0, 1), GAUSSIAN_BOUNDS, 0.5, (0, 1)),
    "claw": Shape(_claw, (-4, 4), 0.1, (0, 1)),
    "step": Shape(lambda x: np.select([x < 0.3, x < 0.7], [1.0, 4.0], 0.5), (0, 1), 0.03, (0.5, 0.25)),
    "skewed": Shape(lambda x: x * np.exp(-x), (0, 12), 0.4, (2, 1.5)),
}
