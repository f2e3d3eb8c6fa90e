"""Running a reducer over all profiles: a tally for each chunk, merged in a tree."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol
from uuid import uuid4

import numpy as np
import xarray as xr

from xsonde.core.arrays import Array
from xsonde.core.blocks import Block, is_lazy
from xsonde.core.cells.layout import Cells
from xsonde.core.cells.tallies import Tallies, merged

_VALUES_PER_GATHER = 2_000_000
_VALUES_PER_RESULT_CHUNK = 4_000_000
_FAN_IN = 8


class Reducer(Protocol):
    """The two ends of a reduction. It must be picklable, and should hold no data."""

    def gather(self, block: Block, cell: Array) -> Tallies:
        """Tally a block of profiles, which may be empty, under the numbers of their cells."""

    def finish(self, tallies: Tallies, count: int) -> Block:
        """Turn merged tallies into the results for ``count`` cells."""


@dataclass(frozen=True)
class Result:
    """What a reducer returns for each cell: a number, or an array of these sizes."""

    sizes: Mapping[Hashable, int] = field(default_factory=dict)
    dtype: Any = np.float64


def reduce_cells(
    reducer: Reducer, inputs: Mapping[str, xr.Variable], cells: Cells, results: Mapping[str, Result]
) -> dict[str, xr.Variable]:
    """Reduce the profiles of each cell. The results are lazy if any input is.

    The reducer sees the profiles along the first axis of every input, and levels last.
    """
    arranged = {name: cells.by_profile(variable) for name, variable in inputs.items()}
    shape = tuple(cells.sizes.values())
    if is_lazy(*arranged.values()) and cells.index.size and cells.count:
        data = _reduce_lazily(reducer, arranged, cells, results)
    else:
        arrays = {name: variable.values for name, variable in arranged.items()}
        data = _finish(reducer, results, shape, _gather(reducer, cells.index.values, arrays, ()))
    return {n: xr.Variable((*cells.sizes, *r.sizes), data[n]) for n, r in results.items()}


def _gather(
    reducer: Reducer, cell: Array, in_memory: Block, names: tuple[str, ...], *computed: Array
) -> Tallies:
    """Tally the profiles that have a cell, a few at a time so that temporaries stay small."""
    arrays = in_memory | dict(zip(names, map(np.asarray, computed), strict=True))
    if not cell.ndim:
        cell, arrays = cell[None], {name: array[None] for name, array in arrays.items()}
    width = sum(math.prod(array.shape[cell.ndim :]) for array in arrays.values())
    chosen = np.flatnonzero(cell >= 0)
    parts: list[Tallies] = []
    with np.errstate(all="ignore"):
        for rows in np.array_split(chosen, chosen.size * width // _VALUES_PER_GATHER + 1):
            place = np.unravel_index(rows, cell.shape) if rows.size else (rows,) * cell.ndim
            block = {name: array[place] for name, array in arrays.items()}
            parts.append(merged([reducer.gather(block, cell[place])]))
        return parts[0] if len(parts) == 1 else merged(parts)


def _finish(
    reducer: Reducer, results: Mapping[str, Result], shape: tuple[int, ...], tallies: Tallies
) -> Block:
    with np.errstate(all="ignore"):
        finished = reducer.finish(tallies, math.prod(shape))
    return {
        name: finished[name].astype(r.dtype, copy=False).reshape((*shape, *r.sizes.values()))
        for name, r in results.items()
    }


@dataclass(frozen=True)
class _Slabs:
    """The result cut into chunks of ``step`` along one of its axes."""

    shape: tuple[int, ...]
    axis: int
    step: int

    def __len__(self) -> int:
        return math.ceil(self.shape[self.axis] / self.step)

    def shape_of(self, slab: int) -> tuple[int, ...]:
        length = min(self.step, self.shape[self.axis] - slab * self.step)
        return (*self.shape[: self.axis], length, *self.shape[self.axis + 1 :])

    def slab_of(self, cell: Array) -> Array:
        along = cell // math.prod(self.shape[self.axis + 1 :]) % self.shape[self.axis]
        return np.where(cell >= 0, along // self.step, -1)

    def touched(self, cell: Array) -> list[int]:
        return [int(slab) for slab in np.unique(self.slab_of(cell)) if slab >= 0]

    def within(self, slab: int, cell: Array) -> Array:
        """Number the cells of one slab from zero, and all others -1."""
        place = list(np.unravel_index(np.maximum(cell, 0), self.shape))
        place[self.axis] = place[self.axis] - slab * self.step
        local = np.ravel_multi_index(tuple(place), self.shape_of(slab), mode="clip")
        return np.where(self.slab_of(cell) == slab, local, -1)


def _best_slabs(shape: tuple[int, ...], width: int, chunks: list[Array]) -> _Slabs:
    """Cut along the axis that follows the order of the profiles, so that chunks meet few slabs."""
    values = math.prod(shape) * max(width, 1)
    cuts = [
        _Slabs(shape, axis, max(1, _VALUES_PER_RESULT_CHUNK * size // values))
        for axis, size in enumerate(shape)
    ]
    # An axis that is too short to give slabs of the wanted size comes last.
    return min(
        cuts,
        key=lambda cut: (
            math.prod(cut.shape_of(0)) * width > 2 * _VALUES_PER_RESULT_CHUNK,
            sum(len(cut.touched(cell)) for cell in chunks),
        ),
    )


def _reduce_lazily(
    reducer: Reducer, inputs: Mapping[str, xr.Variable], cells: Cells, results: Mapping[str, Result]
) -> dict[str, Any]:
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    ndim, shape = cells.index.ndim, tuple(cells.sizes.values())
    lazy = {name: variable.data for name, variable in inputs.items() if is_lazy(variable)}
    chunks = max(lazy.values(), key=lambda array: (array.size, array.npartitions)).chunks[:ndim]
    lazy = {name: array.rechunk((*chunks, *array.shape[ndim:])) for name, array in lazy.items()}
    in_memory = {name: variable.values for name, variable in inputs.items() if name not in lazy}
    parts = [(*part, ...) for part in da.core.slices_from_chunks(chunks)]
    width = sum(math.prod(result.sizes.values()) for result in results.values())
    slabs = _best_slabs(shape or (1,), width, [cells.index.values[part] for part in parts])

    token = uuid4().hex
    graph: dict[Any, Any] = {}
    pending: list[list[Any]] = [[] for _ in range(len(slabs))]
    for index, part in zip(np.ndindex(*map(len, chunks)), parts, strict=True):
        keys = [(array.name, *index, *[0] * (array.ndim - ndim)) for array in lazy.values()]
        cell, share = cells.index.values[part], {n: a[part] for n, a in in_memory.items()}
        for slab in slabs.touched(cell):
            gather = _Task(_gather, (reducer, slabs.within(slab, cell), share, tuple(lazy)))
            pending[slab].append((f"gather-{token}", len(graph)))
            graph[pending[slab][-1]] = (gather, *keys)

    nothing = {n: np.empty((0, *v.shape[ndim:]), v.dtype) for n, v in inputs.items()}
    for slab, keys in enumerate(pending):
        empty = (_Task(_gather, (reducer, np.empty(0, int), nothing, ())),)
        finish = _Task(_finish, (reducer, results, slabs.shape_of(slab) if shape else ()))
        graph[f"cells-{token}", slab] = (finish, _merge_tree(graph, keys, token) if keys else empty)
    name = f"cells-{token}"
    layers = HighLevelGraph.from_collections(name, graph, list(lazy.values()))
    finished = da.Array(layers, name, ((1,) * len(slabs),), meta=np.empty(0, object))
    return {name: _selected(finished, name, results[name], slabs, shape) for name in results}


@dataclass(frozen=True, eq=False)
class _Task:
    """A function with its first arguments, which dask neither searches for keys nor prints."""

    function: Any
    arguments: tuple[Any, ...] = field(repr=False)

    def __call__(self, *computed: Any) -> Any:
        return self.function(*self.arguments, *computed)


def _merge_tree(graph: dict[Any, Any], keys: list[Any], token: str) -> Any:
    while len(keys) > 1:
        groups = [keys[start : start + _FAN_IN] for start in range(0, len(keys), _FAN_IN)]
        keys = [(f"merge-{token}", len(graph) + number) for number in range(len(groups))]
        graph.update({key: (merged, group) for key, group in zip(keys, groups, strict=True)})
    return keys[0]


def _selected(
    finished: Any, name: str, result: Result, slabs: _Slabs, shape: tuple[int, ...]
) -> Any:
    """One of the results, as a dask array with a chunk for each slab."""
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    chunks: list[tuple[int, ...]] = [(size,) for size in (*shape, *result.sizes.values())]
    if shape:
        chunks[slabs.axis] = tuple(slabs.shape_of(slab)[slabs.axis] for slab in range(len(slabs)))
    label = f"select-{uuid4().hex}"
    layer: dict[Any, Any] = {
        (label, *index): (partial(_select, name), (finished.name, slab))
        for slab, index in enumerate(np.ndindex(*map(len, chunks)))
    }
    graph = HighLevelGraph.from_collections(label, layer, [finished])
    return da.Array(graph, label, tuple(chunks), meta=np.empty((0,) * len(chunks), result.dtype))


def _select(name: str, block: Block) -> Array:
    return block[name]
