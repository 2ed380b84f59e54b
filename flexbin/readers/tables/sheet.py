"""A spreadsheet's cells. They are laid out as freely as text, so they follow its rules, but numbers stay numbers."""

import re
from itertools import chain

import numpy as np
import pandas as pd

from flexbin.core.labelled import tidy_label
from flexbin.core.validation import Array
from flexbin.readers.tables.notation import Notation, decimal_mark
from flexbin.readers.tables.table import SAMPLE_ROWS
from flexbin.readers.tables.text import TextTable, laid_out

_NUMBERED = re.compile(r"# ?\d+")


class SheetTable(TextTable):
    """`decimal` concerns only the numbers that are stored as text."""

    def __init__(self, origin: str, sheet: pd.DataFrame, decimal: str | None) -> None:
        texts = sheet.map(_text)
        filled = (texts != "").any()
        self._sheet = sheet.loc[:, filled].to_numpy(dtype=object)
        self._texts = texts.loc[:, filled].to_numpy(dtype=object)
        self._is_number = np.vectorize(_is_number, otypes=[bool])(self._sheet)
        has_names = not self._is_number[:, 0].any()
        lines = ("\t".join(_quoted(cell, has_names) for cell in row) + "\n" for row in self._texts)
        super().__init__(origin, *laid_out(lines, origin, "\t", decimal), decimal)

    def _numbers(self, index: int) -> Array:
        rows, column = np.asarray(self._lines, dtype=int) - 1, self._positions[index]
        typed = self._is_number[rows, column]
        texts = np.where(self._is_number[rows], "", self._texts[rows])
        mark = decimal_mark(texts[:, column]) or decimal_mark(chain.from_iterable(texts[:SAMPLE_ROWS]))
        notation = Notation(self._decimal or mark or ".", stated=self._decimal is not None)
        values = self._parse(texts[:, column], index, 0, notation)
        values[typed] = self._sheet[rows[typed], column]
        return values


def _is_number(cell: object) -> bool:
    return isinstance(cell, int | float) and not isinstance(cell, bool) and not pd.isna(cell)


def _text(cell: object) -> str:
    # pandas gives NaN for an error such as #DIV/0!, which must count as a missing value, not as an empty row.
    return "#N/A" if pd.isna(cell) else tidy_label(str(cell))


def _quoted(cell: str, has_names: bool) -> str:
    """Among names, #1 is one more, and quotes keep it from being a comment."""
    return '"' + cell.replace('"', '""') + '"' if '"' in cell or (has_names and _NUMBERED.fullmatch(cell)) else cell
