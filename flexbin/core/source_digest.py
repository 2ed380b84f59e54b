"""A fingerprint of all the source that can be compiled into a module's kernels.

That is the module and whatever of ours it imports, directly or not: helpers, constants and named tuples alike.
So a module of kernels that imports little is seldom recompiled.
"""

import ast
import hashlib
import sys
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import NamedTuple

_PACKAGES = ("flexbin", "remap")


class _Source(NamedTuple):
    digest: bytes
    imports: list[str]  # dotted names, of which some are modules


_noted: dict[str, _Source | None] = {}


def note_source(module: str) -> None:
    """Read a module as it is imported, so that a later edit is not mistaken for the code in memory."""
    _noted[module] = _read(module)


def source_digest(module: str) -> str:
    note_source(module)
    found: dict[str, _Source | None] = {}
    waiting = [module]
    while waiting:
        if (name := waiting.pop()) not in found:
            if name not in _noted:
                note_source(name)
            source = found[name] = _noted[name]
            waiting += source.imports if source else []
    return hashlib.sha256(b"".join(sorted(source.digest for source in found.values() if source))).hexdigest()


def _read(module: str) -> _Source | None:
    top, *rest = module.split(".")
    if top not in _PACKAGES or top not in sys.modules:
        return None
    stem = Path(sys.modules[top].__path__[0], *rest)
    for path, package in (stem / "__init__.py", module), (stem.with_suffix(".py"), module.rpartition(".")[0]):
        if path.is_file():
            return _scan(path.read_bytes(), package)
    return None


@cache
def _scan(text: bytes, package: str) -> _Source:
    names = []
    # A kernel sees only its module's globals, so imports within functions do not count.
    for node in ast.parse(text).body:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            names += [origin, *(f"{origin}.{alias.name}" for alias in node.names)]
    return _Source(hashlib.sha256(text).digest(), names)
