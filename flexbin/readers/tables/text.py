"""Delimited text files."""

import csv
import io
import re
import zlib
from array import array
from collections.abc import Iterable, Iterator
from gzip import BadGzipFile
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pandas as pd

from flexbin.core.labelled import tidy_label
from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.readers.tables.astropy_header import declared_units
from flexbin.readers.tables.decoding import ENCODING_OPTION, legacy_encoding, open_text, unicode_encoding
from flexbin.readers.tables.delimiters import find_layout
from flexbin.readers.tables.layout import TextLayout
from flexbin.readers.tables.notation import Notation, decimal_mark, is_number
from flexbin.readers.tables.plain_rows import SEPARATOR, plain_block, plain_column, plain_floats
from flexbin.readers.tables.rows import DELIMITER_OPTION, WHITESPACE, delimiter_from, is_comment, is_rule, split_rows
from flexbin.readers.tables.table import SAMPLE_ROWS, Table

BLOCK_ROWS = 100_000
_SUMMARY = re.compile(r"((grand|sub) ?)?(totals?|sum|mean|average|median):?", re.IGNORECASE)


def read_text(path: Path, encoding: str | None, delimiter: str | None, decimal: str | None) -> Table:
    delimiter = None if delimiter is None else delimiter_from(delimiter)
    try:
        detected = unicode_encoding(path)
        try:
            return _read(path, encoding or detected, delimiter, decimal)
        except UnicodeError:
            if encoding is not None or detected != "utf-8":
                raise
        guess = legacy_encoding(path)
        table = _read(path, guess, delimiter, decimal)
    except UnicodeError as error:
        raise FlexbinError(f"Cannot decode {path} ({error}). Set {ENCODING_OPTION}.") from error
    except (EOFError, BadGzipFile, zlib.error) as error:
        raise FlexbinError(f"{path} is truncated or damaged ({error}). Copy it again.") from error
    table.warnings.append(f"{path} is not UTF-8 and was read as {guess}. If names look wrong, set {ENCODING_OPTION}.")
    return table


def _read(path: Path, encoding: str, delimiter: str | None, decimal: str | None) -> Table:
    with open_text(path, encoding) as stream:
        return TextTable(str(path), *laid_out(stream, str(path), delimiter, decimal), decimal)


def laid_out(
    stream: Iterator[str], origin: str, delimiter: str | None, decimal: str | None
) -> tuple[TextLayout, Iterator[str]]:
    """The layout, and the lines from the first row on."""
    opening: list[str] = []
    rows = 0
    for line in stream:
        opening.append(line.lstrip("\ufeff"))
        rows += bool(line.strip()) and not line.startswith("#")
        if rows == SAMPLE_ROWS:
            break
    layout = find_layout(opening, origin, delimiter, decimal)
    if opening[0].startswith("# %ECSV"):
        layout.units = declared_units("".join(line[2:] for line in opening if line.startswith("#")))
    # Rows that are commented out straight below the header must be counted like any others.
    first = layout.start
    while layout.header and first - 1 > layout.header and (is_comment(line := opening[first - 2]) or not line.strip()):
        first -= 1
        if line.strip():
            layout.start = first
    return layout, chain(opening[layout.start - 1 :], stream)


