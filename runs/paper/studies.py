"""What the studies share: FIGARO's draws, results that are made once, a table and a figure."""

import argparse
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

import flexbin
import remap
from runs.common.showing import describe, print_table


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


def _reuse(path: Path, load: Callable[[Path], Any], make: Callable[[], Any]) -> Any:
    """The result at `path` if an earlier run finished it; otherwise make it and save it there."""
    if not path.exists():
        make().save(path)
    return load(path)


def fitted(path: Path, data: Any, bounds: tuple[float, float], **options: Any) -> flexbin.Reconstruction:
    return _reuse(path, flexbin.load, lambda: flexbin.fit(data, bounds, seed=1, **options))


def remapped(path: Path, data: Any, model: Any, method: str, **options: Any) -> remap.Posterior:
    return _reuse(path, remap.load, lambda: remap.run(data, model, method, seed=1, **options))


def print_posteriors(title: str, posteriors: Mapping[str, remap.Posterior]) -> None:
    """One column per posterior: medians and 90 % intervals."""
    summaries = [posterior.summary() for posterior in posteriors.values()]
    columns = [summary["parameters"] | {"log10 β": summary["log10_beta"]} for summary in summaries]
    lines = [[name, *(describe(own[name]) if own[name] else "" for own in columns)] for name in columns[0]]
    lines.append(["converged", *("yes" if summary["converged"] else "NO" for summary in summaries)])
    print_table(title, ["", *posteriors], lines)


def draw_bands(
    axes: Sequence[Axes], posteriors: Mapping[str, remap.Posterior], events: np.ndarray, truth: Mapping[str, float]
) -> None:
    """The unweighted remap on one panel and the flexible on the other, each over its own reconstruction."""
    direct = posteriors["direct"]
    bounds = direct.settings["bounds"][0]
    x = np.linspace(bounds[0], bounds[1], 1000)
    density, edges = np.histogram(events, 60, bounds, density=True)
    for ax, method, source in zip(axes, ("unweighted", "flexible"), ("FIGARO", "histogram"), strict=True):
        ax.stairs(density, edges, color="#E69F00", linewidth=0.8, label="events")
        remap.plot.band({"remap": posteriors[method], "direct": direct}, ax=ax)
        ax.plot(x, remap.get_model(direct.model).pdf(x, bounds, **truth), "k:", linewidth=1.1, label="truth")
        ax.set_title(f"{method} remap of {source} draws, {events.size:,} events", fontsize=10)
        ax.legend(frameon=False, fontsize=8)
