"""The fast way through rows that a program wrote. Whatever is not plain is left to the careful reading."""

import io
from contextlib import suppress

import numpy as np

from flexbin.core.validation import Array
from flexbin.readers.tables.rows import WHITESPACE

SEPARATOR = "\x1f"  # between the cells of a stored row
_NEWLINE, _TAB, _SPACE, _ZERO = b"\n\t 0"


def plain_block(lines: list[str], delimiter: str, width: int) -> bytes | None:
    """These lines as stored rows, if each has `width` cells and a digit, and none has a quote or a comment."""
    text = "".join(lines).removesuffix("\n") + "\n"
    if '"' in text or "#" in text or not delimiter.isascii() or (delimiter == WHITESPACE and not text.isascii()):
        return None
    codes = np.frombuffer(text.encode(), np.uint8)
    controls = codes[codes < _SPACE]
    if ((controls != _NEWLINE) & (controls != _TAB)).any():
        return None
    codes = _single_spaced(codes) if delimiter == WHITESPACE else codes.copy()
    marks = np.flatnonzero((codes == ord(delimiter)) | (codes == _NEWLINE))
    ends = marks[codes[marks] == _NEWLINE]
    if ends.size != len(lines) or marks.size != width * ends.size or (marks[width - 1 :: width] != ends).any():
        return None
    if not np.logical_or.reduceat(codes - np.uint8(_ZERO) < 10, np.append(0, ends[:-1] + 1)).all():
        return None
    codes[marks] = ord(SEPARATOR)
    codes[ends] = _NEWLINE
    return codes[:-1].tobytes()


def _single_spaced(codes: Array) -> Array:
    """One space between cells, and none at either end of a line."""
    blank = (codes == _SPACE) | (codes == _TAB)
    codes = codes[~(blank & np.roll(blank | (codes == _NEWLINE), -1))]
    codes[codes == _TAB] = _SPACE
    return codes[~((codes == _SPACE) & np.roll(codes == _NEWLINE, 1))]


def plain_column(block: bytes, position: int, rows: int) -> Array | None:
    """A column of stored rows, correctly rounded, if every cell is a number with a decimal point and no more."""
    if block.isascii() and block.strip():
        with suppress(ValueError):
            values = np.loadtxt(io.BytesIO(block), delimiter=SEPARATOR, usecols=position, comments=None, ndmin=1)
            return values if values.size == rows else None  # an empty line is skipped
    return None


def plain_floats(cells: Array, mark: str | None) -> Array | None:
    """The same from cells, which may be empty or have a decimal comma. It agrees with `Notation.parse`."""
    text = "\n".join(cells)
    if "_" in text or (mark != "." and "." in text):
        return None
    with suppress(ValueError):
        plain = text.replace(",", ".").split("\n") if mark == "," else cells
        return np.array([float(cell or "nan") for cell in plain])
    return None
