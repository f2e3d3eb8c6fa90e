"""A reader for a station's own export, made from a mapping of its columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from xsonde.core.errors import XsondeError, raise_faults
from xsonde.io.flight import FileContent, Flight
from xsonde.io.mapped.header import Label, flight_metadata, header_faults, header_of
from xsonde.io.mapped.levels import ColumnSpec, column_faults, read_levels
from xsonde.io.plain_levels import place_at_first_fix


@dataclass(frozen=True, kw_only=True)
class TableReader:
    """Read any table of levels, one flight in a file. Pass it as ``format=`` to ``open_sonde``.

    Parameters
    ----------
    columns
        For each level variable, its column: a name, or ``(name, unit)`` if the file does not give
        the unit. Where names repeat or do not line up with the values, give all columns by number
        from 1, as ``(number, unit)``. A list of columns is summed, as minutes and seconds are.
        ``pressure`` is required, and ``ozone_partial_pressure`` or ``ozone_mole_fraction``.
        ``"time"`` may name a column of dates with times in UTC; its first is the launch.
    header
        For each variable of the flight, where its value is above the table: the label that it
        follows, or a compiled pattern with one group, which is tried on the file's name too. Give
        ``(label, unit)`` for a number that is not in the unit of the variable table. ``"time"``
        finds the launch in UTC; ``"date"`` finds its day, if that stands apart.
    constants
        Values of the flight's variables for files that do not give them, such as ``station``.
        Unless ``corrections_applied`` is among them, the ozone is taken to include the background
        current, the pump's efficiency and any ``flow_correction``.
    missing
        Codes for a missing value.
    sheet
        The sheet of an Excel workbook, if several hold such a table.
    name
        The name that ``file_format`` gets.

    Examples
    --------
    >>> reader = TableReader(
    ...     columns={"pressure": "P", "ozone_partial_pressure": ("O3", "nbar")},
    ...     header={"time": "Launch"},
    ...     constants={"station": "Lauder", "latitude": -45.04, "longitude": 169.68},
    ... )
    """

    columns: Mapping[str, ColumnSpec]
    header: Mapping[str, Label | tuple[Label, str]] = field(default_factory=dict)
    constants: Mapping[str, Any] = field(default_factory=dict)
    missing: Sequence[float] = ()
    sheet: str | None = None
    name: str = "table"

    def __post_init__(self) -> None:
        for argument in ("columns", "header", "constants"):
            if not isinstance(getattr(self, argument), Mapping):
                raise XsondeError(f"{argument} must be a dict whose keys are xsonde's variables")
        faults = column_faults(self.columns, self.missing)
        faults += header_faults(self.header, self.constants)
        if not {"time", "date"} & {*self.columns, *self.header, *self.constants}:
            faults.append('the launch is missing: give "time" in header, columns or constants')
        raise_faults("This TableReader cannot be used", faults)

    def recognizes(self, content: FileContent) -> bool:
        """Never: a table does not tell what it is, so this reader has to be asked for."""
        return False

    def read(self, content: FileContent) -> Flight:
        """Read the whole file."""
        notes: list[str] = []
        table = read_levels(content, self.columns, self.missing, self.sheet, notes)
        metadata = flight_metadata(content, table.above, self.header, self.constants, notes)
        if table.times is not None and (known := table.times[~np.isnat(table.times)]).size:
            since_launch = table.times - metadata.setdefault("time", known[0])
            table.levels.setdefault("elapsed_time", since_launch / np.timedelta64(1, "s"))
        place_at_first_fix(metadata, table.levels, notes)
        return Flight(metadata, table.levels, header_of(table.above), notes)
