"""The campaign runner, on a task that costs nothing."""

import argparse
import json
import os
import random
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from runs.common import campaign


def task(folder, index):
    """Logs each start in `folder`, where a file such as "raise-3" tells data set 3 how to misbehave."""
    folder = Path(folder)
    with (folder / "starts").open("a") as log:
        log.write(f"{index} {os.getpid()}\n")
    if (folder / f"raise-{index}").exists():
        raise ValueError("a bad set")
    if (folder / f"die-{index}").exists():
        os._exit(1)
    if (folder / f"die-once-{index}").exists():
        (folder / f"die-once-{index}").unlink()
        os._exit(1)
    while (folder / f"hang-{index}").exists():
        time.sleep(0.02)
    return {"analyses": {"draw": {"converged": index != 1, "value": random.Random(index).random()}}}


def run(folder, count, *options, results="rows.jsonl"):
    parser = argparse.ArgumentParser()
    campaign.add_options(parser, folder / results)
    return campaign.run(task, [(str(folder), i) for i in range(count)], parser.parse_args(["--workers=1", *options]))


def starts(folder):
    """(data set, process) for every start."""
    log = folder / "starts"
    return [tuple(map(int, line.split())) for line in log.read_text().splitlines()] if log.exists() else []


def written(folder):
    """The data set of each line of the file, so that a repeat would show."""
    return sorted(json.loads(line)["key"][1] for line in (folder / "rows.jsonl").read_text().splitlines())


def values(rows):
    return [row["analyses"]["draw"]["value"] if "analyses" in row else None for row in rows]


def expected(count, failed=None):
    return [None if i == failed else random.Random(i).random() for i in range(count)]


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_second_run_does_only_what_is_missing(tmp_path):
    first = run(tmp_path, 3)
    second = run(tmp_path, 5)
    assert second[:3] == first and values(second) == expected(5)
    assert sorted(index for index, _ in starts(tmp_path)) == written(tmp_path) == [0, 1, 2, 3, 4]
    assert run(tmp_path, 2) == first[:2]


def test_a_cut_last_line_is_run_again(tmp_path):
    run(tmp_path, 3)
    path = tmp_path / "rows.jsonl"
    cut = path.read_bytes()[:-20]
    path.write_bytes(cut)
    assert len(run(tmp_path, 3, "--plot-only")) == 2 and path.read_bytes() == cut
    assert values(run(tmp_path, 3)) == expected(3)
    assert written(tmp_path) == [0, 1, 2] and len(starts(tmp_path)) == 4


def test_a_failing_set_is_counted_and_rerun_only_on_request(tmp_path):
    (tmp_path / "raise-2").touch()
    rows = run(tmp_path, 4)
    assert values(rows) == expected(4, failed=2) and rows[2]["error"] == "ValueError: a bad set"
    assert campaign.tally(rows).startswith("4 data sets: 1 with a failure, 1 with an unconverged")
    (tmp_path / "raise-2").unlink()
    assert run(tmp_path, 4) == rows
    assert values(run(tmp_path, 4, "--retry-failed")) == expected(4)
    assert len(starts(tmp_path)) == 5


def test_a_local_worker_that_dies_costs_no_other_set(tmp_path):
    (tmp_path / "die-once-0").touch()
    (tmp_path / "die-1").touch()
    rows = run(tmp_path, 4, "--workers=2")
    assert values(rows) == expected(4, failed=1) and written(tmp_path) == [0, 1, 2, 3]
    assert "worker died" in rows[1]["error"]


@pytest.fixture
def cluster(tmp_path, allowed_failures):
    """(address, a function that adds a worker). The processes cannot import runs/ or this file."""
    pytest.importorskip("distributed")
    (tmp_path / "runs.py").write_text("raise ImportError")  # hides the one that an editable install exposes
    processes, card = [], tmp_path / "scheduler.json"
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment["DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES"] = str(allowed_failures)

    def start(program, *options):
        local = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0", f"--scheduler-file={card}"]
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *local, *options]
        processes.append(subprocess.Popen(command, cwd=tmp_path, env=environment))
        return processes[-1]

    try:
        start("scheduler", "--port=0")
        wait_for(lambda: card.exists() and card.read_text().rstrip().endswith("\n}"))
        yield (
            json.loads(card.read_text())["address"],
            lambda: start("worker", "--nthreads=1", "--no-nanny", f"--local-directory={tmp_path}"),
        )
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture
def background():
    pool = ThreadPoolExecutor(1)
    yield pool.submit
    pool.shutdown(wait=False)


@pytest.mark.parametrize("allowed_failures", [3])  # Dask's default
def test_dask_with_a_killed_worker_and_late_ones_gives_the_local_rows(tmp_path, cluster, background):
    address, add_worker = cluster
    (tmp_path / "raise-6").touch()
    (tmp_path / "hang-4").touch()
    running = background(run, tmp_path, 10, "--scheduler", address)
    first = add_worker()
    wait_for(lambda: (4, first.pid) in starts(tmp_path))
    first.kill()
    first.wait()
    (tmp_path / "hang-4").unlink()
    late = add_worker()
    remote = running.result(timeout=120)

    assert [pid for index, pid in starts(tmp_path) if index == 4] == [first.pid, late.pid]
    assert written(tmp_path) == list(range(10)) and values(remote) == expected(10, failed=6)
    local = run(tmp_path, 10, results="local.jsonl")
    assert [row | {"cpu_seconds": 0} for row in remote] == [row | {"cpu_seconds": 0} for row in local]


@pytest.mark.parametrize("allowed_failures", [0])  # so that Dask blames the set queued behind it too
def test_a_set_that_kills_dask_workers_is_the_only_one_blamed(tmp_path, cluster, background):
    address, add_worker = cluster
    (tmp_path / "die-0").touch()
    running = background(run, tmp_path, 3, "--scheduler", address)
    while not running.done():
        worker = add_worker()
        wait_for(lambda worker=worker: running.done() or worker.poll() is not None)
    rows = running.result()
    assert values(rows) == expected(3, failed=0) and "worker died" in rows[0]["error"]
    assert written(tmp_path) == [0, 1, 2]


def test_failed_sets_count_against_coverage_and_width():
    from runs.common.rows import coverage, relative_width, trouble  # here, to spare every spawned worker SciPy

    def row(rank, width, converged=True):
        counts = {"converged": converged, "rank": [rank], "width": [width]}
        return {"analyses": {"counts": counts, "direct": {"converged": True, "width": [2.0]}}}

    refused = {"analyses": {"counts": {"error": "refused"}, "direct": {"converged": True, "width": [2.0]}}}
    rows = [row(0.05, 2.0), row(0.95, 3.0, converged=False), row(0.96, 5.0), refused, {"error": "died"}]
    assert coverage(rows, "counts", 0) == 2 / 5
    assert relative_width(rows, "counts", 0) == 2.5
    assert trouble(rows, "counts", "direct") == "2 failed, 1 unconverged"
