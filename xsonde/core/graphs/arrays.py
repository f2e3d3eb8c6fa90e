"""Dask arrays that have a recipe, and whose own tasks are made only if a graph needs them.

They are not dask's blockwise layers, because ``dask.compute(dataset)`` fuses one such variable into
another that is made from it, and then fails for lack of the first (seen in dask 2026.11).
"""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from xsonde.core.graphs.chunks import (
    Chunks,
    Index,
    chunk_key,
    indices_of,
    label_of,
    new_name,
    slices_of,
)
from xsonde.core.graphs.recipes import Formula, Member, remember


def bundle_of(name: str, tasks: Mapping[Any, Any], chunks: Chunks, uses: Sequence[Any] = ()) -> Any:
    """The bundle whose chunks are the tasks ``(name, *index)``. They may read the ``uses``."""
    return _array(name, tasks, chunks, uses, object)


def member_of(bundle: Any, name: Hashable, shape: Sequence[int], dtype: Any) -> Any:
    """One member as a dask array. ``shape`` is that of its axes after the bundle's own."""
    chunks = (*bundle.chunks, *((size,) for size in shape))
    arguments = partial(_same_chunk, bundle.name, bundle.ndim)
    tasks = _Tasks(new_name("select"), chunks, itemgetter(name), arguments)
    array = _array(tasks.name, tasks, chunks, [bundle], dtype)
    remember(array, Member(bundle, name))
    return array


def result_of(formula: Formula, chunks: Chunks, shape: Sequence[int], dtype: Any) -> Any:
    """A formula's result, in ``chunks`` along its divisible axes and of ``shape`` after them."""
    from dask.base import tokenize

    cut = dict(zip(formula.dims, chunks, strict=False))
    sources: list[_Source] = []
    uses = list(formula.tables)
    for operand in formula.operands:
        own = tuple(cut.get(dim, (size,)) for dim, size in operand.sizes.items())
        axes = [formula.dims.index(dim) for dim in operand.dims]
        if operand.chunks is not None:
            uses.append(operand.data.rechunk(own))
        data = operand.values if operand.chunks is None else uses[-1].name
        sources.append(_Source(data, [axis if axis < len(cut) else None for axis in axes], own))
    sources += [_Source(table.name, [None] * table.ndim, table.chunks) for table in formula.tables]
    function, chunks = formula.on(formula.operands), (*chunks, *((size,) for size in shape))
    # Equal work has equal names, by which xarray knows that two lazy variables are the same.
    name = f"{label_of(formula.function)}-{tokenize(function, [s.data for s in sources], chunks)}"
    tasks = _Tasks(name, chunks, function, partial(_parts, sources))
    array = _array(name, tasks, chunks, uses, dtype)
    remember(array, formula)
    return array


def _array(
    name: str, tasks: Mapping[Any, Any], chunks: Chunks, uses: Sequence[Any], dtype: Any
) -> Any:
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    from xsonde.core.graphs.layer import TaskLayer

    graph = HighLevelGraph.from_collections(name, TaskLayer(tasks), uses)
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))


@dataclass(frozen=True, eq=False)
class _Tasks(Mapping[Any, Any]):
    """A call of one function for each chunk."""

    name: str
    chunks: Chunks
    function: Callable[..., Any]
    arguments: Callable[[Index], Sequence[Any]]

    def __len__(self) -> int:
        return math.prod(map(len, self.chunks))

    def __iter__(self) -> Iterator[Any]:
        return ((self.name, *index) for index in indices_of(self.chunks))

    def __contains__(self, key: Any) -> bool:
        return isinstance(key, tuple) and key[0] == self.name

    def __getitem__(self, key: Any) -> Any:
        from dask.task_spec import Task

        if key not in self:
            raise KeyError(key)
        return Task(key, self.function, *self.arguments(key[1:]))


@dataclass(frozen=True, eq=False)
class _Source:
    """A plain array or the name of a lazy one, and the axis of the result that cuts each axis."""

    data: Any
    axes: Sequence[int | None]
    chunks: Chunks

    def part(self, index: Index) -> Any:
        from dask.task_spec import TaskRef

        own = tuple(0 if axis is None else index[axis] for axis in self.axes)
        if isinstance(self.data, str):
            return TaskRef((self.data, *own))
        return self.data[slices_of(self.chunks, own)]


def _parts(sources: Sequence[_Source], index: Index) -> list[Any]:
    return [source.part(index) for source in sources]


def _same_chunk(name: str, ndim: int, index: Index) -> list[Any]:
    from dask.task_spec import TaskRef

    return [TaskRef(chunk_key(name, ndim, index))]
