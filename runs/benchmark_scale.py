"""The benchmark's wall times and peak memory, each measured in a process of its own."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr

import flexbin
from paper import gaussian_events


def _run(folder: str, line: str) -> tuple[float, float, str]:
    """(seconds, peak GB, output) of a command. A child inherits its parent's peak, so a small one starts it."""
    program, *arguments = line.split()
    launcher = (
        "import resource, subprocess, sys, time; began = time.perf_counter(); subprocess.run(sys.argv[1:], check=True);"
        "print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", launcher, str(Path(sys.executable).with_name(program)), *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    output, _, last = done.stdout.rstrip().rpartition("\n")
    seconds, peak = map(float, last.split())
    return seconds, peak / (1e9 if sys.platform == "darwin" else 1e6), output


def commands(args: Any) -> None:
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "events.txt"), gaussian_events())
        for line in (
            "flexbin --help",
            "remap --help",
            "flexbin fit events.txt --bounds -5 5 --seed 1 -o fit.h5 --overwrite",
            "remap run fit.h5 --model gaussian --seed 1 -o posterior.h5 --overwrite",
            "remap check fit.h5 --model gaussian --seed 1",
        ):
            seconds, peak = np.median([_run(folder, line)[:2] for _ in range(3)], axis=0)
            print(f"{line}: {seconds:.2f} s, {peak:.2f} GB")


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
            seconds, peak, output = _run(folder, "flexbin fit events.h5 --bounds -6 6 --seed 1 -o fit.h5 --json")
            fit = json.loads(output)
            print(f"{name}: fit {seconds:.1f} s, {peak:.2f} GB, {fit['n_bins']['median']:.0f} bins,", end=" ")
            print("converged" if fit["converged"] else "NOT CONVERGED", end="")
            print(", CUT OFF BY max_bins" * any("max_bins" in warning for warning in fit["warnings"]), end="")
            for method in ("flexible", "direct"):
                seconds, peak, _ = _run(
                    folder, f"remap run fit.h5 --model gaussian --method {method} --seed 1 -o {method}.h5"
                )
                print(f"; {method} {seconds:.1f} s, {peak:.2f} GB", end="")
            print(flush=True)
