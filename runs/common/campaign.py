"""Runs many independent data sets, here or on a Dask cluster, and keeps one JSON row for each.

Only this process writes the file, a line at a time, so an interrupted campaign carries on where it was.
"""

import argparse
import json
import multiprocessing
import os
import pickle
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from pathlib import Path
from typing import Any

from flexbin import FlexbinWarning

Key = tuple[Any, ...]  # names a data set, and alone decides its seed
Row = dict[str, Any]
Task = Callable[..., Row]


def add_options(parser: argparse.ArgumentParser, results: Path, sets: int = 100) -> None:
    parser.add_argument("--results", type=Path, default=results, help="file of rows, one per data set")
    parser.add_argument("--sets", type=int, default=sets, help="data sets of each kind")
    parser.add_argument("--workers", type=int, default=os.cpu_count(), help="local processes")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    parser.add_argument("--retry-failed", action="store_true", help="run the failed data sets again")
    parser.add_argument("--plot-only", action="store_true", help="run nothing; report on the rows that exist")


def parser_for(description: str | None, results: Path, sets: int = 100) -> argparse.ArgumentParser:
    add_options(parser := argparse.ArgumentParser(description=description), results, sets)
    return parser


def read_rows(path: Path) -> list[Row]:
    """One row per data set. A last line that a kill cut short is not a row."""
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return list({tuple(row["key"]): row for row in map(json.loads, lines)}.values())


def run(task: Task, keys: Sequence[Key], args: argparse.Namespace) -> list[Row]:
    """The rows of `keys`, after running `task(*key)` for those that have none yet."""
    path: Path = args.results
    finished = {tuple(row["key"]) for row in read_rows(path) if not (args.retry_failed and failures(row))}
    waiting = [key for key in dict.fromkeys(keys) if key not in finished]
    if waiting and not args.plot_only:
        path.parent.mkdir(parents=True, exist_ok=True)
        rows = _on_dask(task, waiting, args.scheduler) if args.scheduler else _here(task, waiting, args.workers)
        with path.open("ab") as file:
            file.truncate(path.read_bytes().rfind(b"\n") + 1)
            for done, row in enumerate(rows, start=1):
                file.write(json.dumps(row, separators=(",", ":")).encode() + b"\n")
                file.flush()
                os.fsync(file.fileno())
                if done % -(-len(waiting) // 50) == 0 or done == len(waiting):
                    print(f"{path.stem}: {done:,} of {len(waiting):,} sets", file=sys.stderr, flush=True)
    wanted = set(keys)
    return sorted((row for row in read_rows(path) if tuple(row["key"]) in wanted), key=lambda row: row["key"])


def run_and_tally(task: Task, keys: Sequence[Key], args: argparse.Namespace) -> list[Row]:
    """`run`, which also says how many of the data sets the figures will rest on."""
    rows = run(task, keys, args)
    print(f"{args.results.name}: {tally(rows)}")
    if len(rows) < len(keys):
        print(f"INCOMPLETE: only {len(rows)} of the {len(keys)} data sets have a row.")
    if not rows:
        raise SystemExit("There is nothing to report. Run it without --plot-only.")
    return rows


def failures(row: Row) -> list[str]:
    """The analyses of a data set that ended in an error; "all" if the data set itself did."""
    return ["all"] if "error" in row else [name for name, result in row["analyses"].items() if "error" in result]


def tally(rows: Sequence[Row]) -> str:
    """How many data sets ran, failed or did not converge, and what they cost."""
    results = [row.get("analyses", {}).values() for row in rows]
    unconverged = sum(any(result.get("converged") is False for result in own) for own in results)
    cpu = [row["cpu_seconds"] for row in rows]
    return (
        f"{len(rows)} data sets: {sum(bool(failures(row)) for row in rows)} with a failure, {unconverged} with an "
        f"unconverged analysis; {sum(cpu) / 60:.1f} CPU minutes, at most {max(cpu, default=0):.1f} s for one"
    )


def attempt(task: Task, key: Key) -> Row:
    began = time.process_time()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FlexbinWarning)  # the row records convergence
            row = task(*key)
    except Exception as error:
        row = {"error": traceback.format_exception_only(error)[-1].strip()}
    return {"key": list(key), **row, "cpu_seconds": round(time.process_time() - began, 2)}


def _lost(key: Key, error: BaseException) -> Row:
    return {"key": list(key), "error": f"its worker died: {type(error).__name__}", "cpu_seconds": 0.0}


def _here(task: Task, keys: list[Key], workers: int) -> Iterator[Row]:
    # The data sets fill the cores already.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    waiting, suspects, died_alone = list(keys), 0, set()
    while waiting:
        # A dead worker takes the pool with it, so those that were running then go again one by one.
        batch = waiting[:1] if suspects else list(waiting)
        pool = ProcessPoolExecutor(min(workers, len(batch)), multiprocessing.get_context("spawn"))
        try:
            for future in as_completed([pool.submit(attempt, task, key) for key in batch]):
                row = future.result()
                waiting.remove(tuple(row["key"]))
                yield row
        except BrokenProcessPool as error:
            if not suspects:
                suspects = workers + 1
            elif batch[0] in died_alone:
                yield _lost(waiting.pop(0), error)
            else:  # the first death may have been another's, so this can be its own first
                died_alone.add(batch[0])
                suspects += 1
        finally:
            pool.shutdown(cancel_futures=True)
        suspects = max(suspects - 1, 0)


def _on_dask(task: Task, keys: list[Key], address: str) -> Iterator[Row]:
    try:
        import distributed
        from dask.utils import SerializableLock
    except ImportError:
        raise SystemExit('--scheduler needs Dask. Install it with: pip install ".[cluster]"') from None
    code, lock = _with_its_code(task), SerializableLock("flexbin-campaign")

    def one(key: Key) -> Row:
        with lock:  # threads of one worker would share FIGARO's random numbers, and the CPU clock
            return pickle.loads(code)(key)

    with distributed.Client(address) as client:
        # Dask itself reruns whatever a lost worker was holding, until it has lost several.
        futures = {client.submit(one, key, pure=False): key for key in keys}
        suspects = []
        for future in distributed.as_completed(futures):
            key = futures.pop(future)  # a result that is still held is computed anew when its worker ends
            try:
                yield future.result()
            except distributed.KilledWorker:
                suspects.append(key)
        for key in suspects:  # alone, since Dask also blames a set that was only queued behind the culprit
            try:
                yield client.submit(one, key, pure=False).result()
            except distributed.KilledWorker as error:
                yield _lost(key, error)


def _with_its_code(task: Task) -> bytes:
    """The task pickled with the code that it uses from runs/, so that any worker with flexbin can run it."""
    import cloudpickle

    modules = [sys.modules[name] for name in {task.__module__, "runs"} if name in sys.modules]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(partial(attempt, task))
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
