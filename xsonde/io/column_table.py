"""Each flight's columns as a CSV table."""

from collections.abc import Iterable
from enum import IntFlag

import numpy as np
import xarray as xr

from xsonde.core.variables import VARIABLES
from xsonde.io.safe_text import csv_row

_COLUMNS = ("total_column", "integrated_column", "residual_column")
_FIELDS = (
    *("station", "time", "latitude", "longitude", "serial_number"),
    *(name + suffix for name in _COLUMNS for suffix in ("", "_uncertainty")),
    *("top_pressure", "burst_pressure", "reference_total_column", "quality", "assumed", "source"),
)


def column_table(ds: xr.Dataset) -> str:
    """One row for each flight. Headings are the variables' names, in the table's units."""
    fields = [name for name in _FIELDS if name in ds.variables]
    cells = [_cells(name, ds.variables[name]) for name in fields]
    return "".join(f"{csv_row(row)}\n" for row in (fields, *zip(*cells, strict=True)))


def flag_names(flags: type[IntFlag], value: int) -> list[str]:
    """The CF meanings of the bits that are set."""
    return [str(bit.name).lower() for bit in flags if value & bit]


def _cells(name: str, variable: xr.Variable) -> Iterable[str]:
    values = variable.values
    if name in VARIABLES and (flags := VARIABLES[name].flags):
        return (" ".join(flag_names(flags, int(value))) for value in values)
    if values.dtype.kind == "M":
        return np.where(np.isnat(values), "", np.datetime_as_string(values, "s", "UTC"))
    if values.dtype.kind == "f":
        return ("" if np.isnan(value) else f"{value:.7g}" for value in values)
    return values
