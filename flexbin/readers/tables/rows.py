"""From lines of text to rows of cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain

from flexbin.errors import FlexbinError

WHITESPACE = " "
ONE_COLUMN = "\n"  # a delimiter that no line holds
DELIMITER_OPTION = "--delimiter (delimiter= in Python)"

_DELIMITER_NAMES = {
    "tab": "\t",
    "\\t": "\t",
    "space": WHITESPACE,
    "whitespace": WHITESPACE,
    "comma": ",",
    "semicolon": ";",
    "pipe": "|",
}
# A spreadsheet's error values begin with # too, and must not vanish as comments.
_COMMENT = re.compile(r"\s*#(?!N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)")
_RULE = re.compile(r"[\s|+:=-]*(---|===)[\s|+:=-]*|```\w*")
_SPACE_AFTER_QUOTE = re.compile(r'" +(?=[,;|\t]|$)')


def delimiter_from(option: str) -> str:
    delimiter = _DELIMITER_NAMES.get(option, option)
    if not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter.isalnum() or delimiter in '".\r\n':
        raise FlexbinError(f"{DELIMITER_OPTION} must be one separating character, 'tab' or 'space', not {option!r}.")
    return delimiter


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def is_rule(line: str) -> bool:
    """A line drawn across the table, such as Markdown's rules and fences."""
    return bool(_RULE.fullmatch(line))


def split_rows(
    lines: Iterable[str], delimiter: str, origin: str, first_line: int = 1
) -> Iterator[tuple[int, str, list[str]]]:
    """Each row's line number, first line and cells. A comment has no cells."""
    numbered = enumerate(lines, first_line)
    separator = None if delimiter == WHITESPACE else delimiter
    for number, line in numbered:
        line = line.rstrip("\n\x1a")
        if "#" in line and is_comment(line):
            yield number, line, []
        elif '"' not in line:
            yield number, line, line.split(separator)
        else:
            try:
                yield number, line, _split_quoted(line, (more for _, more in numbered), delimiter)
            except csv.Error as error:
                raise FlexbinError(
                    f"{origin}, line {number}: the quotes in {line[:60]!r} do not enclose whole cells "
                    f"({error}). Correct them, or set {DELIMITER_OPTION}."
                ) from None


def _split_quoted(line: str, following: Iterator[str], delimiter: str) -> list[str]:
    """Split one row, taking further lines only while a quote is open."""
    if delimiter == WHITESPACE:
        line = " ".join(line.split())
    elif '" ' in line:
        line = _SPACE_AFTER_QUOTE.sub('"', line)
    separator = "\x1f" if delimiter == ONE_COLUMN else delimiter
    lines = chain([line + "\n"], following)
    cells = next(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
    return [cell.replace("\n", " ") for cell in cells]
