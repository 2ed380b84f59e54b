"""Every study of the paper, into output/paper. Each reuses what an earlier run finished."""

import argparse
import os
import shutil
from pathlib import Path

from runs.common.campaign import failures, read_rows
from runs.paper import evidence_campaign, finer_grids, gaussian_study, peak_campaign, peak_study

QUICK = Path("output/paper-quick")
_GAUSSIAN = "--events 500 --figaro-draws 10"
# Each study, and the options that make it small.
STAGES = {
    finer_grids: _GAUSSIAN,
    gaussian_study: _GAUSSIAN,
    peak_study: "--sizes 100 --figaro-draws 10",
    peak_campaign: f"--sizes 100 500 --sets 1 --workers 2 --results {QUICK}/paper.jsonl",
    evidence_campaign: f"--events 100 --sets 1 --results {QUICK}/evidence.jsonl --remaps {QUICK}/paper.jsonl",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help=f"a small version of each, from scratch, in {QUICK}")
    quick = parser.parse_args().quick
    if quick and QUICK.exists():
        shutil.rmtree(QUICK)
    for study, small in STAGES.items():
        print(f"\n## {study.__name__}")
        began = os.times()
        study.main(f"--output {QUICK} {small}".split() if quick else [])
        ended = os.times()
        print(f"{study.__name__}: {ended.elapsed - began.elapsed:.0f} s, {sum(ended[:4]) - sum(began[:4]):.0f} CPU s")
    # A campaign carries on past a failure, but a check of the installation must not.
    failed = [row["key"] for path in QUICK.glob("*.jsonl") for row in read_rows(path) if failures(row)] if quick else []
    if failed:
        raise SystemExit(f"These data sets failed; their rows in {QUICK} say why: {failed}")


if __name__ == "__main__":
    main()
