"""A cached kernel follows every edit to what is compiled into it, and no other."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import flexbin

SOURCES = {
    "flexbin/constant.py": "STEP = 1",
    "flexbin/inner.py": "from flexbin.core.jit import inlined\nfrom .constant import STEP\n"
    "@inlined\ndef inner():\n    return 10 + STEP",
    "flexbin/unrelated.py": "VALUE = 1",
    "remap/__init__.py": "",
    "remap/outer.py": "from flexbin import inner\nfrom flexbin.core.jit import subroutine\n"
    "@subroutine\ndef outer():\n    return 100 + inner.inner()",
    "remap/top.py": "from flexbin.core.jit import kernel\nfrom remap.outer import outer\n"
    "@kernel\ndef top():\n    return outer()",
}
# Importing afresh stands for a new process, without loading numba again.
SCRIPT = """
import sys
from importlib import import_module
from pathlib import Path

def report():
    for name in [name for name in sys.modules if name.partition(".")[0] in ("flexbin", "remap")]:
        del sys.modules[name]
    top = import_module("remap.top").top
    print(top(), "cached" if top.stats.cache_hits else "compiled")

report()
for name in "flexbin/unrelated.py", "flexbin/constant.py", "flexbin/inner.py", "remap/outer.py":
    Path(name).write_text(Path(name).read_text().replace("1", "2"))
    report()
report()
"""


def test_an_edit_to_a_helper_or_constant_in_either_package_takes_effect(tmp_path):
    shutil.copytree(Path(flexbin.__file__).parent, tmp_path / "flexbin", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "remap").mkdir()
    for name, text in SOURCES.items():
        (tmp_path / name).write_text(text)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    done = subprocess.run(
        [sys.executable, "-B", "-c", SCRIPT], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    expected = ["111 compiled", "111 cached", "112 compiled", "122 compiled", "222 compiled", "222 cached"]
    assert done.stdout.splitlines() == expected, done.stderr
