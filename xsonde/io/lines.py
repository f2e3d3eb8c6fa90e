"""Walking through the lines of a header, under the limits."""

import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from xsonde.core.errors import XsondeError
from xsonde.io import limits
from xsonde.io.text import split_row

#: A title, or a spreadsheet's ``sep=;``, may take this many lines above a format's first.
TITLE_LINES = 5

_SEPARATOR = re.compile(r"[,;\t]")
_QUOTED_CELL = re.compile(r'"((?:[^"]|"")*+)"')
_ALL_QUOTED = re.compile(r'(?:"(?:[^"]|"")*+"[,;\s]*+)++')
_PADDING = ",; \t\xa0"


class Line(NamedTuple):
    """A line without a spreadsheet's dressing, its number from 1, and where it begins."""

    text: str
    number: int
    start: int


@lru_cache(maxsize=1024)  # a station's headers repeat most of their lines
def undressed(line: str) -> str:
    """Remove outer blanks, and the trailing separators and quotes that a spreadsheet adds."""
    line = line.rstrip(_PADDING).strip()
    if not _ALL_QUOTED.fullmatch(line):
        return line
    # Tabs, since the cells may hold commas that their quotes set apart from the separators.
    return "\t".join(cell.replace('""', '"') for cell in _QUOTED_CELL.findall(line)).strip(_PADDING)


def header_lines(text: str, source: object) -> Iterator[Line]:
    """Yield lines from the first on, blank ones too. Reading past the limits is an error."""
    start, longest = 0, limits.LINE_LENGTH.maximum
    for number in range(1, limits.HEADER_LINES.maximum + 1):
        end = text.find("\n", start)
        if end < 0 and start >= (end := len(text)):
            return
        if end - start > longest:
            raise limits.LINE_LENGTH.refusal(source, number, end - start)
        yield Line(undressed(text[start:end]), number, start)
        start = end + 1
    if start < len(text):
        raise limits.HEADER_LINES.refusal(source, limits.HEADER_LINES.maximum + 1)


def line_end(text: str, start: int) -> int:
    """Where the line that holds ``start`` ends."""
    end = text.find("\n", start)
    return len(text) if end < 0 else end


def first_lines(start: str, count: int = TITLE_LINES + 2) -> list[str]:
    """The lines at the top that are not blank, for telling a format."""
    lines = map(undressed, start[:2000].split("\n", 4 * count + 8))
    return list(islice(filter(None, lines), count))


def first_cell(text: str) -> str:
    """What comes before a comma, or the separator that a spreadsheet has put in its place."""
    return _SEPARATOR.split(text)[0].strip()


def last_cell(text: str) -> str:
    """What comes after the last such separator; all the text if there is none."""
    return _SEPARATOR.split(text)[-1].strip()


def row_separator(row: str) -> str | None:
    """The separator of a row of numbers, which may have decimal commas; None for blanks."""
    for separator in ";\t,":
        if separator in row:
            try:
                fields = split_row(row, separator)
            except XsondeError:
                continue
            if len(fields) > 1 and all(len(field.split()) <= 1 for field in fields):
                return separator
    return None
