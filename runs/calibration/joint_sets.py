"""What the campaign in several dimensions does with one simulated catalogue."""

import numpy as np
from scipy.special import gammaincinv, ndtr, ndtri

import flexbin
import remap
from runs.calibration.linked_sets import band_scores
from runs.calibration.shapes import SHAPES, Shape
from runs.common import mock
from runs.common.binaries import BOUNDS, SCALE
from runs.common.study import Result, Study

PAIR = {"x": SHAPES["gaussian"], "y": SHAPES["skewed"]}
_PAIR_ERRORS, _TILT = np.array([0.2, 0.3]), np.array([1, 0.7])  # detection rises along x + 0.7 y
_COPULA = {0.0: 0.0, 0.5: 0.528}  # what gives the pair this correlation

# Wide beside what 69 events measure, but without the extremes that no finite set of samples resolves.
BINARY_PRIORS = {
    "log10_lam": (-2, -0.7),
    "mu": (25, 45),
    "sigma": (2, 8),
    "gamma": (2, 5),
    "m_min": (5, 8),
    "m_max": (60, 100),
    "delta_m": (1, 8),
    "beta_q": (-1, 5),
    "kappa": (-2, 6),
    "mu_chi": (-0.2, 0.2),
    "sigma_chi": (0.07, 0.25),
}
_BINARY_ERRORS = np.array([0.12, 0.15, 0.25, 0.12])  # in ln m1, q, ln z and χeff


def pair_set(correlation: float, size: int, kind: str, index: int) -> Result:
    """A Gaussian x and a skewed y: "exact", or with errors and "selection"."""
    study = Study("pair", correlation, size, kind, index)
    scores = study.rng.multivariate_normal([0, 0], np.eye(2) + _COPULA[correlation] * (1 - np.eye(2)), 6 * size)
    true = np.column_stack([scores[:, 0], gammaincinv(2, ndtr(scores[:, 1]))])
    true = true[(np.abs(true[:, 0]) < 5) & (true[:, 1] < 12)]
    catalogue = (
        _blurred_pair(true, size, study.rng) if kind == "selection" else dict(zip(PAIR, true[:size].T, strict=True))
    )
    fit = flexbin.fit(
        catalogue,
        {name: shape.bounds for name, shape in PAIR.items()},
        draws=1000,
        max_proposals=2_000_000,
        outside="drop",
        **study.options,
    )
    own, data = (
        np.corrcoef(points.T)[0, 1]
        for points in (fit.sample(20_000, seed=1), true[: size if kind == "exact" else None])
    )
    study.results = {name: band_scores(fit.marginal(name), shape) for name, shape in PAIR.items()}
    study.results["pair"] = {"dependence": fit.dependence["x", "y"], "sample": round(own, 4), "data": round(data, 4)}
    study.results["fit"] = {"variance": round(fit.diagnostics["monte_carlo_variance"], 2)}
    return {"analyses": study.results}


