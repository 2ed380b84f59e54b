"""The benchmark's times for whole commands, with their peak memory, and for reading text."""

import json
import tempfile
import time
import timeit
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

import flexbin
from runs.benchmarks.timing import run_command
from runs.common.populations import gaussian_events


def commands(args: Any) -> None:
    """Each command's first run, which compiles its kernels, and the median of three more."""
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "events.txt"), gaussian_events())
        for line in (
            "flexbin --help",
            "remap --help",
            "flexbin fit events.txt --bounds -5 5 --seed 1 -o fit.h5 --overwrite",
            "remap run fit.h5 --model gaussian --seed 1 -o posterior.h5 --overwrite",
            "remap check fit.h5 --model gaussian --seed 1",
        ):
            first, *later = (run_command(folder, line, NUMBA_CACHE_DIR=f"{folder}/kernels")[0] for _ in range(4))
            wall, cpu, peak = np.median(later, axis=0)
            print(
                f"{line}: {wall:.2f} s ({cpu:.2f} CPU s), {peak:.2f} GB; "
                f"the first run {first.wall:.2f} s ({first.cpu:.2f} CPU s)"
            )


def text(args: Any) -> None:
    """`Catalogue.read` of a million clean rows."""
    rng, rows = np.random.default_rng(1), 10**6
    names = np.repeat([f"GW{i:06}" for i in range(200)], rows // 200)
    table = pd.DataFrame({"event": names, "mass": rng.normal(30, 5, rows), "weight": rng.random(rows)})
    for columns, digits in product((["mass"], list(table)), (8, 17)):
        with tempfile.TemporaryDirectory() as folder:
            table[columns].to_csv(path := Path(folder, "events.csv"), index=False, float_format=f"%.{digits}g")
            seconds = timeit.repeat(partial(flexbin.Catalogue.read, path), timer=time.process_time, repeat=3, number=1)
        print(f"Text, a million rows of {', '.join(columns)}, {digits} digits: {np.median(seconds):.2f} CPU s")


def _uncertain(events: int) -> flexbin.Catalogue:
    """Errors of 0.2, 5,000 samples each, and a million found injections."""
    rng = np.random.default_rng(1)
    measured = gaussian_events(3 * events, rng)
    measured += 0.2 * rng.normal(size=measured.size)
    measured = measured[rng.random(measured.size) < ndtr(measured / 3)][:events]
    injected = rng.uniform(-6, 6, 2_100_000)
    found = injected[rng.random(injected.size) < ndtr(injected / np.hypot(3, 0.2))][:1_000_000]
    samples = rng.normal(measured[:, None], 0.2, (events, 5_000))
    return flexbin.Catalogue.from_samples(samples, injections=(found, np.full(found.size, 6e-6)))


def scale(args: Any) -> None:
    cases = {f"{n:,} exact events": lambda n=n: flexbin.Catalogue(gaussian_events(n)) for n in (10**4, 10**5, 10**6)}
    cases |= {f"{n:,} events of 5,000 samples": lambda n=n: _uncertain(n) for n in (100, 1_000)}
    for name, make in cases.items():
        with tempfile.TemporaryDirectory() as folder:
            make().save(Path(folder, "events.h5"))
            (seconds, _, peak), output = run_command(
                folder, "flexbin fit events.h5 --bounds -6 6 --seed 1 -o fit.h5 --json"
            )
            fit = json.loads(output)
            print(f"{name}: fit {seconds:.1f} s, {peak:.2f} GB, {fit['n_bins']['median']:.0f} bins,", end=" ")
            print("converged" if fit["converged"] else "NOT CONVERGED", end="")
            print(", CUT OFF BY max_bins" * any("max_bins" in warning for warning in fit["warnings"]), end="")
            for method in ("flexible", "direct"):
                (seconds, _, peak), _ = run_command(
                    folder, f"remap run fit.h5 --model gaussian --method {method} --seed 1 -o {method}.h5"
                )
                print(f"; {method} {seconds:.1f} s, {peak:.2f} GB", end="")
            print(flush=True)
