"""Events' names, and the options that refer to events by name."""

import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from flexbin.core.labelled import labels_of
from flexbin.core.validation import choice
from flexbin.errors import FlexbinError

# The one event that shares its date with another that goes by the date alone.
_SECOND_OF_ITS_DAY = "GW190521_074359"


def event_name(path: Path) -> str:
    if match := re.search(r"GW\d{6}(?:_\d{6})?(?!\d)", path.name):
        return match[0]
    return Path(path.name.removesuffix(".gz")).stem.removesuffix("_result")


def same_event(one: str, other: str) -> bool:
    """GW150914 and GW150914_095045 are one event."""
    short, full = sorted((one, other), key=len)
    if short == full:
        return True
    return full != _SECOND_OF_ITS_DAY and full[:8] == short and bool(re.fullmatch(r"GW\d{6}_\d{6}", full))


def refuse_ambiguous(flag: str, names: Iterable[str], events: Collection[str]) -> None:
    """A date alone names an event only if no other shares it."""
    for name in names:
        candidates = sorted({event for event in events if len(event) > len(name) and same_event(name, event)})
        if len(candidates) > 1:
            raise FlexbinError(
                f"{flag} {name} is ambiguous: it could be {' or '.join(candidates)}. Give the full name."
            )


def listed(names: Iterable[str], limit: int = 8) -> str:
    every = list(names)
    return ", ".join(every[:limit]) + (f" and {len(every) - limit} more" if len(every) > limit else "")


def strings(name: str, given: Any) -> list[str]:
    """An option that takes one string or several."""
    items = [] if given is None else [given] if isinstance(given, str) else given
    if not isinstance(items, Collection) or not all(isinstance(item, str) for item in items):
        raise FlexbinError(f"{name} must be a string or a list of strings, not {given!r}.")
    return list(items)


class PerEvent:
    """An option given as VALUE for any event or as EVENT=VALUE for one, which notes what was used."""

    def __init__(self, name: str, given: Any, options: Collection[str] | None = None) -> None:
        self.name, self.flag = name, "--" + name.replace("_", "-")
        labels = labels_of(given)
        if isinstance(given, Mapping) or (labels is not None and labels.dtype.kind not in "iu"):
            given = [f"{event}={value}" for event, value in given.items()]
        self.general: list[str] = []
        self._particular: dict[str, str] = {}
        for item in dict.fromkeys(strings(name, given)):
            event, _, value = item.rpartition("=")
            if options is not None:
                choice(name, value, options)
            if event in self._particular or (not event and self.general and options is not None):
                raise FlexbinError(f"{self.flag} has two values for {event or 'every event'}. Give one.")
            if event:
                self._particular[event] = value
            else:
                self.general.append(value)
        self._unused = {*self._particular}

    def of(self, event: str) -> str | None:
        """The value given for this event by name."""
        names = [name for name in self._particular if same_event(name, event)]
        if len({self._particular[name] for name in names}) > 1:
            raise FlexbinError(f"{self.flag} has two values for {event}, as {' and as '.join(names)}. Give one.")
        self._unused -= {*names}
        return self._particular[names[0]] if names else None

    def check_clear(self, events: Collection[str]) -> None:
        refuse_ambiguous(self.flag, self._particular, events)

    def check_used(self, events: Iterable[str]) -> None:
        if self._unused:
            raise FlexbinError(
                f"{self.flag} names {listed(sorted(self._unused))}, but it applies to no such event. "
                f"The events are: {listed(events)}."
            )
