"""Warnings that arise on the workers of a cluster."""

import pickle
import sys


def sent_to_client(warning: Warning) -> bool:
    """In a task on a dask.distributed worker, have the client give the warning, and say so."""
    distributed = sys.modules.get("distributed")
    if distributed is None:
        return False
    try:
        worker = distributed.get_worker()
    except ValueError:
        return False
    # The event of distributed.warn, which would also print the warning on the worker.
    event = {"message": pickle.dumps(warning), "category": pickle.dumps(type(warning))}
    worker.log_event("warn", event)
    return True
