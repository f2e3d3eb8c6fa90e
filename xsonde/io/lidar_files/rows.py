"""One of the many tables of numbers in a text file."""

from xsonde.core.errors import FileError
from xsonde.io.number_table import Numbers, find_numbers


def parse_rows(
    rows: str,
    source: str,
    first_line: int,
    columns: int,
    separator: str | None,
    comment: str | None = None,
) -> Numbers:
    """Parse a piece by itself: counting lines from the file's start for each would be quadratic."""
    try:
        table = find_numbers(
            rows, source, start=0, columns=columns, separator=separator, comment=comment
        )
        numbers = table.parse(rows, source)
    except FileError as error:
        raise FileError(source, error.cause, (error.line or 1) + first_line - 1) from None
    return numbers._replace(lines=numbers.lines + first_line - 1)
