"""The progress of every long loop, on standard error: a bar on a terminal, and a few plain lines elsewhere."""

import sys
import threading
from time import monotonic
from typing import Self

from tqdm import tqdm

_FIRST_LINE = 5.0  # seconds; the wait then doubles
_LONGEST_WAIT = 900.0


class Progress:
    """Counts `n` of `total`. Set `total` once, or leave it None if the length is not known beforehand."""

    def __init__(self, show: bool, label: str, unit: str) -> None:
        self.n = 0
        self.total: int | None = None
        self._label, self._unit, self._remark = label, unit, ""
        self._show = show and sys.stderr is not None
        self._terminal = self._show and sys.stderr.isatty()
        self._bar: tqdm | None = None
        self._lock = threading.Lock()
        self._began = monotonic()
        self._due = _FIRST_LINE

    def update(self, count: int = 1) -> None:
        with self._lock:
            self.n += count
            if self._terminal:
                if self._bar is None:
                    style = {"mininterval": 0.5, "dynamic_ncols": True, "postfix": self._remark}
                    self._bar = tqdm(desc=self._label, total=self.total, unit=self._unit, **style)
                self._bar.update(self.n - self._bar.n)
            elif self._show and (elapsed := monotonic() - self._began) >= self._due:
                self._due = elapsed + min(elapsed, _LONGEST_WAIT)
                self._print_line()

    def set_postfix_str(self, text: str, refresh: bool = True) -> None:
        self._remark = text
        if self._bar is not None:
            self._bar.set_postfix_str(text, refresh)

    def _print_line(self) -> None:
        count = f"{self.n:,}" if self.total is None else f"{self.n:,} of {self.total:,}"
        line = f"{self._label}: {count} {self._unit}s in {monotonic() - self._began:.0f} s"
        print(f"{line}, {self._remark}" if self._remark else line, file=sys.stderr, flush=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type | None, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
        elif self._show and failure is None:
            self._print_line()


def progress_bar(show: bool, label: str, unit: str) -> Progress:
    return Progress(show, label, unit)
