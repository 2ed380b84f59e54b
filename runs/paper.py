"""The paper's populations and priors, and the command line that every study shares."""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import flexbin
import remap

RESULTS = Path(__file__).parent / "results"

MASS_BOUNDS = (2.0, 100.0)
BEST_FIT = {
    "log10_lam": float(np.log10(0.019)),
    "mu": 34.5,
    "sigma": 1.9,
    "gamma": 3.5,
    "m_min": 4.8,
    "m_max": 83.1,
    "delta_m": 5.5,
}
SIZES = (100, 3_000, 10_000)

GAUSSIAN_BOUNDS = (-5.0, 5.0)
FAMILIES: dict[str, dict[str, tuple[float, float]]] = {
    "gaussian": {"mu": (-1, 2), "sigma": (0.1, 1.5)},
    "generalised-gaussian": {"mu": (-2, 3), "a": (0.1, 5), "b": (1, 4)},
    "laplace": {"x0": (-3, 2), "scale": (0.1, 5)},
    "cauchy": {"x0": (-3, 2), "gamma": (0.1, 10)},
    "uniform": {},
}


def gaussian_events(size: int = 3_000, seed: Any = 1) -> np.ndarray:
    x = np.random.default_rng(seed).normal(size=size)
    return x[np.abs(x) < GAUSSIAN_BOUNDS[1]]


def mass_events(size: int = 3_000, seed: Any = 1, truth: dict[str, float] = BEST_FIT) -> np.ndarray:
    return remap.get_model("powerlaw-peak").simulate(size, MASS_BOUNDS, seed=seed, **truth)


def figaro_mixtures(events: np.ndarray, bounds: Any, draws: int, seed: int) -> list[Any]:
    """Real FIGARO draws, with the prior that FIGARO derives from the events."""
    try:
        from figaro.mixture import DPGMM
        from figaro.utils import get_priors
    except ImportError:
        raise SystemExit('This needs FIGARO. Install it with: pip install ".[figaro]"') from None
    np.random.seed(seed)  # noqa: NPY002 - FIGARO draws on NumPy's global generator
    box = np.atleast_2d(bounds).astype(float)
    mixture = DPGMM(box, prior_pars=get_priors(box, samples=events))
    return [mixture.density_from_samples(events.copy()) for _ in range(draws)]


def figaro_file(folder: Path, events: np.ndarray, bounds: Any, draws: int) -> Path:
    """FIGARO's own JSON file of `draws` draws, made unless an earlier run finished it."""
    path = folder / f"figaro-{draws}.json"
    if not path.exists():
        mixtures = figaro_mixtures(events, bounds, draws, seed=1)
        from figaro.load import save_density

        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:  # so that a kill leaves no half file
            save_density(mixtures, scratch, path.stem, "json")
            (Path(scratch) / path.name).replace(path)
    return path


def figaro_draws(path: Path) -> list[Any]:
    from figaro.load import load_density

    return list(load_density(path, make_comp=False))


def study_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("-o", "--output", type=Path, default=Path("output/paper"), help="folder to work in")
    return parser


def reuse(path: Path, load: Callable[[Path], Any], make: Callable[[], Any]) -> Any:
    """The result at `path` if an earlier run finished it; otherwise make it and save it there."""
    if not path.exists():
        make().save(path)
    return load(path)


def fitted(path: Path, data: Any, bounds: tuple[float, float], **options: Any) -> flexbin.Reconstruction:
    return reuse(path, flexbin.load, lambda: flexbin.fit(data, bounds, seed=1, **options))


def remapped(path: Path, data: Any, model: Any, method: str, **options: Any) -> remap.Posterior:
    return reuse(path, remap.load, lambda: remap.run(data, model, method, seed=1, **options))
