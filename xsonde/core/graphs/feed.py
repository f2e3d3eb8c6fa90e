"""Handing a chunk of many arrays to one task, without a task for each array."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xsonde.core.arrays import Array
from xsonde.core.graphs.arrays import bundle_of
from xsonde.core.graphs.chunks import Chunks, Index, chunk_key, indices_of, new_name, slices_of
from xsonde.core.graphs.recipes import Broadcasting, Chosen, Compact, Formula, Member, recipe_of

Consumer: TypeAlias = Callable[[dict[Any, Array]], Any]


class Feed:
    """Variables, lazy or not, whose first axes are cut into ``chunks``; all further axes are whole.

    Attributes
    ----------
    uses
        The dask arrays that the tasks read.
    """

    def __init__(self, variables: Mapping[Any, xr.Variable], chunks: Chunks) -> None:
        self.chunks = chunks
        self._slots: dict[Any, int] = {}
        self._in_memory: dict[int, Array] = {}
        self._others: dict[int, Any] = {}
        self._tables: dict[int, Any] = {}
        self._bundles: dict[str, tuple[Any, dict[int, Hashable]]] = {}
        self._chosen: dict[Any, dict[int, xr.Variable]] = {}
        self._formulas: list[tuple[int, Broadcasting, list[int]]] = []
        wanted = {name: self._slot_of(variable) for name, variable in variables.items()}

        bundles = [bundle for bundle, _ in self._bundles.values()]
        members = [slots for _, slots in self._bundles.values()]
        arrays = self._others | self._tables
        if len(bundles) + len(self._chosen) + len(arrays) > 1:
            bundles = list(map(_narrowed, bundles, members))
        for selection, sources in self._chosen.items():
            bundles.append(selection(sources))
            members.append({slot: slot for slot in sources})
        self._by_chunk = [*bundles, *self._others.values()]
        self.uses = [*self._by_chunk, *self._tables.values()]
        self._assembly = _Assembly(members, list(arrays), self._formulas, wanted)

    def task(self, key: Any, consumer: Consumer, index: Index) -> Any:
        """The task that calls ``consumer`` with one chunk of all arrays, by name."""
        from dask.task_spec import Task, TaskRef

        rows = slices_of(self.chunks, index)
        parcel = {slot: Compact.of(array[rows]) for slot, array in self._in_memory.items()}
        keys = [chunk_key(used.name, used.ndim, index) for used in self._by_chunk]
        keys += [chunk_key(table.name, table.ndim, ()) for table in self._tables.values()]
        return Task(key, _Call(consumer, self._assembly, parcel), *map(TaskRef, keys))

    def bundle(self, consumer: Consumer, label: str) -> Any:
        """The bundle of what ``consumer`` makes of each chunk."""
        name = new_name(label)
        tasks = {(name, *i): self.task((name, *i), consumer, i) for i in indices_of(self.chunks)}
        return bundle_of(name, tasks, self.chunks, self.uses)

    def _slot_of(self, variable: xr.Variable) -> int:
        """Number an array, and note where a task gets it from."""
        is_plain = variable.chunks is None
        array: Any = variable.values if is_plain else variable.data
        key = id(array) if is_plain else array.name
        if key in self._slots:
            return self._slots[key]
        slot = self._slots[key] = len(self._slots)
        if is_plain:
            self._in_memory[slot] = array
            return slot
        chunks = (*self.chunks, *((size,) for size in array.shape[len(self.chunks) :]))
        recipe = recipe_of(array) if array.chunks == chunks else None
        if isinstance(recipe, Member):
            _, members = self._bundles.setdefault(recipe.bundle.name, (recipe.bundle, {}))
            members[slot] = recipe.name
        elif isinstance(recipe, Formula) and recipe.divisible >= len(self.chunks):
            self._follow(recipe, slot)
        elif isinstance(recipe, Chosen) and len(self.chunks) == 1:
            self._chosen.setdefault(recipe.selection, {})[slot] = recipe.source
        else:
            self._others[slot] = array.rechunk(chunks)
        return slot

    def _follow(self, formula: Formula, slot: int) -> None:
        cut = dict(zip(formula.dims, map(sum, self.chunks), strict=False))
        operands = [
            v if v.dims[: len(cut)] == tuple(cut) else v.set_dims({**cut, **v.sizes})
            for v in formula.operands
        ]
        slots = [*map(self._slot_of, operands), *map(self._slot_of_table, formula.tables)]
        self._formulas.append((slot, formula.on(operands), slots))

    def _slot_of_table(self, table: Any) -> int:
        slot = self._slots.setdefault(("table", table.name), len(self._slots))
        self._tables[slot] = table
        return slot


def _narrowed(bundle: Any, members: Mapping[int, Hashable]) -> Any:
    """Only the members that are needed, so that the rest is freed while other inputs are awaited.

    A task that waits for a mean over all chunks would otherwise keep every whole chunk in memory.
    """
    from dask.task_spec import Task, TaskRef

    name, narrow = new_name("narrow"), _Narrow(tuple(members.values()))
    tasks = {
        (name, *index): Task((name, *index), narrow, TaskRef((bundle.name, *index)))
        for index in indices_of(bundle.chunks)
    }
    return bundle_of(name, tasks, bundle.chunks, [bundle])


@dataclass(frozen=True)
class _Narrow:
    names: tuple[Hashable, ...]

    def __call__(self, block: Mapping[Hashable, Array]) -> dict[Hashable, Array]:
        return {name: block[name] for name in self.names}


@dataclass(frozen=True, eq=False)
class _Assembly:
    """The slots that each computed input fills, the formulas in order, and the slots wanted."""

    members: list[dict[int, Hashable]]
    others: list[int]
    formulas: list[tuple[int, Broadcasting, list[int]]]
    wanted: dict[Any, int]

    def __call__(self, parcel: Mapping[int, Compact], computed: tuple[Any, ...]) -> dict[Any, Any]:
        values = {slot: compact.whole() for slot, compact in parcel.items()}
        for members, block in zip(self.members, computed, strict=False):
            values |= {slot: block[name] for slot, name in members.items()}
        for slot, array in zip(self.others, computed[len(self.members) :], strict=True):
            values[slot] = np.asarray(array)
        for slot, function, operands in self.formulas:
            values[slot] = function(*(values[operand] for operand in operands))
        return {name: values[slot] for name, slot in self.wanted.items()}


@dataclass(frozen=True, eq=False)
class _Call:
    """A task's function with its share of the plain arrays, which dask does not look into."""

    consumer: Consumer = field(repr=False)
    assembly: _Assembly = field(repr=False)
    parcel: Mapping[int, Compact] = field(repr=False)

    def __call__(self, *computed: Any) -> Any:
        return self.consumer(self.assembly(self.parcel, computed))
