"""Races each fast path against plain code, then times commands and large catalogues. Use an idle machine."""

import argparse
import os
import platform
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import flexbin
from flexbin.storage.container import package_versions
from runs.benchmarks import linked, races, scale

PARTS: dict[str, Callable[[argparse.Namespace], Any]] = {
    "fit": races.race_fit,
    "remap": races.race_remap,
    "unweighted": races.race_unweighted,
    "draws": races.fewer_draws,
    "commands": scale.commands,
    "text": scale.text,
    "scale": scale.scale,
    "linked": linked.linked,
    "joint": linked.joint,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--gwtc3", type=Path, metavar="DATA_DIR", help="holds events.csv and injections.csv")
    parser.add_argument("--seconds", type=float, default=60, help="CPU time for each run of Eryn's stock moves")
    parser.add_argument("--annealings", type=int, default=40, help="draws to give to dual_annealing")
    args = parser.parse_args()
    warnings.simplefilter("ignore", flexbin.FlexbinWarning)
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, {package_versions()}")
    for name in args.only:
        PARTS[name](args)


if __name__ == "__main__":
    main()
