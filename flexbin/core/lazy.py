"""Deferred imports, so that `--help` and `import flexbin` load nothing heavy."""

import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any

from flexbin.errors import FlexbinError, MissingExtraError


def exports(package: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """Make a package's `__getattr__`. `homes` maps each name to its module, or to itself for a module."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = import_module(f"{package}.{homes[name]}")
        return module if homes[name] == name else getattr(module, name)

    return find


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module}, which could not be imported ({error}). "
            f'Install it from the flexbin checkout with: pip install ".[{extra}]"'
        ) from error
    except OSError as error:
        raise FlexbinError(
            f"Importing {module} failed ({error}). If it writes to your home folder, set HOME to a writable one."
        ) from error


@contextmanager
def postponing(module: str, function: str) -> Iterator[None]:
    """Within the block, `from module import function` gives a function that imports the module when it is called.

    If the module's package offers that name too, it gets the real one on first use.
    """
    if module in sys.modules:
        yield
        return
    stand_in = sys.modules[module] = ModuleType(module)

    def withdraw() -> None:
        if sys.modules.get(module) is stand_in:
            del sys.modules[module]

    def real(name: str) -> Any:
        if name.startswith("__"):  # the import machinery, asking whether this is a package
            raise AttributeError(name)
        withdraw()
        return getattr(import_module(module), name)

    def forward(*args: Any, **options: Any) -> Any:
        return real(function)(*args, **options)

    vars(stand_in).update({"__getattr__": real, function: forward})
    try:
        yield
    finally:
        withdraw()
        package, _, name = module.rpartition(".")
        if (offered := getattr(sys.modules.get(package), "__dict__", {})).get(function) is forward:
            del offered[function]
            offered["__getattr__"] = exports(package, {function: name, name: name})


def load_corner() -> ModuleType:
    """corner imports any installed ArviZ, for a feature that we never use.

    ArviZ 0.23 then announces its successor, and fails unless it can note the date in the home folder.
    """
    import matplotlib

    with matplotlib.rc_context(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            import_module("arviz")
        except ImportError:
            pass
        except OSError:
            sys.modules["arviz"] = None  # type: ignore[assignment]  # so that corner takes it to be absent
            try:
                return import_module("corner")
            finally:
                del sys.modules["arviz"]
        return import_module("corner")
