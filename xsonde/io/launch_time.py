"""The time of a launch, from header fields that a spreadsheet may have respelled."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, timedelta

import numpy as np

from xsonde.core.errors import XsondeError
from xsonde.io import dates
from xsonde.io.flight import FileContent
from xsonde.io.text import excerpt, is_missing

#: A field's text, and its line.
Field = tuple[str, int | None]

_DAY_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_]?(\d\d)[-_]?(\d\d)")


def launch_time(
    content: FileContent,
    day: Field,
    time: Field,
    notes: list[str],
    *,
    offset: Field = ("", None),
    written: str = "",
) -> np.datetime64:
    """Join a local date and time and their offset from UTC. ``written`` is the file's own date."""
    with _at_line(content, day[1]):
        if is_missing(day[0]):
            raise XsondeError("the date of the launch is missing")
        day_text, time_in_day, offset_in_day = dates.split_datetime(day[0])
        launch_day = _settled_day(day_text, written, content.name, notes)
    time_text = time_in_day if is_missing(time[0]) else time[0]
    if not time_text:
        return start_of_day(launch_day, notes)
    offset_text = offset_in_day or ("" if is_missing(offset[0]) else offset[0])
    with _at_line(content, time[1]):
        return dates.moment(launch_day, dates.parse_utc_time(time_text, offset_text))


def start_of_day(day: date, notes: list[str]) -> np.datetime64:
    """What stands for the launch of a flight that has only a date."""
    notes.append("The file gives no time of launch, so the start of the day stands for it.")
    return dates.moment(day, timedelta(0))


@contextmanager
def _at_line(content: FileContent, line: int | None) -> Iterator[None]:
    try:
        yield
    except XsondeError as error:
        raise content.error(str(error), line) from None


def _settled_day(text: str, written: str, file_name: str, notes: list[str]) -> date:
    readings = dates.date_readings(text)
    if len(set(readings.values())) == 1:
        return next(iter(readings.values()))
    in_name = {"".join(day) for day in _DAY_IN_NAME.findall(re.split(r"[/\\]", file_name)[-1])}
    order = dates.date_order([text, written])
    for evidence, days in (
        ("the file's other date", {readings[order]} if order else set()),
        ("the file's name", {day for day in readings.values() if f"{day:%Y%m%d}" in in_name}),
        ("the day on which the file was written", _not_after(readings, written)),
    ):
        if len(days) == 1:
            day = days.pop()
            notes.append(f"The date {excerpt(text)} was read as {day}, by {evidence}.")
            return day
    return dates.parse_date(text)


def _not_after(readings: dict[str, date], written: str) -> set[date]:
    try:
        limits = dates.date_readings(written)
    except XsondeError:
        return set()
    return {
        day for order, day in readings.items() if day <= limits.get(order, limits.get("", date.min))
    }
