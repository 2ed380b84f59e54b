"""Working out a text table's delimiter, header and first row from its opening lines."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from flexbin.errors import FlexbinError
from flexbin.tables.notation import DECIMAL_OPTION, is_missing, is_number, resembles_number
from flexbin.tables.rows import DELIMITER_OPTION, ONE_COLUMN, WHITESPACE, is_comment, is_rule, split_rows

_COMMA_NUMBER = re.compile(r"[-+\u2212]?[\d. \xa0\u202f]*\d(,\d+)+(\.\d+)?([eE][-+]?\d+)?")
_UNIT = re.compile(r"|\[.*\]|\(.*\)")


@dataclass
class Layout:
    """`names` has one entry a column, '' where there is none. The rows start on line `start`."""

    delimiter: str
    names: list[str]
    start: int
    warnings: list[str] = field(default_factory=list)


class Row(NamedTuple):
    number: int
    line: str
    cells: list[str]


def find_layout(lines: list[str], origin: str, delimiter: str | None, decimal: str | None) -> Layout:
    if delimiter is not None:
        return _layout(lines, _rows(lines, delimiter, origin), delimiter, origin)
    layouts, errors = [], []
    for candidate in ("\t", ";", "|", ",", WHITESPACE):
        if candidate == decimal:
            continue
        try:
            rows = _rows(lines, candidate, origin)
        except FlexbinError:
            continue
        if _width(rows) < 2 or not any(is_number(cell) for row in rows for cell in row.cells):
            continue
        if candidate == "," and _commas_may_be_decimal(rows, origin, decimal):
            continue
        try:
            layouts.append(_layout(lines, rows, candidate, origin))
        except FlexbinError as error:
            errors.append(error)
        # Spaces also occur inside cells, so they separate columns only as a last resort.
        if errors and candidate == "," and not any(" " in row.line.strip() for row in rows[-5:]):
            break
        if layouts and any(layouts[-1].names):
            return layouts[-1]
    if errors:
        raise errors[0]
    return layouts[0] if layouts else _layout(lines, _rows(lines, ONE_COLUMN, origin), ONE_COLUMN, origin)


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


def _width(rows: list[Row]) -> int:
    """The usual number of cells in the rows that hold numbers."""
    numeric = [row for row in rows if any(map(resembles_number, row.cells))] or rows
    counts = Counter(len(row.cells) for row in reversed(numeric))
    return counts.most_common(1)[0][0] if counts else 0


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
        return bool(texts)
    if not texts and rows[0].number > 1 and len(paired) == len(body):
        return False  # a # header may name two columns; if none does, the caller must choose one
    raise FlexbinError(
        f"{origin}: a line such as {paired[0]!r} could be one number or two columns. For a decimal comma set "
        f"{DECIMAL_OPTION} to ','; for two columns set {DELIMITER_OPTION} to ','."
    )


def _layout(lines: list[str], rows: list[Row], delimiter: str, origin: str) -> Layout:
    if not rows:
        raise FlexbinError(f"{origin} is empty: it has no rows. Check the name, and what wrote it.")
    width = _width(rows)
    body = [row.cells for row in rows[len(rows) // 2 :] if len(row.cells) == width]
    numeric = [i for i in range(width) if 2 * sum(is_number(cells[i]) for cells in body) > len(body)]
    first = next((i for i, row in enumerate(rows) if _is_data(row.cells, width, numeric)), len(rows))
    if first == len(rows):  # no numbers at all: the columns' names still make for a better message
        return Layout(delimiter, rows[0].cells, rows[0].number + 1)
    above, start = rows[:first], rows[first].number
    if not above:
        return _without_header(lines, rows, delimiter, width)
    while len(above) > 1 and all(_UNIT.fullmatch(cell) for cell in above[-1].cells):
        above.pop()
    fitting = [(row, names) for row in above if (names := _names(row, width, delimiter, rows[first:]))]
    if not fitting:
        raise FlexbinError(
            f"{origin}, line {above[-1].number}: {above[-1].line[:60]!r} is neither a row of numbers nor a "
            f"header for the {width} columns below. Correct it, put # before it if it is a title, or set "
            f"{DELIMITER_OPTION}."
        )
    most = max(sum(map(bool, names[1:])) for _, names in fitting)
    fitting = [(row, names) for row, names in fitting if sum(map(bool, names[1:])) == most]
    header, names = fitting[-1]
    if width > 1 and len(fitting) > 1 and fitting[-2][0].number == header.number - 1:
        raise FlexbinError(
            f"{origin}: line {header.number - 1} ({fitting[-2][0].line[:60]!r}) and line {header.number} "
            f"({header.line[:60]!r}) could each be the header. Put # before a title or a line of units, or "
            "correct the value that is not a number."
        )
    if header is not above[-1]:
        start = above[above.index(header) + 1].number
    layout = Layout(delimiter, names, start)
    if width == 1 and header is not above[0]:
        layout.warnings.append(
            f"Line {header.number} ({header.line[:60]!r}) was taken as the header, and the text above it as "
            "a title."
        )
    return layout


def _is_data(cells: list[str], width: int, numeric: list[int]) -> bool:
    if len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]:
        return False  # the header that pandas writes for an index and unnamed columns
    if all(is_number(cell) or is_missing(cell) for cell in cells):
        return True
    if len(cells) != width:
        return False
    if not numeric:
        return any(map(is_number, cells))
    return all(resembles_number(cells[i]) or is_missing(cells[i]) for i in numeric)


def _names(row: Row, width: int, delimiter: str, body: list[Row]) -> list[str] | None:
    """The columns' names, if this row can be their header."""
    names = list(row.cells)
    if delimiter == WHITESPACE and len(names) > width:
        names = re.split(r"\s{2,}|\t", row.line.strip())  # aligned columns whose names hold spaces
    while len(names) > width and not names[-1]:
        names.pop()
    if len(names) < width and not any(cell for other in body for cell in other.cells[len(names) :]):
        names += [""] * (width - len(names))
    if len(names) == width - 1 and _has_row_names(body):
        names.insert(0, "")
    return names if len(names) == width else None


def _has_row_names(body: list[Row]) -> bool:
    """R and pandas print a label before each row, and no name above the labels."""
    labels = [row.cells[0] for row in body]
    counting = any(labels == [str(i + first) for i in range(len(labels))] for first in (0, 1))
    return counting or (len(set(labels)) == len(labels) and all(row.line.startswith('"') for row in body))


def _without_header(lines: list[str], rows: list[Row], delimiter: str, width: int) -> Layout:
    """A table that opens with numbers. A comment above them may name the columns."""
    layout = Layout(delimiter, [""] * width, rows[0].number)
    for line in reversed(lines[: layout.start - 1]):
        if not is_comment(line) or is_rule(line.replace("#", "")):
            continue
        text = re.sub(r"^\s*#+ *((?i:columns|fields): *)?", "", line.rstrip())
        if re.search("[:=]", text):
            continue
        for names in (text.split(delimiter), re.split("[,;|\t]", text), text.split(), re.split("  +", text)):
            names = [name.strip(' ",') for name in names]
            if len(names) == width and any(names) and not any(map(is_number, names)):
                layout.names = names
                return layout
    if rows[0].cells == [str(i) for i in range(width)] and all("." in row.line for row in rows[1:] or rows):
        layout.warnings.append(
            f"Line {layout.start} ({rows[0].line[:60]!r}) was read as data, but pandas writes such a header "
            "for unnamed columns. If it is a header, replace it with names."
        )
    return layout
