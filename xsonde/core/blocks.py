"""Running a numpy kernel over many profiles, in memory or lazily."""

import functools
import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xsonde.core.arrays import LEVEL, Array
from xsonde.core.assembly import wrapped

#: Arrays by name. The first axis of each counts profiles, and levels come last.
Block: TypeAlias = dict[str, Array]
Kernel: TypeAlias = Callable[[Block], Mapping[str, Array]]

# Temporaries of this many values stay in the processor's cache.
_VALUES_PER_CALL = 40_000
_MOST_ROWS = 256
_OWN_DIM_PREFIXES = ("mode_", "lag_", "pump_node", "bounds")


@dataclass(frozen=True)
class Output:
    """What a kernel returns for each profile: a number, or an array over ``dims``."""

    dims: tuple[str, ...] = ()
    dtype: Any = np.float64


def map_profiles(
    kernel: Kernel,
    inputs: Mapping[str, xr.Variable],
    outputs: Mapping[str, Output],
    *,
    sizes: Mapping[str, int] | None = None,
    core_dims: Sequence[str] = (),
    rows: int | None = None,
    padded: Sequence[str] = (),
) -> dict[str, xr.Variable]:
    """Run ``kernel`` on blocks of whole profiles. The result is lazy if any input is.

    Level, mode, lag, pump node and bounds dimensions, and any in ``core_dims``, belong to a
    profile. All others count profiles, and the kernel sees them as one leading axis on every
    input, even for a single profile. It must not write to its inputs, and must be picklable.
    Floating-point warnings are off inside it: NaN in gives NaN out.

    Parameters
    ----------
    sizes
        Lengths of the outputs' dimensions, where no input has them at that length.
    rows
        Profiles for each call; by default as many as fit the cache.
    padded
        Inputs that are NaN beyond a profile's last level. The kernel is then spared the levels at
        which they all are, and its outputs along the same levels are NaN there.
    """

    def is_core(dim: Hashable) -> bool:
        return dim == LEVEL or dim in core_dims or str(dim).startswith(_OWN_DIM_PREFIXES)

    known = {dim: n for v in inputs.values() for dim, n in zip(v.dims, v.shape, strict=True)}
    batch = {dim: size for dim, size in known.items() if not is_core(dim)}
    resized = sizes or {}
    known.update(resized)
    own_dims = {
        name: sorted(filter(is_core, variable.dims), key=lambda dim: dim == LEVEL)
        for name, variable in inputs.items()
    }
    arranged = {name: _arranged(inputs[name], batch, dims) for name, dims in own_dims.items()}
    shapes = {name: tuple(known[dim] for dim in output.dims) for name, output in outputs.items()}
    trimming = _Trimming(
        witnesses=tuple(name for name in padded if own_dims.get(name) == [LEVEL]),
        inputs=frozenset(name for name, dims in own_dims.items() if LEVEL in dims),
        outputs=frozenset(
            n for n, o in outputs.items() if LEVEL in o.dims and LEVEL not in resized
        ),
    )
    declared = {name: (shapes[name], output.dtype) for name, output in outputs.items()}
    run = _Runner(kernel, declared, len(batch), rows, trimming)
    if is_lazy(*arranged.values()):
        results = _run_lazily(run, arranged)
    else:
        results = run({name: variable.values for name, variable in arranged.items()})
    return {name: wrapped((*batch, *outputs[name].dims), results[name]) for name in outputs}


def is_lazy(*variables: xr.Variable | xr.DataArray) -> bool:
    """Whether looking at any of these values would start a dask computation."""
    return any(
        type(v._data) is not np.ndarray and v.chunks is not None for v in map(_bare, variables)
    )


def _bare(variable: xr.Variable | xr.DataArray) -> xr.Variable:
    return variable.variable if isinstance(variable, xr.DataArray) else variable


def _arranged(
    variable: xr.Variable, batch: Mapping[Hashable, int], own: Sequence[Hashable]
) -> xr.Variable:
    if variable.dims == (*batch, *own):
        return variable
    return variable.set_dims({**batch, **{dim: variable.sizes[dim] for dim in own}})


@dataclass(frozen=True)
class _Trimming:
    """Which inputs tell the profiles' lengths, and which arrays run along those levels."""

    witnesses: tuple[str, ...]
    inputs: frozenset[str]
    outputs: frozenset[str]

    def lengths(self, arrays: Block) -> Array | None:
        """Each profile's number of levels, or None if there is no padding to leave out."""
        witnesses = [arrays[name] for name in self.witnesses if arrays[name].size]
        if not witnesses or any(np.isfinite(values[:, -1]).all() for values in witnesses):
            return None
        has_data = functools.reduce(np.logical_or, map(np.isfinite, witnesses))
        padding = np.where(has_data.any(axis=1), np.argmax(has_data[:, ::-1], axis=1), 0)
        return has_data.shape[1] - padding


