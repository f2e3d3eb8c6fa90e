"""The ``[[periods]]`` of a station's file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from itertools import pairwise
from typing import Any

import numpy as np

from xsonde.core.errors import FileError, XsondeError
from xsonde.io.dates import FIRST_YEAR, LAST_YEAR, parse_datetime, split_datetime
from xsonde.io.station.settings import given_keys, is_text
from xsonde.io.station.values import number_value, text_value
from xsonde.io.toml import Document
from xsonde.sonde.station.history import KEYS, Period

_OPEN = np.datetime64("NaT", "ns")


def read_periods(document: Document, settings: Sequence[Any]) -> tuple[Period, ...]:
    """The periods in time order. One without an end lasts until the next one starts."""
    periods = [_period(document, index, given_keys(each)) for index, each in enumerate(settings)]
    # As an integer, an open start is the earliest time of all.
    order = sorted(range(len(periods)), key=lambda index: periods[index].start.astype(np.int64))
    for first, second in pairwise(order):
        earlier, later = periods[first], periods[second]
        if not (earlier.start < later.start or np.isnat(earlier.start) > np.isnat(later.start)):
            cause = f"it overlaps periods[{first + 1}]: give each period a start of its own"
            raise document.error(("periods", second, "start"), cause)
        if earlier.stop > later.start:
            cause = (
                f"it overlaps periods[{first + 1}], which includes its end, {settings[first].end}; "
                "a period without an end lasts until the next one starts"
            )
            raise document.error(("periods", second, "start"), cause)
        if np.isnat(earlier.stop):
            periods[first] = replace(earlier, stop=later.start)
    return tuple(periods[index] for index in order)


@contextmanager
def at_key(document: Document, *keys: str | int) -> Iterator[None]:
    """Give an error about a value the place of its key."""
    try:
        yield
    except FileError:
        raise
    except XsondeError as error:
        raise document.error(keys, str(error)) from None


def _period(document: Document, index: int, given: dict[str, Any]) -> Period:
    read: dict[str, Any] = {}
    for key, value in given.items():
        with at_key(document, "periods", index, key):
            if key in ("start", "end"):
                read[key] = _moment(value, is_end=key == "end")
            else:
                read[key] = (text_value if is_text(key) else number_value)(KEYS[key], value)
    period = Period(read.pop("start", _OPEN), read.pop("end", _OPEN), read)
    if period.stop <= period.start:
        raise document.error(("periods", index, "end"), "the period ends before it starts")
    return period


def _moment(value: date | str, *, is_end: bool) -> np.datetime64:
    """A day as an end includes all of that day."""
    if isinstance(value, date) and not FIRST_YEAR <= value.year <= LAST_YEAR:
        raise XsondeError(f"the year must lie between {FIRST_YEAR} and {LAST_YEAR}, or be left out")
    moment = parse_datetime(str(value))
    if np.isnat(moment):
        raise XsondeError(f"{value!r} is not a date; write it as YYYY-MM-DD, or leave the key out")
    return moment + np.timedelta64(int(is_end and not split_datetime(str(value))[1]), "D")