def _blurred_pair(true: np.ndarray, size: int, rng: np.random.Generator) -> flexbin.Catalogue:
    measured = true + _PAIR_ERRORS * rng.normal(size=true.shape)
    measured = measured[rng.random(len(true)) < 0.1 + 0.9 * ndtr(measured @ _TILT - 1.4)][:size]
    samples = measured[:, None] + _PAIR_ERRORS * rng.normal(size=(size, size // 2, 2))  # enough for the variance's cap
    width = np.sqrt(1 + np.sum((_TILT * _PAIR_ERRORS) ** 2))
    return flexbin.Catalogue.from_samples(
        samples, parameters=list(PAIR), p_det=lambda points: 0.1 + 0.9 * ndtr((points @ _TILT - 1.4) / width)
    )


def weak_set(correlation: float, size: int, index: int) -> Result:
    """Two Gaussians, with a correlation that the events can hardly tell from none."""
    study = Study("weak", correlation, size, index)
    x, y = study.rng.multivariate_normal([0, 0], np.eye(2) + correlation * (1 - np.eye(2)), size).T
    fit = flexbin.fit(
        {"x": x, "y": y}, dict.fromkeys("xy", (-6, 6)), draws=1000, max_proposals=2_000_000, **study.options
    )
    model = remap.get_model("multivariate-gaussian", {"mu_x": 0, "mu_y": 0, "sigma_x": 1, "sigma_y": 1})
    study.nearest_and_direct(fit, model, {"rho_x_y": correlation}, ess=150)
    return {"analyses": study.results}


def binary_set(index: int) -> Result:
    """69 blurred, selected binaries from `gwtc3`, with its parameters drawn from the priors that then fit them."""
    study, model = Study("binaries", index), remap.get_model("gwtc3", BINARY_PRIORS)
    truth = model.draw_parameters(BOUNDS, seed=study.rng)
    catalogue = binaries(model, truth, 69, study.rng)
    fit = flexbin.fit(
        catalogue, BOUNDS, scale=SCALE, outside="drop", draws=400, max_proposals=7_000_000, **study.options
    )
    sigma, mu = truth["sigma_chi"], truth["mu_chi"]
    masses = {name: value for name, value in truth.items() if name in remap.get_model("powerlaw-peak").parameters}
    shapes = {
        "mass_1_source": Shape(
            lambda x: remap.get_model("powerlaw-peak").pdf(x, (5, 100), **masses), (5, 100), 0, (0, 1), "log"
        ),
        "chi_eff": Shape(lambda x: np.exp(-(((x - mu) / sigma) ** 2) / 2), (-0.8, 0.8), 0, (0, 1)),
    }
    study.results = {name: band_scores(fit.marginal(name), shape) for name, shape in shapes.items()}
    study.results["fit"] = {"variance": round(fit.diagnostics["monte_carlo_variance"], 2)}
    study.nearest_and_direct(fit, model, truth, ess=150, grid=512)
    return {"analyses": study.results}


def binaries(
    model: remap.Model,
    truth: dict[str, float],
    size: int,
    rng: np.random.Generator,
    samples: int = 4000,
    found: int = 70_000,
) -> flexbin.Catalogue:
    """Each is detected on its measured values, and so is each injection."""
    _, measured, _, odds = _detected(model, truth, 300_000, rng)
    kept = measured[rng.choice(odds.size, size, p=odds / odds.sum())]
    each = mock.from_scores(kept[:, None] + _BINARY_ERRORS * rng.normal(size=(size, samples, 4)))
    # Like a real campaign's, the injections are densest around the population, or its variance would exceed the cap.
    injections, _, weights, odds = _detected(model, truth, 1_500_000, rng)
    chance = np.minimum(found * (0.8 * odds / odds.sum() + 0.2 / odds.size), 1)
    seen = rng.random(odds.size) < chance
    return flexbin.Catalogue.from_samples(
        each,
        each[..., 0] * each[..., 2],  # the samples' prior is flat in the logarithms
        parameters=list(BOUNDS),
        injections=(injections[seen], weights[seen] / chance[seen]),
    )


def _detected(model: remap.Model, truth: dict[str, float], size: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Of the broad population's detected binaries: true values, measured ones, weights, and odds under the truth."""
    sources, weights = _proposed(size, rng)
    measured = _measured(sources, rng)
    seen = mock.is_detected(measured, rng)
    sources, weights = sources[seen], weights[seen] / size
    return [sources, measured[seen], weights, model.pdf(sources, BOUNDS, **truth) * weights]


def _proposed(size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """(binaries, 1 / their density) of a broad population that favours those which can be detected."""
    mass, ratio = 5 * 20 ** rng.random(size), np.sqrt(0.01 + 0.99 * rng.random(size))
    reach = np.minimum(2.5 * mock.horizon(mass, ratio), 1.5)
    near = rng.random(size) < 0.9
    z = np.where(near, reach, 1.5) * np.sqrt(rng.random(size))
    edge = ndtr(-0.8 / 0.3)
    spin = 0.3 * ndtri(edge + (1 - 2 * edge) * rng.random(size))
    density = 1 / (mass * np.log(20)) * 2 * ratio / 0.99 * 2 * z * (0.9 * (z < reach) / reach**2 + 0.1 / 1.5**2)
    density *= np.exp(-((spin / 0.3) ** 2) / 2) / (0.3 * np.sqrt(2 * np.pi) * (1 - 2 * edge))
    return np.column_stack([mass, ratio, z, spin]), 1 / density


def _measured(sources: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return mock.to_scores(sources) + _BINARY_ERRORS * rng.normal(size=sources.shape)
