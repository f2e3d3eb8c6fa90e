"""How the dask arrays that xsonde made follow from others."""

import weakref
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xsonde.core.arrays import Array
from xsonde.core.assembly import wrapped

Dims: TypeAlias = Sequence[Hashable]


@dataclass(frozen=True, eq=False)
class Member:
    """One of the arrays in the blocks of a bundle."""

    bundle: Any
    name: Hashable


@dataclass(frozen=True, eq=False)
class Formula:
    """A function that is pure, and cheap enough to be repeated by each task that needs it.

    It takes the operands laid out along ``dims``, and gives the same whether they come whole or in
    parts along the first ``divisible`` of these, which the result has first too. After them it
    takes the ``tables``: dask arrays of one chunk, which are the same for all parts.
    """

    function: Callable[..., Any]
    operands: Sequence[xr.Variable]
    dims: Dims
    divisible: int
    tables: Sequence[Any] = ()

    def on(self, operands: Sequence[xr.Variable]) -> "Broadcasting":
        """The function, for arrays with the dimensions of these operands."""
        return Broadcasting(self.function, [operand.dims for operand in operands], self.dims)


@dataclass(frozen=True, eq=False)
class Chosen:
    """Some rows of a Variable. ``selection`` makes a bundle of those rows of any Variables."""

    source: xr.Variable
    selection: Callable[[Mapping[int, xr.Variable]], Any]


Recipe: TypeAlias = Member | Formula | Chosen


@dataclass(frozen=True)
class Broadcasting:
    """A function of arrays, which are first laid out along ``dims`` from their own dimensions.

    Any further arrays are passed as they are.
    """

    function: Callable[..., Any]
    operand_dims: Sequence[Dims]
    dims: Dims

    def __call__(self, *arrays: Array) -> Array:
        operands = map(self._laid_out, arrays, self.operand_dims)
        with np.errstate(all="ignore"):
            return np.asarray(self.function(*operands, *arrays[len(self.operand_dims) :]))

    def _laid_out(self, array: Array, own: Dims) -> Array:
        order = [own.index(dim) for dim in self.dims if dim in own]
        absent = [axis for axis, dim in enumerate(self.dims) if dim not in own]
        return np.expand_dims(np.asarray(array).transpose(order), absent)


def snapshot(variable: xr.Variable) -> xr.Variable:
    """A Variable for a recipe to keep, which no later change in place of the original reaches."""
    if variable.chunks is not None:
        return xr.Variable(variable.dims, variable.data.copy())
    return wrapped(variable.dims, Compact.of(variable.values).whole())


@dataclass(frozen=True, eq=False)
class Compact:
    """A copy of an array without the repeats of broadcasting, which pickling would write out."""

    values: Array
    shape: tuple[int, ...]

    @classmethod
    def of(cls, array: Array) -> "Compact":
        once = [slice(None if stride else 1) for stride in array.strides]
        return cls(array[(*once, ...)].copy(), array.shape)

    def whole(self) -> Array:
        is_whole = self.values.shape == self.shape
        return self.values if is_whole else np.broadcast_to(self.values, self.shape)


# By layer and not by name: a persisted array keeps its name, and must not be computed again.
_RECIPES: dict[int, Recipe] = {}


def remember(array: Any, recipe: Recipe) -> None:
    """Keep the recipe of a new dask array for as long as any graph holds the array."""
    layer = array.dask.layers[array.name]
    _RECIPES[id(layer)] = recipe
    weakref.finalize(layer, _RECIPES.pop, id(layer), None)


def recipe_of(array: Any) -> Recipe | None:
    """The recipe of a dask array, if xsonde made it in this process."""
    return _RECIPES.get(id(array.dask.layers.get(array.name)))
