"""The dask layer that holds xsonde's tasks."""

from collections.abc import Hashable
from typing import Any

from dask.base import clone_key
from dask.graph_manipulation import chunks
from dask.highlevelgraph import MaterializedLayer
from dask.task_spec import Task, TaskRef


class TaskLayer(MaterializedLayer):
    """A layer that ``dask.graph_manipulation`` can clone and bind.

    Dask's own renames what tuples refer to, but not what a ``Task`` does (seen in dask 2026.11).
    """

    def clone(self, keys: set[Any], seed: Hashable, bind_to: Any = None) -> tuple[Any, bool]:
        ours = {key: task for key, task in self.items() if key in keys and isinstance(task, Task)}
        rest = MaterializedLayer({key: self[key] for key in self if key not in ours})
        cloned_rest, is_bound = rest.clone(keys, seed, bind_to)
        tasks = dict(cloned_rest)
        for old_key, task in ours.items():
            key = clone_key(old_key, seed)
            renamed = {used: clone_key(used, seed) for used in task.dependencies if used in keys}
            tasks[key] = task.substitute(renamed, key)
            if bind_to is not None and not renamed:
                tasks[key], is_bound = Task(key, chunks.bind, tasks[key], TaskRef(bind_to)), True
        return TaskLayer(tasks), is_bound
