"""Both commands, as a user runs them; interruption and resumption; what importing does."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path

import h5py
import matplotlib
import numpy as np
import pytest

import flexbin
import remap
from flexbin.cli.main import main as flexbin_main
from flexbin.storage import checkpoint
from flexbin.storage.atomic import check_writable
from oracles import QUICK, quick_fit
from remap.cli import main as remap_main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, gaussian_fit, gaussian_events):
    """Runs a command line in a folder that holds events.txt and fit.h5; gives (status, output, errors)."""
    monkeypatch.chdir(tmp_path)
    np.savetxt("events.txt", gaussian_events[:400], header="energy")
    gaussian_fit.save("fit.h5")

    def run(line):
        program, *arguments = line.split()
        try:
            status = {"flexbin": flexbin_main, "remap": remap_main}[program](arguments)
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def as_json(run, line):
    status, output, errors = run(f"{line} --json")
    assert status == 0, errors
    result = json.loads(output, parse_constant=pytest.fail)
    assert result["converged"] is True and isinstance(result["warnings"], list)
    return result


def test_fit_summary_plot_and_export(run, gaussian_events):
    fit = as_json(run, "flexbin fit events.txt -o out/rec.h5 --bounds -5e0 5 --draws 500 --seed 1")
    assert fit["n_events"] == 400 and fit["total_rate"]["low"] < 400 < fit["total_rate"]["high"]
    assert fit == as_json(run, "flexbin summary out/rec.h5")
    same = quick_fit(gaussian_events[:400], (-5, 5), draws=500)
    assert np.array_equal(flexbin.load("out/rec.h5").total_rate, same.total_rate)
    assert len(as_json(run, "flexbin plot out/rec.h5 -o out")["files"]) == len(list(Path("out").glob("*.png"))) == 4
    assert run("flexbin export out/rec.h5 --format csv -o rec.csv")[0] == 0
    assert Path("rec.csv").read_text().startswith("draw,energy_lower")


def test_remap_of_a_model_in_a_file(run):
    Path("mine.py").write_text(
        "import numpy as np\nprint('noise')\nbell = lambda x, m, s: np.exp(-((x - m) / s) ** 2 / 2)"
    )
    result = as_json(run, "remap run fit.h5 --model mine.py:bell --prior m=0 --prior s=log:0.1:3 --ess 200 -o post.h5")
    assert result["model"] == "bell" and result["parameters"]["m"]["high"] == 0
    assert result["parameters"]["s"]["median"] == pytest.approx(0.986, abs=0.01)
    assert result == as_json(run, "remap summary post.h5")
    Path("mine.py").unlink()
    assert len(as_json(run, "remap plot post.h5 -o figures")["files"]) == 2


def test_compare_and_check(run, monkeypatch):
    monkeypatch.setattr("remap.analysis.check._BETA_FITS", 3)
    models = "--model cauchy --model laplace --prior x0=0 --prior cauchy.gamma=0.1:2"
    result = as_json(run, f"remap compare fit.h5 {models} --check --replicates 120 --ess 100 --seed 1 -o report")
    assert [row["name"] for row in result["models"]] == ["laplace", "cauchy"]
    assert all(row["p_value"] < 0.01 and row["parameters"]["x0"]["high"] == 0 for row in result["models"])
    page = Path("report/report.html").read_text()
    assert page.count('src="data:image/png') == page.count("src=") == 5 and "Uniform(0.1, 2)" in page
    assert remap.load("report/posterior_1.h5").model == "laplace"
    assert as_json(run, "remap check fit.h5 --model uniform --replicates 50 -o check")["p_value"] == 1 / 51
    assert Path("check/residuals.png").exists()


@pytest.mark.parametrize(
    "line, message",
    [
        ("flexbin", "required"),
        ("flexbin fit nothing.csv -o a.h5", "nothing.csv"),
        ("flexbin fit events.txt -o a.h5 --column mass", "energy"),
        ("flexbin fit events.txt -o a.h5 --bounds 0 1", "outside"),
        ("flexbin fit events.txt -o a.h5 --draws many", "invalid int"),
        ("flexbin fit events.txt -o fit.h5", "--overwrite"),
        ("flexbin fit events.txt -o fit.h5 --resume", "changed"),
        ("flexbin fit events.txt -o events.txt/a.h5", "Cannot write"),
        ("flexbin fit events.txt -o .", "folder"),
        ("flexbin summary events.txt", "not an HDF5"),
        ("flexbin prepare nowhere -o a.h5", "nowhere"),
        ("remap run events.txt --bounds -5 5 --model gaussian -o a.h5", "--axis"),
        ("remap run fit.h5 --model bell -o a.h5", "Unknown model"),
        ("remap run fit.h5 --model gaussian --prior mu -o a.h5", "must look like"),
        ("remap run fit.h5 --model gaussian --method direct --bins 9 -o a.h5", "no option bins"),
        ("remap compare fit.h5 --model gaussian --prior a=0:1 -o a", "none of the models"),
        ("remap plot fit.h5 -o a", "not a posterior"),
    ],
)
def test_a_mistake_gives_one_line_and_loses_nothing(run, line, message):
    before = Path("fit.h5").read_bytes()
    status, output, errors = run(line)
    assert status != 0 and output == "" and errors.count("\n") == 1 and message in errors
    assert Path("fit.h5").read_bytes() == before and not Path("a.h5").exists()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_fit_resumes_to_the_same_result(run, stop, gaussian_events):
    line = "flexbin fit events.txt -o rec.h5 --bounds -5 5 --draws 4000 --quiet"
    # The child dawdles at each step, so that the signal is sure to find it running.
    script = (
        "import signal, sys, time; from flexbin.storage.checkpoint import Checkpoint;"
        "from flexbin.cli.main import main;"
        "offer = Checkpoint.offer; Checkpoint.offer = lambda *args: (offer(*args), time.sleep(0.1));"
        "signal.signal(signal.SIGINT, signal.default_int_handler); sys.exit(main())"
    )
    process = subprocess.Popen([sys.executable, "-c", script, *line.split()[1:]], stderr=subprocess.PIPE, text=True)
    while not Path("rec.h5.checkpoint").exists():
        assert process.poll() is None
        time.sleep(0.005)
    with h5py.File("rec.h5.checkpoint") as file:  # a reader does not hold the run up
        seed = json.loads(file.attrs["identity"])["seed"]
        process.send_signal(stop)
        errors = process.communicate()[1]
    assert process.returncode != 0 and "Traceback" not in errors and not Path("rec.h5").exists()

    assert "--resume" in run(line)[2]
    assert "changed (max_count)" in run(f"{line} --resume --max-count 900")[2]
    assert run(f"{line} --resume")[0] == 0 and not Path("rec.h5.checkpoint").exists()
    unbroken = quick_fit(gaussian_events[:400], (-5, 5), draws=4000, seed=seed)
    assert np.array_equal(flexbin.load("rec.h5")._draws.heights, unbroken._draws.heights)
    assert run(f"{line} --resume")[0] == 0  # as after a kill just past the save


def test_a_resumed_run_removes_what_a_kill_left_half_written(run):
    script = (
        "import sys; from flexbin.storage.atomic import replacing\n"
        "with replacing('rec.h5') as a, replacing('rec.h5.checkpoint') as b, replacing('other.h5') as c:\n"
        "    a.touch(); b.touch(); c.write_text('other'); print(flush=True); sys.stdin.read()"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        check_writable("rec.h5")
        assert len(list(Path().glob(".*.partial*"))) == 3  # their writer is alive
        writer.kill()
    assert run("flexbin fit events.txt -o rec.h5 --draws 100 --resume --quiet")[0] == 0
    assert [path.read_text() for path in Path().glob(".*.partial*")] == ["other"]


@pytest.mark.parametrize("program", ["flexbin", "remap"])
def test_version(run, program):
    assert run(f"{program} --version") == (0, f"{program} {version('flexbin')}\n", "")


def interrupt_at(monkeypatch, offer):
    """Stop a run just after its checkpoint number `offer`."""
    real, offers = checkpoint.Checkpoint.offer, iter(range(10**6))

    def stop(self, snapshot):
        now = next(offers) == offer
        self._due = 0 if now else np.inf
        real(self, snapshot)
        if now:
            raise KeyboardInterrupt

    monkeypatch.setattr(checkpoint.Checkpoint, "offer", stop)


@pytest.mark.parametrize("offer", [3, 299, 330])
def test_a_fit_with_errors_resumes_in_burn_in_between_rounds_and_after(monkeypatch, tmp_path, offer):
    catalogue = flexbin.Catalogue.from_samples(np.random.default_rng(1).normal(np.arange(6)[:, None], 1, (6, 30)))
    monkeypatch.setattr("flexbin.inference.chain.MAX_R_HAT", 0)  # forces a second round
    options = {"max_proposals": 1_100_000, "checkpoint": tmp_path / "state"}
    unbroken = quick_fit(catalogue, max_proposals=1_100_000)
    interrupt_at(monkeypatch, offer)
    with pytest.raises(KeyboardInterrupt):
        quick_fit(catalogue, **options)
    resumed = quick_fit(catalogue, resume=True, **options)
    assert np.array_equal(resumed._draws.heights, unbroken._draws.heights) and resumed.summary() == unbroken.summary()


@pytest.mark.parametrize("method, offer", [("flexible", 2), ("flexible", 40), ("counts", 30), ("unweighted", 0)])
def test_a_remap_resumes_to_the_same_result(gaussian_fit, monkeypatch, tmp_path, method, offer):
    options = {"draws": 120, "threads": 1, **QUICK}
    unbroken = remap.run(gaussian_fit, "gaussian", method, **options)
    options["checkpoint"] = tmp_path / "state"
    interrupt_at(monkeypatch, offer)
    with pytest.raises(KeyboardInterrupt):
        remap.run(gaussian_fit, "gaussian", method, **options)
    edited = remap.get_model("laplace", name="gaussian")
    with pytest.raises(flexbin.FlexbinError, match="model output"):
        remap.run(gaussian_fit, edited, method, resume=True, **options)
    resumed = remap.run(gaussian_fit, "gaussian", method, resume=True, **options | {"threads": 2})
    assert np.array_equal(resumed.samples["mu"], unbroken.samples["mu"]) and resumed.summary() == unbroken.summary()


def python(script, *arguments, **environment):
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True, env=os.environ | environment
    )
    assert done.returncode == 0, done.stderr
    return done


def test_imports_are_light_and_leave_global_state_alone(run):
    python("""
