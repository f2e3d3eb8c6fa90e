"""Values over time, one for each profile, with the changes of instrument."""

from itertools import groupby, pairwise
from operator import itemgetter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xsonde.core.errors import XsondeError
from xsonde.core.uncertainty.names import total_name
from xsonde.plot import style
from xsonde.plot.selection import groups_of, is_bad, plottable, profile_table, title_of
from xsonde.plot.style import Quantity
from xsonde.sonde.vocabulary import SondeType

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INSTRUMENT = ("sonde_type", "solution", "radiosonde_type")
_REFERENCE = "reference_total_column"
_DASHES = ("--", "-.", ":", (0, (8, 2)), (0, (5, 1, 1, 1, 1, 1)), (0, (1, 4)))
#: Fewer flights in a row than this are a trial, not a change.
_SHORTEST_RUN = 4


class Change(NamedTuple):
    """The first flight of another kind of instrument."""

    time: pd.Timestamp
    description: str


def plot_columns(
    ds: xr.Dataset, variable: str, reference: xr.Dataset | xr.DataArray | None, ax: "Axes | None"
) -> "Axes":
    """Draw each profile's column with its uncertainty, beside a reference."""
    ds = plottable(ds, variable, "time")
    table = profile_table(ds, variable, total_name(variable), _REFERENCE, *INSTRUMENT)
    if table[variable].isna().all():
        raise XsondeError(f"There is nothing to plot: no profile has a {variable}")
    others = _reference_table(reference, table, variable)
    ax = style.axes_for(ax, style.WIDE)
    if others is not None:
        ring = marker_look(len(others), markerfacecolor="none", markeredgewidth=0.7, zorder=2.5)
        ax.plot(others["time"], others["value"], color=style.ROSE, label="reference", **ring)
    draw_series(ax, table, variable, f"{variable.replace('_', ' ')} ±1σ", total_name(variable))
    ax.set_ylabel(Quantity.of(ds[variable]).label())
    finish_series(ax, table)
    return ax


def _reference_table(reference: Any, table: pd.DataFrame, variable: str) -> pd.DataFrame | None:
    if reference is None:
        if variable != "total_column" or _REFERENCE not in table:
            return None
        others = table.rename(columns={_REFERENCE: "value"})
    else:
        if isinstance(reference, xr.DataArray):
            reference = reference.to_dataset(name=variable)
        if not isinstance(reference, xr.Dataset):
            raise XsondeError(f"reference must be a Dataset or DataArray, not {type(reference)}")
        others = profile_table(plottable(reference, variable, "time"), variable)
        margin = pd.Timedelta(days=1)
        span = table["time"].min() - margin, table["time"].max() + margin
        others = others[others["time"].between(*span)].rename(columns={variable: "value"})
        if others["value"].isna().all():
            raise XsondeError("The reference has no value in the period of these profiles")
    return others.dropna(subset="value") if others["value"].notna().any() else None


def marker_look(count: int, **further: Any) -> dict[str, Any]:
    """Dots without a line, smaller where there are many."""
    return {"linestyle": "", "marker": "o", "markersize": 4.5 if count < 200 else 2.6, **further}


def draw_series(ax: "Axes", table: pd.DataFrame, name: str, label: str, error: str = "") -> None:
    """Dots with bars, in a colour for each station. Bad profiles are black, and set no limits."""
    bad = is_bad(table) & table[name].notna()
    good = table[~bad].reset_index(drop=True)
    if error not in table:
        label = label.removesuffix(" ±1σ")
    colours = [colour for colour in style.PALETTE if colour != style.ROSE]
    for index, (station, rows) in enumerate(groups_of(good, "station").items()):
        part, colour = good.iloc[rows], colours[index % len(colours)]
        look = marker_look(len(table), color=colour, label=station or label)
        if error in part:
            ends = part[name] - part[error], part[name] + part[error]
            ax.vlines(part["time"], *ends, color=colour, alpha=0.3, linewidth=0.8)
        ax.plot(part["time"], part[name], **look)
    if bad.any():
        low, high = ax.get_ylim() if good[name].notna().any() else (-np.inf, np.inf)
        for rows, marker, place in (
            (bad & table[name].between(low, high), "x", ""),
            (bad & (table[name] > high), "^", ", above the axis"),
            (bad & (table[name] < low), "v", ", below the axis"),
        ):
            if rows.any():
                shown = table["time"][rows], table[name][rows].clip(low, high)
                ax.plot(*shown, f"k{marker}", markersize=5, label=f"flagged as bad{place}")


def finish_series(ax: "Axes", table: pd.DataFrame) -> None:
    """Mark the changes of instrument, and add the time axis, the title and the legend."""
    from matplotlib.dates import date2num

    groups = groups_of(table, "station")
    changes = [
        Change(change.time, f"{station}: " * bool(station) + change.description)
        for station, rows in groups.items()
        for change in instrument_changes(table.iloc[rows], len(_DASHES) // len(groups))
    ]
    for (time, description), dashes in zip(changes, _DASHES, strict=False):
        label = style.plain(f"{time:%Y-%m-%d}  {description}", 95)
        ax.axvline(date2num(time), color="#444444", linestyle=dashes, linewidth=1, label=label)
    style.label_time(ax)
    style.set_title(ax, title_of(table))
    style.add_legend(ax, below=True)


def instrument_changes(table: pd.DataFrame, most: int) -> list[Change]:
    """The lasting changes of sonde, solution or radiosonde; the most lasting, if there are many."""
    table, shortest = table.dropna(subset="time").sort_values("time"), _SHORTEST_RUN
    while True:
        found: dict[pd.Timestamp, list[str]] = {}
        for name in [name for name in INSTRUMENT if name in table]:
            known = table[~table[name].isin(["", SondeType.ECC])]
            flights = zip(known[name], known["time"], strict=True)
            runs = [list(run) for _, run in groupby(flights, key=itemgetter(0))]
            for (old, _), (new, time) in pairwise(run[0] for run in runs if len(run) >= shortest):
                if new != old:
                    found.setdefault(time, []).append(f"{old} → {new}")
        if len(found) <= most:
            return [Change(time, ", ".join(found[time])) for time in sorted(found)]
        shortest *= 2
