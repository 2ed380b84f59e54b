"""A postponed import happens when it is needed, and leaves nothing behind."""

import sys

import pytest

from flexbin.core.lazy import postponing


@pytest.fixture(autouse=True)
def slow(tmp_path, monkeypatch):
    (tmp_path / "slow.py").write_text("VALUE = 3\ndef double(x):\n    return 2 * x")
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("slow", None)


def test_the_module_is_imported_when_the_function_is_called():
    with postponing("slow", "double"):
        from slow import double
    assert "slow" not in sys.modules
    assert double(x=2) == 4 and sys.modules["slow"].VALUE == 3


def test_any_other_name_brings_the_real_module_at_once():
    with postponing("slow", "double"):
        from slow import VALUE
    assert VALUE == 3 and sys.modules["slow"].__file__
