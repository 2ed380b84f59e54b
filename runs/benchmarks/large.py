"""What a converged joint fit costs as the catalogue grows, and direct inference of `gwtc3` from it."""

import argparse
import json
from pathlib import Path

import numpy as np

from runs.benchmarks.timing import run_command
from runs.common import mock
from runs.common.binaries import BOUNDS, EVENTS, INJECTIONS, SCALE, STAND_IN_BOUNDS

# Samples of each event, and found injections.
MOCKS = {1000: (300, 300_000), 10_000: (100, 2_000_000), 100_000: (100, 15_000_000)}
REAL = {
    "gwtc3": ("gwtc3", EVENTS, INJECTIONS, BOUNDS),
    "stand-in": ("stand_in", "events_257.csv.gz", "injections_257.csv.gz", STAND_IN_BOUNDS),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", choices=[*REAL, *map(str, MOCKS)])
    parser.add_argument("--data", type=Path, default=Path("data"), help="the folder with gwtc3/ and stand_in/")
    parser.add_argument("--flags", default="", help="more for each fit, as in --flags='--draws 2000'")
    parser.add_argument("--only", choices=["fit", "direct"])
    parser.add_argument("-o", "--output", type=Path, default=Path("output/large"), help="keeps the fits")
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    for case in args.cases:
        if args.only != "direct":
            _time(case, args.output, f"flexbin fit {_inputs(case, args)} {args.flags} -o {case}.h5")
        if args.only != "fit":
            _time(case, args.output, f"remap run {case}.h5 --model gwtc3 --method direct -o {case}_direct.h5")


def _inputs(case: str, args: argparse.Namespace) -> str:
    if case in REAL:
        folder, events, injections, bounds = REAL[case]
        files = f"{(args.data / folder / events).resolve()} --injections {(args.data / folder / injections).resolve()}"
    else:
        rng, bounds, files = np.random.default_rng(1), BOUNDS, f"{case}_events.h5"
        mock.catalogue(mock.events(int(case), rng), *MOCKS[int(case)], rng).save(args.output / files, overwrite=True)
    axes = (f"--axis {name}={low}:{high}:{SCALE.get(name, 'linear')}" for name, (low, high) in bounds.items())
    return f"{files} --outside drop {' '.join(axes)}"


def _time(case: str, folder: Path, line: str) -> None:
    cost, output = run_command(str(folder), f"{line} --seed 1 --overwrite --json")
    result = json.loads(output)
    found, state = result["diagnostics"], "converged" if result["converged"] else "NOT CONVERGED"
    print(
        f"{case}, {line.split()[0]}: {cost.wall:.0f} s ({cost.cpu:.0f} CPU s), {cost.peak:.2f} GB, {state}, "
        f"{min(found['ess'].values()):.0f} effective, variance {found['monte_carlo_variance']:.3g}, "
        f"Monte Carlo error up to {max(found['monte_carlo_error'].values()):.2f} σ",
        flush=True,
    )


if __name__ == "__main__":
    main()
