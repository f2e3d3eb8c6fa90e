"""What every benchmark shares. A benchmark module has ``measure() -> list[Figure]``."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Figure:
    """A measured value beside its target."""

    name: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None
    detail: str = ""


def real_data() -> Path | None:
    """The folder of real records, if there is one; otherwise benchmarks simulate theirs."""
    folder = os.environ.get("XSONDE_DATA")
    return Path(folder) if folder and Path(folder).is_dir() else None


def best_time(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest wall time of several runs, in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)
