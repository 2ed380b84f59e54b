"""A simulation's density beside other estimators'; and, given GWTC-3, the cost of five channels of a million rows."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import flexbin
import remap
from runs.common import binaries, channels
from runs.common.showing import print_table


def estimators() -> None:
    """Each rival gets the best of several widths, as judged by the truth, and the logarithm of the mass."""
    rng, lines = np.random.default_rng(1), []
    ends = np.array([np.log(channels.BOUNDS["mass_1_source"]), *[*channels.BOUNDS.values()][1:]])
    for size in 10_000, 100_000:
        for name, table in channels.simulation([size] * 3, rng).groupby("channel", sort=False):
            fresh, own = channels.sources(name, 4000, rng), table[[*channels.BOUNDS]].to_numpy(copy=True)
            true, model = channels.log_density(name, fresh), remap.Model.from_samples(table, weights_are="sources")
            ours = np.mean(true - np.log(model.pdf(fresh, channels.BOUNDS)))
            true, fresh[:, 0], own[:, 0] = true + np.log(fresh[:, 0]), np.log(fresh[:, 0]), np.log(own[:, 0])
            binned = min(np.mean(true - _histogram(own, table.weight, ends, n, fresh)) for n in (8, 12, 16, 24, 32))
            kernel = "too slow"
            if size <= 10_000:
                scott = stats.gaussian_kde(own.T, weights=table.weight).factor
                each = (stats.gaussian_kde(own.T, k * scott, table.weight)(fresh[:1000].T) for k in (0.5, 0.7, 1))
                kernel = f"{min(np.mean(true[:1000] - np.log(one)) for one in each):.3f}"
            lines.append([f"{name}, {size:,}", f"{ours:.3f}", f"{binned:.3f}", kernel])
    print_table("Mean ln(true / estimated density)", ["channel, samples", "remap", "histogram", "gaussian_kde"], lines)


def _histogram(x: np.ndarray, weights: pd.Series, ends: np.ndarray, bins: int, at: np.ndarray) -> np.ndarray:
    counts = np.histogramdd(x, bins, ends.tolist(), weights=weights / weights.mean())[0] + 0.05
    cells = np.minimum((bins * (at - ends[:, 0]) / np.ptp(ends, axis=1)).astype(int), bins - 1)
    return np.log(counts[tuple(cells.T)] / counts.sum() / np.prod(np.ptp(ends, axis=1) / bins))


def five_channels(data: Path, rows: int = 1_000_000) -> None:
    """The whole command, from a Parquet file, in four parameters. The channels are toys."""
    rng, tables = np.random.default_rng(1), []
    toys = [
        ("isolated", 0.7, 0.05),
        ("isolated", 1.2, 0.1),
        ("cluster", 1, 0),
        ("homogeneous", 1, 0.3),
        ("cluster", 2, 0),
    ]
    for k, (name, shift, spin) in enumerate(toys):
        table = pd.DataFrame(channels.sources(name, rows, rng, shift), columns=[*channels.BOUNDS])
        more = {"chi_eff": rng.normal(spin, 0.05 + 0.04 * k, rows), "weight": rng.lognormal(0, 0.5, rows)}
        tables.append(table.assign(redshift=1.5 * table.redshift, channel=f"toy_{k + 1}", **more))
    with tempfile.TemporaryDirectory() as folder:
        pd.concat(tables).to_parquet(Path(folder, "toys.parquet"), index=False)
        del tables
        events = flexbin.Catalogue.read(data / "events_spin.csv.gz", injections=data / "injections_spin.csv.gz")
        events.save(Path(folder, "events.h5"))
        flags = "run events.h5 --simulation toys.parquet --channel channel --weights-are sources -o post.h5 --seed 1"
        axes = [f"--axis={name}={low}:{high}" for name, (low, high) in binaries.BOUNDS.items()]
        code = "import sys, remap.cli; sys.exit(remap.cli.main())"
        began = time.perf_counter()
        child = subprocess.Popen([sys.executable, "-c", code, *flags.split(), *axes, "--quiet"], cwd=folder)
        usage = os.wait4(child.pid, 0)[2]
    cpu, wall = usage.ru_utime + usage.ru_stime, time.perf_counter() - began
    print(f"Five channels of {rows:,} rows: {cpu:.1f} CPU s, {wall:.1f} s by the clock, {usage.ru_maxrss / 1e6:.2f} GB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, metavar="DATA_DIR", help="time the channels instead")
    args = parser.parse_args()
    five_channels(args.data) if args.data else estimators()


if __name__ == "__main__":
    main()
