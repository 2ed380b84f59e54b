"""Finding the event files, leaving some out, and reading each event exactly once."""

import os
import re
from collections import defaultdict
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from flexbin.errors import FlexbinError
from flexbin.readers.releases import hdf, table_files
from flexbin.readers.releases.analysis_options import AnalysisOptions
from flexbin.readers.releases.binaries import Event
from flexbin.readers.releases.event_files import read_analysis
from flexbin.readers.releases.events import make_event
from flexbin.readers.releases.naming import event_name, listed, refuse_ambiguous, same_event, strings
from flexbin.storage.container import kind_of

_SUFFIXES = (*hdf.SUFFIXES, ".json", ".json.gz", ".csv", ".tsv", ".txt", ".dat", ".npy")
_PICKLES = (".pkl", ".pickle")


class EventSearch:
    """The `events` of a source, what was `left_out` and why, and the `warnings` about either."""

    def __init__(
        self, source: Any, choices: AnalysisOptions, exclude: Any, injections: Any, *, spins: tuple[str, ...]
    ) -> None:
        self.events: list[Event] = []
        self.left_out: dict[str, str] = {}
        self._choices = choices
        self._spins = spins
        self._patterns = strings("exclude", exclude)
        self._unmatched = set(self._patterns)
        self._dropped: set[str] = set()
        self._injections = existing(injections).resolve() if is_path(injections) else None

        sources = [source] if is_path(source) else source
        if isinstance(sources, list | tuple) and all(is_path(item) for item in sources):
            paths = [path for item in sources for path in self._files(existing(item))]
            paths = [path for path in paths if not self._excluded(event_name(path), path.name)]
            self._check_names([event_name(path) for path in paths])  # before the slow part
            for path in self._without_reweighted_twins(paths):
                self._read(path)
        else:
            self.events = table_files.read_events(source, None, self._excluded, spins=spins)
        self._check()
        names = [event.name for event in self.events]
        self.warnings = choices.finish(names)
        self.warnings += dict.fromkeys(warning for event in self.events for warning in event.warnings)
        if unread := [
            name
            for name, reason in self.left_out.items()
            if reason == "of another file type"
            and (re.search(r"GW\d{6}", name) or name.endswith(_PICKLES))
            and not any(same_event(event_name(Path(name)), event) for event in names)
        ]:
            self.warnings.append(
                f"{listed(unread)} may hold events, but went unread: subfolders, archives and pickles are "
                "not opened. Put the HDF5 or JSON files in the folder itself, and name other tables one by one."
            )

    def _files(self, path: Path) -> list[Path]:
        if not path.is_dir():
            return [path]
        files = []
        for item in sorted(item for item in path.iterdir() if not item.name.startswith(".")):
            if item.is_dir() or not item.name.lower().endswith(_SUFFIXES):
                if not self._excluded(item.name):
                    self.left_out[item.name] = "of another file type"
            elif existing(item).resolve() != self._injections and kind_of(item) is None:
                files.append(item)
        return files

    def _excluded(self, event: str, file: str | None = None) -> bool:
        matched = {
            pattern
            for pattern in self._patterns
            if same_event(pattern, event)
            or any(name == pattern or fnmatchcase(name, pattern) for name in (event, file) if name)
        }
        self._unmatched -= matched
        if matched:
            self.left_out[file or event] = "excluded"
            self._dropped.add(event)
        return bool(matched)

    def _without_reweighted_twins(self, paths: list[Path]) -> list[Path]:
        """A _cosmo file is a resampling of its _nocosmo twin, so it has nothing to add."""
        twins = {path.name.replace("nocosmo", "cosmo") for path in paths if "nocosmo" in path.name}
        self.left_out |= {path.name: "with a _nocosmo twin" for path in paths if path.name in twins}
        return [path for path in paths if path.name not in twins]

    def _read(self, path: Path) -> None:
        if path.suffix.lower() in _PICKLES:
            raise FlexbinError(f"{path} is a pickle, which could run code. Save the result as HDF5 or JSON.")
        name = event_name(path)
        analysis = read_analysis(path, partial(self._choices.label, name, path))
        if analysis is None:
            self.events += table_files.read_events(path, name, self._excluded, spins=self._spins)
        else:
            self.events.append(make_event(name, path, analysis, self._choices, spins=self._spins))

    def _check_names(self, kept: list[str]) -> None:
        refuse_ambiguous("--exclude", self._patterns, self._dropped)
        self._choices.check_names(kept)

    def _check(self) -> None:
        names = [event.name for event in self.events]
        self._check_names(names)
        if self._unmatched:
            raise FlexbinError(
                f"--exclude {listed(sorted(self._unmatched))} matches no event or file. "
                f"The events are: {listed(names)}."
            )
        if not names:
            others = f" Left out: {listed(self.left_out)}." if self.left_out else ""
            raise FlexbinError(f"There are no events. Give files ending in {', '.join(_SUFFIXES)}.{others}")
        _refuse_repeats(self.events)


def _refuse_repeats(events: list[Event]) -> None:
    """An event may come back under its other name, or as a copy of its file under any name."""
    seen: dict[str | bytes, Event] = {}
    by_day: dict[str, list[str]] = defaultdict(list)
    for event in events:
        masses = event.samples.mass_1_source
        keys: list[str | bytes] = [event.name]
        if np.unique(masses[:100]).size > 10:
            keys.append(masses[:100].tobytes())
        for key in (*keys, *(name for name in by_day[event.name[:8]] if same_event(name, event.name))):
            if key in seen:
                raise FlexbinError(
                    f"{seen[key].name} in {seen[key].record['file']} and {event.name} in "
                    f"{event.record['file']} are the same event, which would count twice. Leave one out "
                    "with --exclude FILE or, if they are different events, rename one."
                )
        seen |= dict.fromkeys(keys, event)
        if event.name.startswith("GW"):
            by_day[event.name[:8]].append(event.name)


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def existing(name: Any) -> Path:
    path = Path(name).expanduser()
    if not path.exists():
        raise FlexbinError(f"There is no file or folder {path}. Check the name.")
    return path
