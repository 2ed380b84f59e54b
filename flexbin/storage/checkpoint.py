"""The state of a run in progress, saved so that a resumed run ends exactly as an unbroken one would."""

import hashlib
import json
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from flexbin.core.validation import Array, seed_or_random
from flexbin.errors import FlexbinError
from flexbin.storage import container
from flexbin.storage.atomic import PathName, check_writable

INTERVAL = 1.0  # seconds, at least, between saves
_WITHIN = ":"  # joins a stage's name to the keys of its state


def digest(arrays: Iterable[Array | None]) -> str:
    """A fingerprint of some data."""
    hasher = hashlib.sha256()
    for array in arrays:
        hasher.update(str(() if array is None else array.shape).encode())
        if array is not None:
            hasher.update(np.ascontiguousarray(array, dtype=float).reshape(-1).data)
    return hasher.hexdigest()


class Checkpoint:
    """One run's checkpoint file. With `path` None nothing is saved."""

    def __init__(self, path: PathName | None = None, resume: bool = False) -> None:
        if resume and path is None:
            raise FlexbinError("resume=True needs the checkpoint= file to resume from.")
        self.path = None if path is None else check_writable(path, overwrite=True)
        self._identity: dict[str, Any] = {}
        self._saved: dict[str, Any] | None = None
        self._snapshot: Callable[[], dict[str, Any]] | None = None
        self._stage: _Stage | None = None
        self._due = time.monotonic() + INTERVAL
        if self.path is None or not self.path.exists():
            return
        if not resume:
            raise FlexbinError(
                f"{self.path} holds an interrupted run. Carry on with --resume (resume=True in Python), "
                "or delete it to start again."
            )
        with container.reading(self.path, "checkpoint") as file:
            self._identity = container.get_json(file, "identity")
            self._saved = container.get_json(file, "state") | {name: file[name][()] for name in file}

    @classmethod
    def open(cls, path: "PathName | Checkpoint | None", resume: bool) -> "Checkpoint":
        """The commands pass in a checkpoint of their own making."""
        return path if isinstance(path, Checkpoint) else cls(path, resume)

    def seed(self, seed: int | None) -> int:
        """The seed to run with. A run that was given none resumes with the one it drew."""
        return seed_or_random(self._identity.get("seed") if seed is None else seed)

    def bind(self, settings: dict[str, Any]) -> None:
        """Say which run this is, and refuse a checkpoint from another."""
        identity = json.loads(container.as_json(settings | {"package versions": container.package_versions()}))
        changed = [name for name in identity | self._identity if identity.get(name) != self._identity.get(name)]
        if self._saved is not None and changed:
            raise FlexbinError(
                f"Cannot resume from {self.path}: the data or settings changed ({', '.join(changed)}). "
                "Repeat the original command, or delete that file to start again."
            )
        self._identity = identity

    def load(self) -> dict[str, Any] | None:
        """The saved state, or None if the run starts from the beginning."""
        return {key: value for key, value in (self._saved or {}).items() if _WITHIN not in key} or None

    def stage(self, name: str) -> "Checkpoint":
        """A checkpoint for the next step of the run, in the same file. What went before is kept as it ended."""
        if self.path is None:
            return Checkpoint()
        self._saved, self._snapshot = self._state(), None
        self._stage = _Stage(self, name)
        return self._stage

    def offer(self, snapshot: Callable[[], dict[str, Any]]) -> None:
        """Save `snapshot()` if a save is due. Its values are arrays, or data that JSON can hold."""
        if self.path is None:
            return
        self._snapshot = snapshot
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        """Save whatever was last offered, due or not."""
        if self.path is None:
            return
        began, state = time.monotonic(), self._state()
        arrays = {name: state.pop(name) for name in list(state) if isinstance(state[name], np.ndarray)}
        with container.writing(self.path, "checkpoint", overwrite=True) as file:
            container.put_json(file, identity=self._identity, state=state)
            for name, array in arrays.items():
                file.create_dataset(name, data=array, fletcher32=array.size > 0)
        # A large state or a slow disk must not take more than a twentieth of the run.
        self._due = time.monotonic() + max(INTERVAL, 20 * (time.monotonic() - began))

    def _state(self) -> dict[str, Any]:
        state = (self._saved or {}) | ({} if self._snapshot is None else self._snapshot())
        if self._stage is not None:
            state |= {self._stage.prefix + key: value for key, value in self._stage._state().items()}
            state[self._stage.prefix] = self._stage._identity
        return state


class _Stage(Checkpoint):
    """Its keys in the parent's state begin with `prefix`, and the bare prefix holds its identity."""

    def __init__(self, parent: Checkpoint, name: str) -> None:
        super().__init__()
        self.path, self.prefix, self._parent = parent.path, name + _WITHIN, parent
        saved = parent._saved or {}
        own = {key.removeprefix(self.prefix): value for key, value in saved.items() if key.startswith(self.prefix)}
        self._identity = own.pop("", {})
        self._saved = own or None

    def offer(self, snapshot: Callable[[], dict[str, Any]]) -> None:
        self._snapshot = snapshot
        self._parent.offer(dict)  # the parent has nothing new of its own
