"""Cheap operations on Variables, which the next kernel does itself, so that they add no task.

Use these for whatever is done to each variable, or to each component of a budget. Functions must be
pure, and picklable.
"""

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsonde.core.arrays import LEVEL, Array
from xsonde.core.assembly import wrapped
from xsonde.core.blocks import is_lazy, is_own_dim
from xsonde.core.graphs import label_of
from xsonde.core.graphs.recipes import Broadcasting, Formula, remember


def elementwise(function: Callable[..., Any], *operands: xr.Variable) -> xr.Variable:
    """Apply a numpy function to Variables, broadcast by name. The first gives its attributes.

    The dimensions are those of an operand that has them all, or else have a profile's own last.
    """
    sizes: dict[Hashable, int] = {}
    for dim, size in (item for operand in operands for item in operand.sizes.items()):
        if sizes.setdefault(dim, size) != size:
            raise ValueError(f"operands have {sizes[dim]} and {size} values along {dim!r}")
    widest = max(operands, key=lambda operand: operand.ndim)
    dims = (*(dim for dim in sizes if dim not in widest.dims), *widest.dims)
    if len(dims) > widest.ndim:
        dims = tuple(sorted(dims, key=lambda dim: (dim == LEVEL, is_own_dim(dim))))
    apply = Broadcasting(function, [operand.dims for operand in operands], dims)
    if not is_lazy(*operands):
        return wrapped(dims, apply(*(operand.values for operand in operands)), operands[0].attrs)
    data = _lazily(apply, operands)
    remember(data, Formula(function, operands, dims, len(dims)))
    return xr.Variable(dims, data, operands[0].attrs)


def masked(variable: xr.Variable, is_kept: xr.Variable) -> xr.Variable:
    """NaN except where ``is_kept``."""
    return elementwise(_masked, variable, is_kept)


def at_level(variable: xr.Variable, level: int) -> xr.Variable:
    """One level of each profile."""
    axis = variable.get_axis_num(LEVEL)
    function = partial(np.take, indices=level, axis=axis)
    return _remembered(variable.isel({LEVEL: level}), function, variable, axis)


def with_axis(variable: xr.Variable, dim: str) -> xr.Variable:
    """Add a dimension of length one, before the levels or else last."""
    axis = variable.get_axis_num(LEVEL) if LEVEL in variable.dims else variable.ndim
    result = variable.set_dims((*variable.dims[:axis], dim, *variable.dims[axis:]))
    return _remembered(result, partial(np.expand_dims, axis=axis), variable, axis)


def extended(variable: xr.Variable, sizes: Mapping[Hashable, int]) -> xr.Variable:
    """Pad the ends of dimensions to at least these sizes, with NaN or empty text."""
    widths = {d: (0, sizes[d] - n) for d, n in variable.sizes.items() if sizes.get(d, n) > n}
    if not widths:
        return variable
    fill: Any = np.nan if variable.dtype.kind == "f" else ""
    result = variable.pad(widths, constant_values=fill, keep_attrs=True)
    if not is_lazy(result):
        return result
    result = result.chunk(dict.fromkeys(widths, -1))
    by_axis = [widths.get(dim, (0, 0)) for dim in variable.dims]
    function = partial(np.pad, pad_width=by_axis, constant_values=fill)
    return _remembered(result, function, variable, min(variable.get_axis_num(list(widths))))


def _masked(values: Array, is_kept: Array) -> Array:
    return np.where(is_kept, values, np.nan)


def _lazily(apply: Broadcasting, operands: tuple[xr.Variable, ...]) -> Any:
    import dask.array as da

    chunks = {dim: sizes for v in operands for dim, sizes in v.chunksizes.items()}
    arguments: list[Any] = []
    for operand in operands:
        own = tuple(chunks.get(dim, -1) for dim in operand.dims)
        data = operand.data if is_lazy(operand) else da.from_array(operand.values, own)
        arguments += [data, tuple(map(apply.dims.index, operand.dims))]
    nothing = [np.empty(0, operand.dtype) for operand in operands]
    return da.blockwise(
        apply,
        tuple(range(len(apply.dims))),
        *arguments,
        meta=np.empty((0,) * len(apply.dims), apply.function(*nothing).dtype),
        token=label_of(apply.function),
    )


def _remembered(
    result: xr.Variable, function: Callable[[Array], Array], operand: xr.Variable, divisible: int
) -> xr.Variable:
    if is_lazy(result):
        remember(result.data, Formula(function, (operand,), operand.dims, divisible))
    return result
