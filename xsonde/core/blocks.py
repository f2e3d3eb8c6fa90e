"""Running a numpy kernel over many profiles, in memory or lazily."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xsonde.core.arrays import LEVEL, Array

#: Arrays by name. The first axis of each counts profiles, and levels come last.
Block: TypeAlias = dict[str, Array]
Kernel: TypeAlias = Callable[[Block], Mapping[str, Array]]

# Temporaries of this many values stay in the processor's cache.
_VALUES_PER_CALL = 40_000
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
    """

    def is_core(dim: Hashable) -> bool:
        return dim == LEVEL or dim in core_dims or str(dim).startswith(_OWN_DIM_PREFIXES)

    known = {dim: size for variable in inputs.values() for dim, size in variable.sizes.items()}
    batch = {dim: size for dim, size in known.items() if not is_core(dim)}
    known.update(sizes or {})
    own_dims = {
        name: sorted(filter(is_core, variable.dims), key=lambda dim: dim == LEVEL)
        for name, variable in inputs.items()
    }
    arranged = {name: _arranged(inputs[name], batch, dims) for name, dims in own_dims.items()}
    shapes = {name: tuple(known[dim] for dim in output.dims) for name, output in outputs.items()}
    run = _Runner(kernel, {n: (shapes[n], outputs[n].dtype) for n in outputs}, len(batch), rows)
    if any(variable.chunks is not None for variable in arranged.values()):
        results = _run_lazily(run, arranged)
    else:
        results = run({name: variable.values for name, variable in arranged.items()})
    return {name: xr.Variable((*batch, *outputs[name].dims), results[name]) for name in outputs}


def is_lazy(*variables: xr.Variable | xr.DataArray) -> bool:
    """Whether looking at any of these values would start a dask computation."""
    return any(variable.chunks is not None for variable in variables)


def _arranged(
    variable: xr.Variable, batch: Mapping[Hashable, int], own: Sequence[Hashable]
) -> xr.Variable:
    if variable.dims == (*batch, *own):
        return variable
    return variable.set_dims({**batch, **{dim: variable.sizes[dim] for dim in own}})


@dataclass(frozen=True)
class _Runner:
    kernel: Kernel
    outputs: Mapping[str, tuple[tuple[int, ...], Any]]
    batch_ndim: int
    rows: int | None

    def __call__(self, arrays: Block) -> Block:
        batch_shape = next(iter(arrays.values())).shape[: self.batch_ndim]
        count = math.prod(batch_shape)
        flat = {n: a.reshape(count, *a.shape[self.batch_ndim :]) for n, a in arrays.items()}
        results = {n: np.empty((count, *shape), kind) for n, (shape, kind) in self.outputs.items()}
        widest = max(math.prod(array.shape[1:]) for array in (*flat.values(), *results.values()))
        rows = self.rows or max(1, _VALUES_PER_CALL // max(widest, 1))
        with np.errstate(all="ignore"):
            for start in range(0, count, rows):
                part = slice(start, start + rows)
                computed = self.kernel({name: array[part] for name, array in flat.items()})
                for name, result in results.items():
                    result[part] = computed[name]
        return {n: r.reshape((*batch_shape, *r.shape[1:])) for n, r in results.items()}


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
        concatenate=True,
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


def _run_block(run: _Runner, lazy: _Names, parcel: _Parcel, *arrays: Array) -> Block:
    return run(parcel.arrays | dict(zip(lazy.names, map(np.asarray, arrays), strict=True)))


def _select(block: Block, wanted: _Names) -> Array:
    return block[wanted.names[0]]
