"""How a long command guards its output: checked first, checkpointed meanwhile, saved atomically."""

import argparse
import contextlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from flexbin.storage.atomic import check_writable
from flexbin.storage.checkpoint import Checkpoint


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


@contextlib.contextmanager
def filling(args: argparse.Namespace, command: str, names: Iterable[str]) -> Iterator[Any]:
    """The checkpoint of a command that writes these files in the folder `args.output`, within the block."""
    saved = Path(args.output, f"{command}.checkpoint").expanduser()
    # Files beside a checkpoint are those of a run that was killed as it wrote them.
    unfinished = args.resume and saved.exists()
    for name in names:
        check_writable(Path(args.output, name), overwrite=args.overwrite or unfinished)
    if not args.resume:
        check_writable(saved, overwrite=True).unlink(missing_ok=True)
    yield Checkpoint(saved, args.resume)
    saved.unlink(missing_ok=True)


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
