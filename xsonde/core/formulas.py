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
from xsonde.core.graphs import Formula, result_of, snapshot


def elementwise(function: Callable[..., Any], *operands: xr.Variable) -> xr.Variable:
    """Apply a numpy function to Variables, broadcast by name. The first gives its attributes.

    The dimensions are those of an operand that has them all, or else have a profile's own last.
    """
    sizes: dict[Hashable, int] = {}
    for dim, size in (item for operand in operands for item in operand.sizes.items()):
        if sizes.setdefault(dim, size) != size:
            raise ValueError(f"operands have {sizes[dim]} and {size} values along {dim!r}")
    dims = max(operands, key=lambda operand: operand.ndim).dims
    if len(dims) < len(sizes):
        dims = tuple(sorted(sizes, key=_own_dims_last))
    if not is_lazy(*operands):
        data = Formula(function, operands, dims, 0).on(operands)(*(v.values for v in operands))
        return wrapped(dims, data, operands[0].attrs)
    cut = {dim: parts for v in reversed(operands) for dim, parts in v.chunksizes.items()}
    chunks = tuple(cut.get(dim, (sizes[dim],)) for dim in dims)
    dtype = function(*(np.empty(0, operand.dtype) for operand in operands)).dtype
    formula = Formula(function, list(map(snapshot, operands)), dims, len(dims))
    return xr.Variable(dims, result_of(formula, chunks, (), dtype), operands[0].attrs)


def masked(variable: xr.Variable, is_kept: xr.Variable) -> xr.Variable:
    """NaN except where ``is_kept``."""
    return elementwise(_masked, variable, is_kept)


def levels_last(variable: xr.Variable) -> xr.Variable:
    """Put the dimensions that count profiles first, and the levels last."""
    return variable.transpose(*sorted(variable.dims, key=_own_dims_last))


def at_level(variable: xr.Variable, level: int) -> xr.Variable:
    """One level of each profile."""
    variable = levels_last(variable)
    take = partial(np.take, indices=level, axis=-1)
    return _within_profiles(take, variable, {d: n for d, n in variable.sizes.items() if d != LEVEL})


def with_axis(variable: xr.Variable, dim: str) -> xr.Variable:
    """Give each profile a further dimension of length one, such as that of its modes."""
    variable = levels_last(variable)
    sizes = {**variable.sizes, dim: 1}
    dims = sorted(sizes, key=_own_dims_last)
    expand = partial(np.expand_dims, axis=dims.index(dim))
    return _within_profiles(expand, variable, {dim: sizes[dim] for dim in dims})


def extended(variable: xr.Variable, sizes: Mapping[Hashable, int]) -> xr.Variable:
    """Pad the ends of a profile's own dimensions to at least these sizes, with NaN or no text."""
    given = levels_last(variable)
    wanted = {dim: max(size, sizes.get(dim, 0)) for dim, size in given.sizes.items()}
    if wanted == given.sizes:
        return variable
    widths = [(0, wanted[dim] - size) for dim, size in given.sizes.items()]
    fill: Any = np.nan if variable.dtype.kind == "f" else ""
    pad = partial(np.pad, pad_width=widths, constant_values=fill)
    return _within_profiles(pad, given, wanted).transpose(*variable.dims)


def _own_dims_last(dim: Hashable) -> tuple[bool, bool]:
    return dim == LEVEL, is_own_dim(dim)


def _masked(values: Array, is_kept: Array) -> Array:
    return np.where(is_kept, values, np.nan)


def _within_profiles(
    function: Callable[[Array], Array], variable: xr.Variable, sizes: Mapping[Hashable, int]
) -> xr.Variable:
    """Apply a function that changes only a profile's own axes, which come last."""
    if not is_lazy(variable):
        return xr.Variable(tuple(sizes), function(variable.values), variable.attrs)
    ndim = sum(not is_own_dim(dim) for dim in variable.dims)
    formula = Formula(function, [snapshot(variable)], variable.dims, ndim)
    data = result_of(formula, variable.data.chunks[:ndim], [*sizes.values()][ndim:], variable.dtype)
    return xr.Variable(tuple(sizes), data, variable.attrs)
