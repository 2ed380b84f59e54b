"""gwtc3 in seven parameters beside gwpopulation's, and what a mixture costs.

It needs the `benchmark` extra. Times are CPU seconds over all threads, so they hold on a busy machine.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

import flexbin
import remap
from flexbin.core.threads import Threads
from flexbin.shared.files import Checkpoint
from remap.analysis.run import make_job
from remap.methods.hierarchical import Hierarchical
from remap.sampling.chain import WALKERS
from runs.benchmarks.against_gwpopulation import their_likelihood
from runs.benchmarks.timing import QUIET, cpu_timed, timed
from runs.common import binaries
from runs.common.showing import judged, print_table

BOUNDS = {name: pair for name, pair in binaries.BOUNDS.items() if name != "chi_eff"}
BOUNDS |= {"a_1": (0, 1), "a_2": (0, 1), "cos_tilt_1": (-1, 1), "cos_tilt_2": (-1, 1)}
THEIRS = [
    "alpha",
    "beta",
    "mmin",
    "mmax",
    "lam",
    "mpp",
    "sigpp",
    "delta_m",
    "lamb",
    "amax",
    "alpha_chi",
    "beta_chi",
    "xi_spin",
    "sigma_spin",
]
COMPARED = 40


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("events", type=Path, help="a table of samples in the seven parameters, with their prior")
    parser.add_argument("injections", type=Path, help="likewise")
    args = parser.parse_args()
    warnings.simplefilter("ignore", flexbin.FlexbinWarning)
    catalogue = flexbin.Catalogue.read(args.events, column=list(BOUNDS), injections=args.injections)

    # They take turns, so that a change in the machine's load falls on all alike.
    batches = {k: _our_batch(catalogue, k) for k in (1, 2, 3)}
    rounds = [[timed(batch, time.process_time)[1] / WALKERS for batch in batches.values()] for _ in range(16)]
    ours = dict(zip(batches, np.median(rounds[1:], axis=0), strict=True))
    lines = [
        [k, f"{1e3 * own:.3f}", f"{own / ours[1] / k:.2f}", judged(own < 1.3 * k * ours[1])] for k, own in ours.items()
    ]
    print_table(f"One likelihood among {WALKERS}", ["parts", "ms", "over k times one", "at most 1.3"], lines)
    posterior, seconds = cpu_timed(lambda: remap.run(catalogue, "gwtc3", bounds=BOUNDS, threads=1, **QUIET))
    calls, least = posterior.diagnostics["evaluations"], min(posterior.diagnostics["ess"].values())
    met = judged(seconds < 60 and posterior.converged)
    print(f"\ndirect: {calls:,} calls and {least:,.0f} effective samples in {seconds:.0f} s; the target is 60 ({met}).")

    chosen = np.linspace(0, len(posterior) - 1, COMPARED).astype(int)
    with TemporaryDirectory() as folder:
        posterior.export(Path(folder) / "samples.csv", "csv", names="gwpopulation")
        rows = pd.read_csv(Path(folder) / "samples.csv", usecols=THEIRS).iloc[chosen].to_dict("records")
    events, found = (_inside(pd.read_csv(path)) for path in (args.events, args.injections))
    # Theirs averages p / prior over an event's samples; ours divides that by the average of 1 / prior.
    offset = np.log((1 / events["prior"]).groupby(events["event"]).mean()).sum()
    offset += catalogue.n_events * np.log(found["analysis_time_yr"].iloc[0])
    single, batched = their_likelihood("jax", events, found, "iid_spin", rows[0])
    gaps = np.array([single(row) for row in rows]) - offset - posterior.log_likelihood[chosen]
    worst = np.abs(gaps).max()
    print(
        f"On {len(events):,} samples and {len(found):,} injections, at {COMPARED} posterior samples, ln L differs by "
        f"at most {worst:.3f}, with σ {gaps.std():.3f}; the target is 0.05 ({judged(worst < 0.05)})."
    )
    for words, call, size in ("alone", partial(single, rows[0]), 1), ("among 16", partial(batched, rows[:16]), 16):
        jax = _per_call(call) / size
        met = judged(jax > 300 * ours[1])
        print(f"JAX, {words}: {1e3 * jax:.0f} ms, {jax / ours[1]:,.0f} times ours; the target is 300 ({met}).")


def _our_batch(catalogue: flexbin.Catalogue, parts: int) -> Callable[[], Any]:
    """Each part has all of gwtc3's parameters to itself."""
    model = "gwtc3" if parts == 1 else remap.Mixture({f"part{k}": "gwtc3" for k in range(parts)})
    job = make_job(catalogue, model, None, BOUNDS, 1, Threads(1), False, Checkpoint())
    unit = np.random.default_rng(1).uniform(0.2, 0.6, (WALKERS, len(job.space)))
    return partial(job.in_parallel, Hierarchical(job, None, None, None), unit)


def _per_call(function: Callable[[], Any]) -> float:
    function()
    return float(np.median([timed(function, time.process_time)[1] for _ in range(3)]))


def _inside(table: pd.DataFrame) -> pd.DataFrame:
    kept = np.all([table[name].between(*pair) for name, pair in BOUNDS.items()], axis=0)
    return table[kept].rename(columns={"mass_1_source": "mass_1"})


if __name__ == "__main__":
    main()