class TextTable(Table):
    """Rows kept as blocks of text, so that labels stay as written and unused columns cost no parsing.

    The rows are checked here and not by pandas, which pads short ones and forgets their line numbers.
    """

    def __init__(self, origin: str, layout: TextLayout, lines: Iterable[str], decimal: str | None) -> None:
        self.origin = origin
        self._layout = layout
        self._decimal = decimal
        self._lines = array("I")
        self._layout_warnings = [f"{origin}: {warning}" for warning in layout.warnings]
        self._blocks = list(self._stored(iter(lines)))
        opening = self._blocks[0].split(b"\n", SAMPLE_ROWS)[:SAMPLE_ROWS] if self._blocks else []
        self._opening = [row.decode().split(SEPARATOR) for row in opening]
        if len(self) > 2:
            self._refuse_summary(self._blocks[-1].rpartition(b"\n")[2].decode().split(SEPARATOR))
        # Trailing delimiters and Markdown's outer bars leave columns with neither name nor content.
        self._positions = [
            i for i, name in enumerate(layout.names) if name or any(row[i].strip() for row in self._opening)
        ] or [0]
        super().__init__(origin, [layout.names[i] for i in self._positions])
        self.warnings += self._layout_warnings
        self.declare(layout.units)

    def __len__(self) -> int:
        return len(self._lines)

    def place(self, row: int) -> str:
        return f"line {self._lines[row]}"

    def _stored(self, lines: Iterator[str]) -> Iterator[bytes]:
        """Blocks of rows: in bulk while they are plain, and from then on line by line."""
        layout, number = self._layout, self._layout.start
        while block := list(islice(lines, BLOCK_ROWS)):
            if (plain := plain_block(block, layout.delimiter, len(layout.names))) is None:
                break
            self._lines.frombytes(np.arange(number, number + len(block), dtype=np.uintc).tobytes())
            number += len(block)
            yield plain
        rows = self._checked_rows(chain(block, lines), number)
        while block := list(islice(rows, BLOCK_ROWS)):
            self._refuse_control_characters(text := "\n".join(block), block)
            yield text.encode()

    def _checked_rows(self, lines: Iterable[str], first_line: int) -> Iterator[str]:
        names, delimiter = self._layout.names, self._layout.delimiter
        width = len(names)
        least = max((i for i, name in enumerate(names, 1) if name), default=width)
        skipped = []
        for number, line, cells in split_rows(lines, delimiter, self.origin, first_line):
            if not line.strip(' \t,;|+:=`-\xa0"') or not cells:
                is_blank = not "".join(cells).strip() and (width > 1 or not cells or '"' not in line)
                if is_blank or is_rule(line):
                    if self._could_be_row(line, cells):
                        skipped.append((number, not cells and is_comment(line)))
                    continue
            if len(cells) != width:
                if len(cells) < least or "".join(cells[width:]).strip():
                    raise FlexbinError(
                        f"{self.origin}, line {number}: {line[:60]!r} has {len(cells)} cell(s) where the "
                        f"table has {width}. Correct it, put # before it if it is a note, or set "
                        f"{DELIMITER_OPTION}."
                    )
                cells = (cells + [""] * width)[:width]
            self._lines.append(number)
            yield SEPARATOR.join(cells)
        if counted := [n for n, is_commented in skipped if self._lines and (is_commented or n < self._lines[-1])]:
            self._layout_warnings.append(
                f"{self.origin}: skipped {len(counted):,} empty or commented-out row(s) among the data, the "
                f"first on line {counted[0]}. If they stand for events, those are not counted."
            )

    def _could_be_row(self, line: str, cells: list[str]) -> bool:
        """Whether a skipped line might have been a row with its values missing or commented out."""
        delimiter = self._layout.delimiter
        if "#" in line:
            cells = line.lstrip("# ").split(None if delimiter == WHITESPACE else delimiter)
            is_summary = any(_SUMMARY.fullmatch(cell.strip()) for cell in cells)
            return len(cells) == len(self._layout.names) and any(map(is_number, cells)) and not is_summary
        return max(len(cells), 1) == len(self._layout.names)

    def _refuse_control_characters(self, text: str, block: list[str]) -> None:
        """pandas would cut a cell short at a NUL, as left in a file by a crash."""
        separators = len(self._layout.names) - 1
        if "\0" in text or text.count(SEPARATOR) != separators * len(block):
            row = next(i for i, r in enumerate(block) if "\0" in r or r.count(SEPARATOR) != separators)
            raise FlexbinError(
                f"{self.origin}, {self.place(len(self) - len(block) + row)} holds binary data. The file is "
                f"damaged, or needs {ENCODING_OPTION}."
            )

    def _refuse_summary(self, last: list[str]) -> None:
        for i, cell in enumerate(last):
            if _SUMMARY.fullmatch(cell.strip()) and all(row[i] != cell for row in self._opening[:-1]):
                raise FlexbinError(
                    f"{self.origin}, {self.place(len(self) - 1)}: the row {cell.strip()!r} looks like a "
                    "summary of the others. Remove it or put # before it; if it is data, rename it."
                )

    def _cells(self, block: bytes, index: int) -> Array:
        """One column's text."""
        # The closing separator keeps a row of one empty cell from looking like no row.
        frame = pd.read_csv(
            io.BytesIO(block.replace(b"\n", b"\x1f\n") + b"\x1f\n"),
            sep=SEPARATOR,
            header=None,
            usecols=[self._positions[index]],
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            quoting=csv.QUOTE_NONE,
        )
        return frame.iloc[:, 0].to_numpy()

    def _numbers(self, index: int) -> Array:
        notation = self._notation(index)
        values = np.empty(len(self))
        for start, block in zip(range(0, len(self), BLOCK_ROWS), self._blocks, strict=True):
            own = values[start : start + BLOCK_ROWS]
            found = plain_column(block, self._positions[index], own.size) if notation.mark == "." else None
            if found is None:
                found = plain_floats(cells := self._cells(block, index), notation.mark)
            own[:] = self._parse(cells, index, start, notation) if found is None else found
        return values

    def _notation(self, index: int) -> Notation:
        if self._decimal is not None:
            return Notation(self._decimal, stated=True)
        if mark := decimal_mark(self._sample(index)):
            return Notation(mark)
        mark = decimal_mark(chain.from_iterable(self._opening))
        # Semicolons come from places where 1.234 may be a thousand and more.
        return Notation(mark or (None if self._layout.delimiter == ";" else "."))

    def _labels(self, index: int) -> Array:
        blocks = [np.empty(0, dtype=object)]
        for block in self._blocks:
            codes, distinct = pd.factorize(self._cells(block, index))
            blocks.append(np.array([tidy_label(label) for label in distinct], dtype=object)[codes])
        return np.concatenate(blocks)

    def _sample(self, index: int) -> list[str]:
        return [row[self._positions[index]] for row in self._opening]
