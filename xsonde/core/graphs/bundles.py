"""Bundles: dask arrays of which each chunk is a mapping of arrays, with the chunk's rows first."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from operator import itemgetter
from typing import Any, TypeAlias
from uuid import uuid4

import numpy as np

from xsonde.core.graphs.recipes import Member, remember

Chunks: TypeAlias = tuple[tuple[int, ...], ...]
Index: TypeAlias = tuple[int, ...]


def new_name(label: str) -> str:
    """Not a hash of the input: the same files may have other content the next time."""
    return f"{label}-{uuid4().hex}"


def label_of(function: Any) -> str:
    """What to call the tasks of a function."""
    return str(getattr(getattr(function, "func", function), "__name__", "kernel")).strip("_")


def indices_of(chunks: Chunks) -> Iterator[Index]:
    """The place of each chunk."""
    return np.ndindex(*map(len, chunks))


def bundle_of(name: str, tasks: Mapping[Any, Any], chunks: Chunks, uses: Sequence[Any] = ()) -> Any:
    """The bundle whose chunks are the tasks ``(name, *index)``. They may read the ``uses``."""
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    graph = HighLevelGraph.from_collections(name, tasks, uses)
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), object))


def member_of(bundle: Any, name: Hashable, shape: Sequence[int], dtype: Any) -> Any:
    """One member as a dask array. ``shape`` is that of its axes after the bundle's own."""
    import dask.array as da

    own = dict(enumerate(shape, start=bundle.ndim))
    array = da.blockwise(
        itemgetter(name),
        tuple(range(bundle.ndim + len(own))),
        *(bundle, tuple(range(bundle.ndim))),
        name=new_name("select"),
        new_axes=own,
        meta=np.empty((0,) * (bundle.ndim + len(own)), dtype),
        align_arrays=False,
    )
    remember(array, Member(bundle, name))
    return array
