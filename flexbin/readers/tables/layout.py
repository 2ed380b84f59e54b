"""Working out a text table's header and first row from its opening lines."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from flexbin.errors import FlexbinError
from flexbin.readers.tables.notation import is_missing, is_number, resembles_number
from flexbin.readers.tables.rows import DELIMITER_OPTION, WHITESPACE, is_comment, is_rule

_UNIT = re.compile(r"|\[.*\]|\(.*\)")


@dataclass
class TextLayout:
    """`names` has one entry a column, '' where there is none. The rows start on line `start`, below the `header`."""

    delimiter: str
    names: list[str]
    start: int
    header: int | None = None
    units: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


class Row(NamedTuple):
    number: int
    line: str
    cells: list[str]


def usual_width(rows: list[Row]) -> int:
    """The usual number of cells in the rows that hold numbers."""
    numeric = [row for row in rows if any(map(resembles_number, row.cells))] or rows
    counts = Counter(len(row.cells) for row in reversed(numeric))
    return counts.most_common(1)[0][0] if counts else 0


def layout_for(lines: list[str], rows: list[Row], delimiter: str, origin: str) -> TextLayout:
    if not rows:
        raise FlexbinError(f"{origin} is empty: it has no rows. Check the name, and what wrote it.")
    width = usual_width(rows)
    body = [row.cells for row in rows[len(rows) // 2 :] if len(row.cells) == width]
    numeric = [i for i in range(width) if 2 * sum(is_number(cells[i]) for cells in body) > len(body)]
    first = next((i for i, row in enumerate(rows) if _is_data(row.cells, width, numeric)), len(rows))
    if first == len(rows):  # no numbers in sight, but the columns' names make for a better message
        return TextLayout(delimiter, rows[0].cells, rows[0].number + 1)
    above = rows[:first]
    units: list[str] = []
    while len(above) > 1 and _is_units(above[-1].cells):
        units = above.pop().cells
    texts = [row for row in above if not _is_unfilled(row.cells, width, numeric)]
    if not texts:
        return _without_header(lines, rows, delimiter, width)
    header, names = _header(texts, rows[first:], delimiter, width, origin)
    # Whatever lies between the header and the first numbers is data, to be reported if it is bad.
    below = [row for row in above if row.number > header.number] or rows[first:]
    layout = TextLayout(delimiter, names, below[0].number, header.number)
    if len(units) == len(header.cells):
        layout.units = {name: unit[1:-1] for name, unit in zip(header.cells, units, strict=True)}
    if width == 1 and header is not texts[0]:
        layout.warnings.append(
            f"Line {header.number} ({header.line[:60]!r}) was taken as the header, and the text above it as a title."
        )
    return layout


def _header(texts: list[Row], body: list[Row], delimiter: str, width: int, origin: str) -> tuple[Row, list[str]]:
    """Of the rows of text above the numbers, the last that names the most columns."""
    fitting = [(row, names) for row in texts if (names := _names(row, width, delimiter, body))]
    if not fitting:
        raise FlexbinError(
            f"{origin}, line {texts[-1].number}: {texts[-1].line[:60]!r} is neither a row of numbers nor a "
            f"header for the {width} columns below. Correct it, put # before it if it is a title, or set "
            f"{DELIMITER_OPTION}."
        )
    most = max(sum(map(bool, names[1:])) for _, names in fitting)
    *earlier, (header, names) = [(row, names) for row, names in fitting if sum(map(bool, names[1:])) == most]
    if earlier and (rival := earlier[-1][0]).number == header.number - 1:
        is_title = width == 1 and " " in rival.cells[0] and not re.search(r"\b\d", header.line)
        if not is_title:
            raise FlexbinError(
                f"{origin}: line {rival.number} ({rival.line[:60]!r}) and line {header.number} "
                f"({header.line[:60]!r}) could each be the header. Put # before a title or a line of units, "
                "or correct the value that is not a number."
            )
    return header, names


def _is_data(cells: list[str], width: int, numeric: list[int]) -> bool:
    if len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]:
        return False  # the header that pandas writes for an index and unnamed columns
    filled = [cell for cell in cells if not is_missing(cell)]
    if filled and all(map(is_number, filled)):
        return True
    if len(cells) != width:
        return False
    if not numeric:
        return any(map(is_number, cells))
    filled = [cells[i] for i in numeric if not is_missing(cells[i])]
    return bool(filled) and all(map(resembles_number, filled))


def _is_unfilled(cells: list[str], width: int, numeric: list[int]) -> bool:
    """A row whose numbers are all missing, or a title padded with delimiters: no header either way."""
    others = [cell for i, cell in enumerate(cells) if i not in numeric and not is_missing(cell)]
    is_index_header = numeric == [0] and not cells[0] and bool(others)
    return len(cells) == width and not is_index_header and all(is_missing(cells[i]) for i in numeric or range(width))


def _is_units(cells: list[str]) -> bool:
    return any(cells) and all(_UNIT.fullmatch(cell) for cell in cells)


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


def _without_header(lines: list[str], rows: list[Row], delimiter: str, width: int) -> TextLayout:
    """A table that opens with numbers. A comment above them may name the columns."""
    layout = TextLayout(delimiter, [""] * width, rows[0].number)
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
