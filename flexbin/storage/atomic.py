"""Writing that either finishes or leaves the old file as it was."""

import hashlib
import os
import secrets
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from flexbin.errors import FlexbinError

PathName = str | os.PathLike[str]

_in_use: set[Path] = set()  # the scratch files that this process is writing


def check_writable(path: PathName, *, overwrite: bool = False) -> Path:
    """Make the folder and prove that `path` can be written, so that no long run ends in a failed save.

    It also removes what a killed run left half-written of that file.
    """
    target = Path(path).expanduser()
    try:
        if target.exists() and not target.is_file():
            raise FlexbinError(f"{target} is a folder or a device. Give the name of a file to write.")
        if not overwrite and target.exists() and target.stat().st_size:
            raise FlexbinError(
                f"{target} already exists. Choose another name, or replace it with --overwrite "
                "(overwrite=True in Python)."
            )
        target.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=target.resolve().parent).close()
    except OSError as error:
        raise FlexbinError(f"Cannot write {target}: {error.strerror}. Choose another place.") from error
    _remove_abandoned(target.resolve())
    return target


@contextmanager
def replacing(path: PathName, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and move it into place once the block has succeeded."""
    target = check_writable(path, overwrite=overwrite).resolve()
    writer = f"{_tag(socket.gethostname())}-{os.getpid()}"
    scratch = target.with_name(f".{_tag(target.name)}-{writer}-{secrets.token_hex(4)}.partial{target.suffix}")
    _in_use.add(scratch)
    try:
        yield scratch
        with open(scratch, "rb+") as written:
            os.fsync(written.fileno())
        os.replace(scratch, target)
    except OSError as error:
        raise FlexbinError(f"Could not write {target}: {error}. Check the disk's free space.") from error
    finally:
        scratch.unlink(missing_ok=True)
        _in_use.discard(scratch)


def _tag(name: str) -> str:
    """Stands for a name, which may itself be as long as the file system allows."""
    return hashlib.sha256(os.fsencode(name)).hexdigest()[:12]


def _remove_abandoned(target: Path) -> None:
    """A scratch file from another host counts as abandoned, since a cluster resumes a job on any node."""
    for scratch in target.parent.glob(f".{_tag(target.name)}-*-*-*.partial*"):
        with suppress(OSError, ValueError):
            _, host, pid, _ = scratch.name.split("-", 3)
            if scratch not in _in_use and not (host == _tag(socket.gethostname()) and _runs_beside_us(int(pid))):
                scratch.unlink()


def _runs_beside_us(pid: int) -> bool:
    # A restarted container hands out the same pid. On Windows os.kill is no probe, and an open file is safe anyway.
    if pid == os.getpid() or os.name != "posix":
        return False
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return True
