"""The places, keys and names of chunks."""

from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias
from uuid import uuid4

import numpy as np
import xarray as xr

Chunks: TypeAlias = tuple[tuple[int, ...], ...]
Index: TypeAlias = tuple[int, ...]


def leading_chunks(variables: Iterable[xr.Variable], ndim: int) -> Chunks:
    """The chunks along the first axes, of the lazy Variable that it costs most to cut anew."""
    lazy = [variable.data for variable in variables if variable.chunks is not None]
    return max(lazy, key=lambda array: (array.ndim > ndim, array.npartitions)).chunks[:ndim]


def indices_of(chunks: Chunks) -> Iterator[Index]:
    """The place of each chunk."""
    return np.ndindex(*map(len, chunks))


def slices_of(chunks: Chunks, index: Index) -> tuple[Any, ...]:
    """What selects a chunk from a whole array, which may have further axes."""
    from dask.utils import cached_cumsum

    edges = [cached_cumsum(sizes, initial_zero=True) for sizes in chunks]
    return (*(slice(*along[i : i + 2]) for along, i in zip(edges, index, strict=True)), ...)


def chunk_key(name: str, ndim: int, index: Index) -> tuple[Any, ...]:
    """The key of a chunk, in an array that is whole along any axes that ``index`` lacks."""
    return (name, *(*index, *[0] * ndim)[:ndim])


def new_name(label: str) -> str:
    """Not a hash of the input: the same files may have other content the next time."""
    return f"{label}-{uuid4().hex}"


def label_of(function: Any) -> str:
    """What to call the tasks of a function."""
    return str(getattr(getattr(function, "func", function), "__name__", "kernel")).strip("_")