import sys
import flexbin.cli.main, remap.cli
assert "numpy" not in sys.modules
import pickle, random, matplotlib, numpy as np
state = lambda: pickle.dumps((dict(matplotlib.rcParams.copy()), np.random.get_state(), random.getstate(), dir(np)))
matplotlib.use("Agg"); np.random.random(); np.fft, np.ma, np.linalg
before = state()
fit = flexbin.load("fit.h5")
remap.run(fit, "uniform", ess=100, progress=False).save("post.h5"); remap.load("post.h5")
assert not {"eryn", "scipy.stats", "scipy.interpolate", "pandas"} & set(sys.modules)
flexbin.fit([1.0, 2.0], (0, 3), draws=10, progress=False)
assert "eryn" in sys.modules and not {"scipy.stats", "seaborn", "corner"} & set(sys.modules)
flexbin.plot, remap.plot
assert state() == before
import emcee.moves.kde, eryn.prior
assert emcee.moves.kde.gaussian_kde([0.0, 1.0], bw_method=1).n == 2  # both are whole without them
assert eryn.prior.log_uniform(1, 5).support()[0] == 1
from eryn.utils import PlotContainer
assert isinstance(PlotContainer, type)
""")


def test_compilation_is_announced_and_cached_or_does_without_a_cache(tmp_path):
    shutil.copytree(Path(flexbin.__file__).parent, tmp_path / "flexbin", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "flexbin/tiny.py").write_text("from flexbin.core.jit import kernel\n@kernel\ndef one():\n    return 1")
    # A file in a cache folder's place makes it unwritable, even for root.
    (tmp_path / "flexbin/__pycache__").touch()
    script = "import sys; sys.path.insert(0, sys.argv[1]); from flexbin.tiny import one; assert one() == 1"

    def notice(cache):
        return python(script, str(tmp_path), HOME=str(cache), XDG_CACHE_HOME=str(cache), NUMBA_CACHE_DIR="").stderr

    assert "cached for later" in notice(tmp_path / "home")
    assert notice(tmp_path / "home") == ""
    assert "NUMBA_CACHE_DIR" in notice(tmp_path / "flexbin/__pycache__")


def test_an_arviz_that_needs_a_writable_home_stops_nothing(run, gaussian_posterior):
    """corner imports ArviZ. Like this stand-in, its version 0.23 makes a folder when imported."""
    Path("arviz.py").write_text("import os\nos.makedirs(os.path.expanduser('~/.cache/arviz'), exist_ok=True)")
    gaussian_posterior.save("post.h5")
    script = """
import sys, flexbin, remap
flexbin.fit([1.0, 2.0], (0, 3), draws=10, progress=False).export("fit.nc", "arviz")
remap.plot.corner(remap.load("post.h5"))
assert "arviz" not in sys.modules
"""
    root = str(Path(flexbin.__file__).parents[1])
    python(script, HOME=os.devnull, MPLCONFIGDIR=matplotlib.get_cachedir(), PYTHONPATH=root)
    assert Path("fit.nc").exists()


def test_running_out_of_memory_is_named(run, monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr("flexbin.storage.container.reading", exhausted)
    assert run("flexbin summary fit.h5") == (1, "", "flexbin: error: out of memory\n")
