"""What a call or a command costs."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

QUIET: dict[str, Any] = {"seed": 1, "progress": False}


def timed(work: Callable[[], Any], clock: Callable[[], float] = time.perf_counter) -> tuple[Any, float]:
    began = clock()
    return work(), clock() - began


def cpu_timed(work: Callable[[], Any]) -> tuple[Any, float]:
    return timed(work, time.process_time)


def per_call(function: Callable[[], Any]) -> float:
    """The median over about three seconds of calls, after one to warm up."""
    function()
    times = [timed(function)[1]]
    while len(times) < 3 or sum(times) < 3:
        times.append(timed(function)[1])
    return float(np.median(times))


class Cost(NamedTuple):
    wall: float
    cpu: float
    peak: float  # GB


def run_command(folder: str, line: str, **environment: str) -> tuple[Cost, str]:
    """What a command costs, and its output. A child inherits its parent's peak, so a small one starts it."""
    program, *arguments = line.split()
    launcher = (
        "import resource, subprocess, sys, time; began = time.perf_counter(); subprocess.run(sys.argv[1:], check=True);"
        "used = resource.getrusage(resource.RUSAGE_CHILDREN);"
        "print(time.perf_counter() - began, used.ru_utime + used.ru_stime, used.ru_maxrss)"
    )
    command = [sys.executable, "-c", launcher, str(Path(sys.executable).with_name(program)), *arguments]
    done = subprocess.run(command, cwd=folder, env=os.environ | environment, capture_output=True, text=True, check=True)
    output, _, last = done.stdout.rstrip().rpartition("\n")
    wall, cpu, peak = map(float, last.split())
    return Cost(wall, cpu, peak / (1e9 if sys.platform == "darwin" else 1e6)), output