@dataclass(frozen=True)
class _Runner:
    kernel: Kernel
    outputs: Mapping[str, tuple[tuple[int, ...], Any]]
    batch_ndim: int
    rows: int | None
    trimming: _Trimming

    def __call__(self, arrays: Block) -> Block:
        batch_shape = next(iter(arrays.values())).shape[: self.batch_ndim]
        count = math.prod(batch_shape)
        flat = {n: a.reshape(count, *a.shape[self.batch_ndim :]) for n, a in arrays.items()}
        results = {n: np.empty((count, *shape), kind) for n, (shape, kind) in self.outputs.items()}
        with np.errstate(all="ignore"):
            for part, length in self._calls(flat, results, count):
                self._call(flat, results, part, length)
        return {n: r.reshape((*batch_shape, *r.shape[1:])) for n, r in results.items()}

    def _calls(self, flat: Block, results: Block, count: int) -> Iterator[tuple[slice, int | None]]:
        """The profiles of each call, and how many of their levels it needs."""
        widest = max(1, *(math.prod(a.shape[1:]) for a in (*flat.values(), *results.values())))
        lengths = self.trimming.lengths(flat)
        if lengths is None:
            rows = self.rows or max(1, _VALUES_PER_CALL // widest)
            yield from ((slice(start, start + rows), None) for start in range(0, count, rows))
            return
        per_level = widest / flat[self.trimming.witnesses[0]].shape[1]
        start = 0
        while start < count:
            longest = np.maximum.accumulate(lengths[start : start + (self.rows or _MOST_ROWS)])
            values = per_level * longest * np.arange(1, longest.size + 1)
            rows = longest.size if self.rows else max(1, int((values <= _VALUES_PER_CALL).sum()))
            yield slice(start, start + rows), int(longest[rows - 1])
            start += rows

    def _call(self, flat: Block, results: Block, part: slice, length: int | None) -> None:
        block = {name: array[part] for name, array in flat.items()}
        if length is not None:
            block |= {name: block[name][..., :length] for name in self.trimming.inputs}
        computed = self.kernel(block)
        for name, result in results.items():
            if length is not None and name in self.trimming.outputs:
                result[part, ..., :length], result[part, ..., length:] = computed[name], np.nan
            else:
                result[part] = computed[name]


def _run_lazily(run: _Runner, inputs: Mapping[str, xr.Variable]) -> dict[str, Any]:
    """Build one task for each chunk, and one cheap selection for each output that is used."""
    import dask.array as da

    ndim = run.batch_ndim
    lazy = {name: variable.data for name, variable in inputs.items() if is_lazy(variable)}
    chunks = max(lazy.values(), key=lambda array: (array.ndim, array.npartitions)).chunks[:ndim]
    batch = tuple(f"batch {axis}" for axis in range(ndim))
    arguments: list[Any] = []
    for name, array in lazy.items():
        own = tuple(f"own {name} {axis}" for axis in range(ndim, array.ndim))
        arguments += [array.rechunk((*chunks, *array.shape[ndim:])), (*batch, *own)]
    in_memory = {name: variable.values for name, variable in inputs.items() if name not in lazy}
    blocks = da.blockwise(
        _run_block,
        batch,
        *(run, None),
        *(_Names(tuple(lazy)), None),
        *(_cut_into_chunks(in_memory, chunks), batch),
        *arguments,
        concatenate=False,
        align_arrays=False,
        meta=np.empty((0,) * ndim, object),
        token=getattr(getattr(run.kernel, "func", run.kernel), "__name__", "kernel").strip("_"),
    )
    results = {}
    for name, (shape, dtype) in run.outputs.items():
        new_axes = {f"new {axis}": size for axis, size in enumerate(shape)}
        results[name] = da.blockwise(
            _select,
            (*batch, *new_axes),
            *(blocks, batch),
            new_axes=new_axes,
            meta=np.empty((0,) * (ndim + len(shape)), dtype),
            align_arrays=False,
            wanted=_Names((name,)),
        )
    return results


@dataclass(frozen=True)
class _Names:
    """Keeps dask from taking names for the keys of tasks."""

    names: tuple[str, ...]


@dataclass(frozen=True)
class _Parcel:
    """A chunk's share of the inputs that are in memory, as one opaque node of the graph."""

    arrays: Block


def _cut_into_chunks(arrays: Block, chunks: tuple[tuple[int, ...], ...]) -> Any:
    from uuid import uuid4

    import dask.array as da

    name = f"metadata-{uuid4().hex}"
    indices = np.ndindex(*(len(sizes) for sizes in chunks))
    graph = {
        (name, *index): _Parcel({key: array[(*part, ...)] for key, array in arrays.items()})
        for index, part in zip(indices, da.core.slices_from_chunks(chunks), strict=True)
    }
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), object))


def _run_block(run: _Runner, lazy: _Names, parcel: _Parcel, *arrays: Any) -> Block:
    return run(parcel.arrays | dict(zip(lazy.names, map(_only_chunk, arrays), strict=True)))


def _only_chunk(nested: Any) -> Array:
    """Unwrap the lists in which dask passes the chunks along a profile's own dimensions."""
    while isinstance(nested, list):
        (nested,) = nested
    return np.asarray(nested)


def _select(block: Block, wanted: _Names) -> Array:
    return block[wanted.names[0]]
