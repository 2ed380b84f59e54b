"""How a long command guards its output: checked first, checkpointed meanwhile, saved atomically."""

import argparse
import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from flexbin.io.atomic import check_writable
from flexbin.io.checkpoint import Checkpoint


class _AlreadyFinishedError(Exception):
    pass


class _Finished(Checkpoint):
    """Stands in for the checkpoint of a run that was killed just after it saved its result."""

    def __init__(self, path: Path, result: Any) -> None:
        super().__init__()
        self.path, self._saved = path, {}
        self._identity = result.settings | {"package versions": result.versions}

    def bind(self, settings: dict[str, Any]) -> None:
        super().bind(settings)
        raise _AlreadyFinishedError


def produce(args: argparse.Namespace, compute: Callable[[Any], Any], load: Callable[[Path], Any]) -> Any:
    """The result of `compute`, saved at `args.output`."""
    output = check_writable(args.output, overwrite=args.overwrite or args.resume)
    saved = output.with_name(f"{output.name}.checkpoint")
    if args.overwrite and not args.resume:
        saved.unlink(missing_ok=True)
    if not args.overwrite and output.exists() and output.stat().st_size:
        result = load(output)
        with contextlib.suppress(_AlreadyFinishedError):
            compute(_Finished(output, result))
    else:
        result = compute(Checkpoint(saved, args.resume))
        result.save(output, overwrite=args.overwrite)
    saved.unlink(missing_ok=True)
    return result
