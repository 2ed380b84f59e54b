"""The notebooks run from top to bottom, and are stored small, clean and with their pictures."""

import json
import sys
from pathlib import Path

import pytest

NOTEBOOKS = sorted(Path(__file__).parents[1].glob("notebooks/*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def outputs(notebook):
    return [output for cell in notebook["cells"] for output in cell.get("outputs", [])]


def pictures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


@each_notebook
def test_notebook_is_stored_clean(path):
    stored = json.loads(path.read_bytes())
    assert path.stat().st_size < 300_000
    assert pictures(stored) > 0
    assert not [output for output in outputs(stored) if output.get("name") == "stderr" or "traceback" in output]


@each_notebook
@pytest.mark.slow
def test_notebook_runs(path, tmp_path, monkeypatch):
    import nbclient  # not at the top: the peers' environment collects this file without it
    import nbformat

    # The user's own python3 kernel may belong to another environment.
    kernel = tmp_path / "kernels" / "under-test" / "kernel.json"
    kernel.parent.mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    kernel.write_text(json.dumps({"argv": command, "display_name": "Under test", "language": "python"}))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)

    notebook = nbformat.read(path, as_version=4)
    stored = pictures(notebook)
    nbclient.execute(notebook, cwd=str(tmp_path), kernel_name="under-test", timeout=600)
    assert pictures(notebook) == stored
