"""How numbers and missing values are spelled in a cell."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "none", "-", "--", "–", "—"})
DECIMAL_OPTION = "--decimal (decimal= in Python)"

_PLAIN = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([, '’])\d{3}(\1\d{3})*(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([. '’])\d{3}(\1\d{3})*(,\d*)?"),
}
_TWO_READINGS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])d(?=[-+]\d)")
_FULL_WIDTH = {code + 0xFEE0: code for code in b"0123456789+-.,e"}
_TYPOGRAPHY = str.maketrans("\u2212\xa0\u202f\u2009", "-   ") | _FULL_WIDTH
_NUMBER_LIKE = re.compile(r"[\s<>~≈=$€£('\u2212+-]*[.,]?\d|\s*#(DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)")


@dataclass(frozen=True)
class Notation:
    """A decimal mark, or None where it is unknown, and whether the caller stated it."""

    mark: str | None = "."
    stated: bool = False

    def parse(self, cell: str) -> float:
        """The cell's number, NaN if it is missing, or a ValueError that says what is wrong with it."""
        text = _tidy(cell)
        if text in MISSING:
            return float("nan")
        # 1,234 may be a thousand times larger than it looks, so only the caller can call it grouped.
        if not self.stated and _TWO_READINGS.fullmatch(text) and text[-4] != self.mark:
            raise ValueError(
                f"could be {text[:-4]}.{text[-3:]} or {text[:-4]}{text[-3:]}. "
                f"Name the decimal mark with {DECIMAL_OPTION}."
            )
        value = _value(text, self.mark or ".")
        if value is not None:
            return value
        if is_number(text):
            raise ValueError(
                f"does not use the decimal mark {self.mark or '.'!r}. Correct it, or set {DECIMAL_OPTION}."
            )
        raise ValueError("is not a number. Correct it, or leave the cell empty if the value is missing.")


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    text = _tidy(cell)
    return _value(text, ".") is not None or _value(text, ",") is not None


def resembles_number(cell: str) -> bool:
    """True for numbers, and for spoiled ones such as '<5' and '3 kg'."""
    return bool(_NUMBER_LIKE.match(cell)) or is_number(cell)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark used by most of the cells that can be read in only one way."""
    votes = 0
    for text in map(_tidy, cells):
        votes += (_value(text, ".") is not None) - (_value(text, ",") is not None)
    return None if votes == 0 else "." if votes > 0 else ","


def _tidy(cell: str) -> str:
    text = cell.strip().lower()
    if not text.isascii():
        text = text.translate(_TYPOGRAPHY)
    return _FORTRAN_EXPONENT.sub("e", text) if "d" in text else text


def _value(text: str, mark: str) -> float | None:
    if grouped := _GROUPED[mark].fullmatch(text):
        text = text.replace(grouped[1], "")
    if mark == ",":
        if "." in text:
            return None
        text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None
