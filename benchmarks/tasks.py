"""Counting the tasks that a scheduler is given, after dask's optimization."""

import contextlib
from typing import Any

import dask


class _Counted(Exception):
    """Ends the computation before it starts."""


def task_count(*results: Any) -> int:
    """The tasks of computing these results together. None of them is run."""
    keys: set[Any] = set()

    def count(graph: Any, *_: Any, **__: Any) -> None:
        keys.update(graph.__dask_graph__() if hasattr(graph, "__dask_graph__") else graph)
        raise _Counted

    with contextlib.suppress(_Counted):
        dask.compute(*results, scheduler=count)
    return len(keys)
