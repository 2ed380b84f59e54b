"""Writing that either finishes or leaves the old file as it was."""

import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from flexbin.errors import FlexbinError

PathName = str | os.PathLike[str]


def check_writable(path: PathName, *, overwrite: bool = False) -> Path:
    """Make the folder and prove that `path` can be written, so that no long run ends in a failed save."""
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
    return target


@contextmanager
def replacing(path: PathName, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and move it into place once the block has succeeded."""
    target = check_writable(path, overwrite=overwrite).resolve()
    scratch = target.with_name(f".{secrets.token_hex(6)}.partial{target.suffix}")
    try:
        yield scratch
        with open(scratch, "rb+") as written:
            os.fsync(written.fileno())
        os.replace(scratch, target)
    except OSError as error:
        raise FlexbinError(f"Could not write {target}: {error}. Check the disk's free space.") from error
    finally:
        scratch.unlink(missing_ok=True)
