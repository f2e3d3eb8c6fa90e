"""Recognizing, among new profiles, those that a store holds already."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np

from xsonde.core.arrays import Array, Bools
from xsonde.core.errors import warn
from xsonde.core.flags import Quality
from xsonde.core.restored import PROFILE_ID
from xsonde.io import duplicates
from xsonde.io.store.identity import renumbered
from xsonde.io.store.layout import Layout

#: Returns a stored variable's values, or none if the store lacks it.
Stored = Callable[[str], list[Any]]

_OF_A_LAUNCH = ("time", "station", "latitude", "longitude", "serial_number")
_OF_A_SONDE = ("sonde_type", "solution")


def matched(layout: Layout, stored: Stored, pending: Collection[str]) -> Layout:
    """Give stored profiles the ids that they have, and flag flights from a second archive."""
    sources = layout.by_row.get("source")
    if sources is None or not stored("source"):
        return layout
    ids = layout.variables[PROFILE_ID]
    ids = ids.copy(
        data=renumbered(ids.values, sources.values, stored(PROFILE_ID), stored("source"))
    )
    variables = {**layout.variables, PROFILE_ID: ids}
    if all(name in layout.by_row and stored(name) for name in (*_OF_A_LAUNCH, "quality")):
        known = {*stored(PROFILE_ID), *pending}
        copies = _copies(layout, stored, np.array([name not in known for name in ids.values]))
        if copies.any():
            quality = variables["quality"]
            flag = np.where(copies, Quality.DUPLICATE, 0).astype(quality.dtype)
            variables["quality"] = quality.copy(data=quality.data | flag)
            warn(
                f"{copies.sum()} of the new flights, such as {sources.values[copies][0]}, are in "
                "the store from other files. They are added with the flag DUPLICATE."
            )
    return replace(layout, variables=variables)


def _copies(layout: Layout, stored: Stored, is_new: Bools) -> Bools:
    """Which new flights are a usable stored one, under a somewhat different time or name."""
    usable = np.array(stored("quality")) & (Quality.DUPLICATE | Quality.UNREADABLE) == 0
    at_hand = [n for n in _OF_A_SONDE if n in layout.by_row and layout.by_row[n].chunks is None]
    columns: dict[str, Array] = {
        name: np.concatenate([np.array(stored(name))[usable], layout.by_row[name].values[is_new]])
        for name in (*_OF_A_LAUNCH, *filter(stored, at_hand), "source")
    }
    columns["time"] = columns["time"].astype(np.int64).view("M8[ns]")
    order, stored_count = np.argsort(columns["time"], kind="stable"), usable.sum()
    flights = [{name: values[row] for name, values in columns.items()} for row in order]
    copies = np.zeros(len(is_new), bool)
    new_rows, sources = np.flatnonzero(is_new), columns["source"]
    for pair in duplicates.copies(flights, (order < stored_count).tolist()).items():
        copy, original = order[list(pair)]
        if original < stored_count <= copy and sources[copy] != sources[original]:
            copies[new_rows[copy - stored_count]] = True
    return copies
