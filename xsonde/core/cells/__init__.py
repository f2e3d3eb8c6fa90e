"""Reducing profiles to the cells of a result (months, stations, pairs), in memory or lazily."""

from xsonde.core.cells.layout import Cells
from xsonde.core.cells.reduction import Reducer, Result, reduce_cells
from xsonde.core.cells.tallies import Moments, Rows, Sums, Tallies, Tally, merged

__all__ = [
    "Cells",
    "Moments",
    "Reducer",
    "Result",
    "Rows",
    "Sums",
    "Tallies",
    "Tally",
    "merged",
    "reduce_cells",
]
