"""Working out what separates a text table's columns."""

import re

from flexbin.errors import FlexbinError
from flexbin.readers.tables.layout import Row, TextLayout, layout_for, usual_width
from flexbin.readers.tables.notation import DECIMAL_OPTION, is_missing, is_number, resembles_number
from flexbin.readers.tables.rows import DELIMITER_OPTION, ONE_COLUMN, WHITESPACE, is_rule, split_rows

# Those that are least likely inside a cell come first.
_CANDIDATES = ("\t", ";", "|", ",", WHITESPACE)
_COMMA_NUMBER = re.compile(r"[-+\u2212]?[\d. \xa0\u202f]*\d(,\d+)+(\.\d+)?([eE][-+]?\d+)?")


def find_layout(lines: list[str], origin: str, delimiter: str | None, decimal: str | None) -> TextLayout:
    """The first delimiter under which a header fits the rows, or else the one that yields most numbers."""
    if delimiter is not None:
        return layout_for(lines, _rows(lines, delimiter, origin), delimiter, origin)
    headless, misfits, misquotes = [], [], []
    for candidate in (candidate for candidate in _CANDIDATES if any(candidate in line for line in lines)):
        try:
            rows = _rows(lines, candidate, origin)
        except FlexbinError as error:
            misquotes.append(error)
            continue
        if usual_width(rows) < 2 or not any(is_number(cell) for row in rows for cell in row.cells):
            continue
        if candidate == "," and _commas_may_be_decimal(rows, origin, decimal):
            continue
        try:
            layout = layout_for(lines, rows, candidate, origin)
        except FlexbinError as error:
            misfits.append(error)
            continue
        if any(layout.names):
            return layout
        headless.append((layout, rows))
    if misfits or (misquotes and not headless):
        raise (misfits or misquotes)[0]
    if headless:
        return _most_numeric(headless, origin)
    return layout_for(lines, _rows(lines, ONE_COLUMN, origin), ONE_COLUMN, origin)


def _most_numeric(readings: list[tuple[TextLayout, list[Row]]], origin: str) -> TextLayout:
    scored = []
    for layout, rows in readings:
        cells = [cell for row in rows for cell in row.cells if cell]
        numbers = list(filter(is_number, cells))
        scored.append((len(numbers) / len(cells), numbers, layout))
    share, numbers, layout = max(scored, key=lambda entry: entry[0])
    for other_share, other_numbers, other in scored:
        if other_share == share and other_numbers != numbers:
            raise FlexbinError(
                f"{origin}: the columns could be separated by {layout.delimiter!r} or by "
                f"{other.delimiter!r}. Set {DELIMITER_OPTION}."
            )
    return layout


def _rows(lines: list[str], delimiter: str, origin: str) -> list[Row]:
    """The rows that hold something."""
    rows = []
    try:
        for number, line, cells in split_rows(lines, delimiter, origin):
            is_hint = number == 1 and re.fullmatch(r'"?sep=."?', line)
            is_empty_cell = line.strip() == '""'
            if (is_empty_cell or "".join(cells).strip()) and not is_rule(line) and not is_hint:
                rows.append(Row(number, line, [cell.strip() for cell in cells]))
    except FlexbinError:
        # Past the first rows, a broken quote is for the full reading to report.
        if len(rows) < 10:
            raise
    return rows


def _commas_may_be_decimal(rows: list[Row], origin: str, decimal: str | None) -> bool:
    """Whether lines such as 3,6 are single numbers. Raises where nothing tells."""
    texts = [row for row in rows if not resembles_number(row.line) and not is_missing(row.line)]
    body = [row.line.strip() for row in rows if resembles_number(row.line)]
    paired = [line for line in body if _COMMA_NUMBER.fullmatch(line) and is_number(line)]
    if not paired or any(len(row.cells) > 1 for row in texts[-1:]) or not all(map(is_number, body)):
        return False
    if len(paired) < len(body) and texts:
        return True
    if decimal is not None:
        return decimal == "," or bool(texts)
    if not texts and rows[0].number > 1 and len(paired) == len(body):
        return False  # a # header may name two columns; if none does, the caller must choose one
    raise FlexbinError(
        f"{origin}: a line such as {paired[0]!r} could be one number or two columns. For a decimal comma set "
        f"{DECIMAL_OPTION} to ','; for two columns set {DELIMITER_OPTION} to ','."
    )
