"""The benchmark's times for linked heights, the nearest remap, and fits in several parameters."""

import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr

import flexbin
import remap
from runs.benchmarks.timing import QUIET, run_command, timed
from runs.common.populations import gaussian_events


def _fit(name: str, folder: str, arguments: str) -> None:
    cost, output = run_command(folder, f"flexbin fit {arguments} --seed 1 -o fit.h5 --overwrite --json")
    fit = json.loads(output)
    state = "converged" if fit["converged"] else "NOT CONVERGED"
    print(f"{name}: {cost.wall:.1f} s ({cost.cpu:.0f} CPU s), {cost.peak:.2f} GB, {state}", end=", ")
    print(
        f"{fit['diagnostics']['proposals']:.2g} proposals, {min(fit['diagnostics']['ess'].values()):.0f} effective",
        flush=True,
    )


def linked(args: Any) -> None:
    flexbin.fit([0.5], (0, 1), heights="linked", max_proposals=1, progress=False)  # compiles
    with tempfile.TemporaryDirectory() as folder:
        for size in 3000, 10**6:
            flexbin.Catalogue(gaussian_events(size)).save(Path(folder, "events.h5"), overwrite=True)
            _fit(f"Linked, {size:,} exact events", folder, "events.h5 --heights linked --bounds -5 5")
        if args.gwtc3 is None:
            print("Linked, GWTC-3: not measured; give --gwtc3 DATA_DIR")
            return
        events, injections = (args.gwtc3.resolve() / f"{name}.csv" for name in ("events", "injections"))
        _fit(
            "Linked, GWTC-3", folder, f"{events} --injections {injections} --heights linked --bounds 6 100 --scale log"
        )
        fit = flexbin.load(Path(folder, "fit.h5"))
        seconds = [timed(lambda: remap.run(fit, "powerlaw-peak", **QUIET))[1] for _ in range(4)]
        command = run_command(folder, "remap run fit.h5 --model powerlaw-peak --seed 1 -o posterior.h5")[0]
        print(
            f"Its Power-law+Peak remap, 1,000 draws: {np.median(seconds[1:]):.1f} s; as a command, {command.wall:.1f} s"
        )


def _catalogue(events: int, samples: int) -> flexbin.Catalogue:
    """Three Gaussian parameters, two of them correlated, selected along the first. No `samples` means exact."""
    rng, error, names = np.random.default_rng(1), 0.1 if samples else 0.0, ["x", "y", "z"]
    measured = rng.multivariate_normal([0, 0, 0], np.array([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]), 3 * events)
    measured += error * rng.normal(size=measured.shape)
    measured = measured[rng.random(len(measured)) < ndtr(measured[:, 0] / 3)][:events]

    def p_det(points: np.ndarray) -> np.ndarray:
        return ndtr(points[:, 0] / np.hypot(3, error))

    x = np.linspace(-6, 6, 61)
    grid = np.stack(np.meshgrid(x, x[::60], x[::60], indexing="ij"), axis=-1).reshape(-1, 3)
    table = dict(zip(names, grid.T, strict=True)) | {"p_det": p_det(grid)}
    if not samples:
        return flexbin.Catalogue(measured, parameters=names, p_det=table)
    return flexbin.Catalogue.from_samples(
        rng.normal(measured[:, None], error, (events, samples, 3)), parameters=names, p_det=table
    )


def joint(args: Any) -> None:
    flexbin.fit({"x": [0.5], "y": [0.5]}, {"x": (0, 1), "y": (0, 1)}, max_proposals=1, progress=False)  # compiles
    with tempfile.TemporaryDirectory() as folder:
        for events, samples in (500, 0), (5000, 0), (30, 200), (300, 200), (30, 2000):
            _catalogue(events, samples).save(Path(folder, "events.h5"), overwrite=True)
            name = f"Three parameters, {events:,} events, " + (f"{samples:,} samples each" if samples else "exact")
            _fit(name, folder, "events.h5 --axis x=-6:6 --axis y=-6:6 --axis z=-6:6")
