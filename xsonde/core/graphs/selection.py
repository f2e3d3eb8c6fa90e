"""Choosing rows of many lazy Variables, with a task for each chunk that they come from or go to."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsonde.core.arrays import Array
from xsonde.core.assembly import assigned
from xsonde.core.graphs.arrays import bundle_of
from xsonde.core.graphs.chunks import leading_chunks, new_name
from xsonde.core.graphs.feed import Feed
from xsonde.core.graphs.recipes import Chosen, remember, snapshot


def with_rows(ds: xr.Dataset, dim: str, rows: Array, size: int) -> xr.Dataset:
    """``ds.isel({dim: rows})``, with what is lazy in chunks of ``size``. No row is negative."""
    result, selection = ds.isel({dim: rows}), _Selection(rows, size)
    changed = {}
    for name, source in ds.variables.items():
        if source.chunks is not None and source.dims[:1] == (dim,):
            # Variable.chunk would compute a text variable, to see whether it holds dates.
            chosen = result.variables[name].data.rechunk({0: size})
            changed[name] = xr.Variable(source.dims, chosen, source.attrs, source.encoding)
            if chosen.name != source.data.name:
                remember(chosen, Chosen(snapshot(source), selection))
    return assigned(result, changed)


@dataclass(frozen=True, eq=False)
class _Selection:
    rows: Array
    size: int

    def __call__(self, sources: Mapping[int, xr.Variable]) -> Any:
        from dask.task_spec import Task, TaskRef

        feed = Feed(sources, leading_chunks(sources.values(), 1))
        edges = np.cumsum([0, *feed.chunks[0]])
        origin = np.searchsorted(edges, self.rows, side="right") - 1
        name, take = new_name("chosen"), new_name("take")
        tasks: dict[Any, Any] = {}
        starts = range(0, len(self.rows), self.size)
        for number, start in enumerate(starts):
            rows, origins = (part[start : start + self.size] for part in (self.rows, origin))
            pieces = []
            for chunk in map(int, np.unique(origins)):
                key, within = (take, number, chunk), rows[origins == chunk] - edges[chunk]
                tasks[key] = feed.task(key, partial(_taken, within), (chunk,))
                pieces.append(TaskRef(key))
            places = np.argsort(np.argsort(origins, kind="stable"))
            tasks[name, number] = Task((name, number), partial(_joined, places), *pieces)
        sizes = tuple(min(self.size, len(self.rows) - start) for start in starts)
        return bundle_of(name, tasks, (sizes,), feed.uses)


def _taken(rows: Array, arrays: Mapping[Hashable, Array]) -> dict[Hashable, Array]:
    return {name: array[rows] for name, array in arrays.items()}


def _joined(places: Array, *pieces: Mapping[Hashable, Array]) -> Mapping[Hashable, Array]:
    if len(pieces) == 1:
        return pieces[0]
    return {name: np.concatenate([piece[name] for piece in pieces])[places] for name in pieces[0]}
