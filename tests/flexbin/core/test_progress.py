"""What a long run shows meanwhile, and how the demo ends."""

import io
import re
import runpy
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import flexbin
import remap
from flexbin.core import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_log_file_gets_a_few_plain_lines(monkeypatch, capsys):
    with progress.progress_bar(True, "work", "step") as bar:
        start, bar.total = progress.monotonic(), 3600
        for second in range(3600):
            monkeypatch.setattr(progress, "monotonic", lambda second=second: start + second + 1)
            bar.update()
        bar.set_postfix_str("fine")
    lines = capsys.readouterr().err.split("\n")
    assert 5 < len(lines) < 15 and lines[0] == "work: 5 of 3,600 steps in 5 s"
    assert lines[-2:] == ["work: 3,600 of 3,600 steps in 3600 s, fine", ""]


def test_a_remap_logs_without_control_characters_or_not_at_all(gaussian_fit, capsys):
    remap.run(gaussian_fit, "uniform", draws=20, ess=100, seed=1, threads=1)
    errors = capsys.readouterr().err
    assert "effective samples, 100 needed\n" in errors and "\r" not in errors
    remap.run(gaussian_fit, "uniform", draws=20, ess=100, seed=1, threads=1, progress=False)
    assert capsys.readouterr().err == ""


def test_no_bar_changes_its_total(gaussian_fit, monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr("flexbin.inference.chain.MAX_R_HAT", 0)  # forces a second round
    flexbin.fit(np.arange(6.0), draws=10, max_proposals=1_100_000, seed=1, threads=1)
    remap.run(gaussian_fit, "gaussian", draws=20, ess=2000, seed=1, threads=1)
    totals = [set(re.findall(r"\d+/(\d+) \[", bar)) for bar in terminal.getvalue().split("\n")[:-1]]
    assert totals == [{"300"}, {"156"}, set()]


@pytest.mark.slow
def test_the_demo_has_nothing_to_warn_of(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("error", flexbin.FlexbinWarning)
        demo = runpy.run_path(str(Path(__file__).parents[3] / "runs/examples/demo.py"))
    plt.close("all")
    posterior = remap.load("output/demo/posterior.h5")
    assert posterior.converged and posterior.warnings == ()
    for name, truth in demo["TRUTH"].items():
        assert posterior.samples[name].min() < truth < posterior.samples[name].max()
