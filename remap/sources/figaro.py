"""Reads FIGARO's JSON draws. Importing FIGARO itself would bring in ray and jax."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.shared.files import PathName

_PROBIT_WIDTH = 0.34  # of the bounds' length; FIGARO fixes it in code and does not store it


@dataclass(frozen=True, eq=False)
class Mixture:
    """A Gaussian mixture, in probit coordinates if `probit` is set."""

    weights: Array
    means: Array
    roots: Array  # Cholesky factors of the covariances
    bounds: Array
    probit: bool
    n_pts: float

    def pdf(self, x: Array) -> Array:
        y = x.reshape(len(x), -1)
        inside, log_jacobian = np.ones(len(y), dtype=bool), np.zeros(len(y))
        if self.probit:
            length = np.ptp(self.bounds, axis=1)
            unit = (y - self.bounds[:, 0]) / length
            inside = ((unit > 0) & (unit < 1)).all(axis=1)
            z = ndtri(np.where(inside[:, None], unit, 0.5))
            y = _PROBIT_WIDTH * length * z
            log_jacobian = (z**2 / 2 + np.log(_PROBIT_WIDTH * np.sqrt(2 * np.pi))).sum(axis=1)
        density = np.zeros(len(y))
        for weight, mean, root in zip(self.weights, self.means, self.roots, strict=True):
            white = (y - mean) @ np.linalg.inv(root).T
            normaliser = np.log(np.sqrt(2 * np.pi) * np.diag(root)).sum()
            density += weight * np.exp(log_jacobian - normaliser - (white**2).sum(axis=1) / 2)
        return density * inside


def read_mixtures(path: PathName) -> list[Mixture]:
    try:
        contents = json.loads(Path(path).read_bytes())
        groups = json.loads(contents) if isinstance(contents, str) else contents  # it is encoded twice
        mixtures = [[_mixture(draw) for draw in group] for group in groups]
    except OSError as error:
        raise FlexbinError(f"Cannot read {path}: {error.strerror}. Check the name.") from error
    except json.JSONDecodeError as error:
        raise FlexbinError(f"{path} is truncated or is not JSON ({error}). Copy it again.") from error
    except (KeyError, TypeError, ValueError) as error:
        raise FlexbinError(f"{path} does not hold FIGARO draws ({error!r}). Give a draws_*.json file.") from error
    if len(mixtures) != 1:
        raise FlexbinError(f"{path} holds draws of {len(mixtures)} single events. Give the population's file.")
    return mixtures[0]


def _mixture(draw: dict[str, Any]) -> Mixture:
    d = int(draw["dim"])
    return Mixture(
        np.ravel(draw["w"]),
        np.reshape(draw["means"], (-1, d)),
        np.linalg.cholesky(np.reshape(draw["covs"], (-1, d, d))),
        np.reshape(draw["bounds"], (d, 2)).astype(float),
        bool(draw["probit"]),
        float(draw["n_pts"]),
    )
