"""A station's history: a TOML file of periods, which may point to a table of flights."""

import os
import posixpath
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from xsonde.core.errors import XsondeError
from xsonde.io.input_files import is_url
from xsonde.io.sources import PathLike
from xsonde.io.station.log import read_log
from xsonde.io.station.periods import at_key, read_periods
from xsonde.io.station.settings import StationSettings
from xsonde.io.toml import Document, read_toml
from xsonde.sonde.station import StationHistory

__all__ = ["read_station"]


def read_station(history: PathLike | Mapping[str, Any]) -> StationHistory:
    """Read a station's history, for :meth:`~xarray.Dataset.sonde.with_station`.

    Parameters
    ----------
    history
        A TOML file with ``station``, ``[[periods]]`` and ``[flights]``, or a dict of the same
        shape. The table's ``file`` is relative to the TOML file, or to the working directory.

    Returns
    -------
    xsonde.sonde.StationHistory
        Its ``periods`` and ``flights`` show what was read.

    Raises
    ------
    xsonde.FileError
        For a misspelt key, periods that overlap, an ambiguous date and the like, with the line.
    """
    if isinstance(history, Mapping):
        document = Document("the station's history", "", _as_toml(history))
    else:
        document = read_toml(history)
    return station_history_of(document, partial(_beside, history))


def station_history_of(document: Document, locate: Callable[[str], PathLike]) -> StationHistory:
    """Interpret a parsed file. ``locate`` finds the table that it names."""
    settings = document.build(StationSettings)
    given = (settings.station,) if isinstance(settings.station, str) else settings.station
    if not given:
        raise document.error(("station",), "it must hold the station's name")
    if not settings.periods and not settings.flights:
        raise document.error((), "it has neither [[periods]] nor [flights]")
    periods, log = read_periods(document, settings.periods), None
    if settings.flights:
        with at_key(document, "flights", "file"):
            path = locate(settings.flights.file)
        log = read_log(document, settings.flights, path)
    return StationHistory(given, periods, log)


def _beside(history: object, file: str) -> str:
    """Where the table is. A file that is passed around must not send us to the network."""
    if isinstance(history, Mapping):
        return file
    place = os.fsdecode(history) if isinstance(history, str | os.PathLike) else ""
    if is_url(file) or (is_url(place) and posixpath.isabs(file)):
        raise XsondeError("it must be a path relative to this file")
    if is_url(place):
        return posixpath.join(posixpath.dirname(place), file)
    return str(Path(place).expanduser().parent / Path(file).expanduser())


def _as_toml(value: Any) -> Any:
    """Python's paths, tuples and None, as TOML would have them."""
    if isinstance(value, Mapping):
        return {str(key): _as_toml(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return list(map(_as_toml, value))
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    return str(value) if isinstance(value, str) else value
