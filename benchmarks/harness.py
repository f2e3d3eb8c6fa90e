"""What every benchmark shares. A benchmark module has ``measure() -> list[Figure]``."""

import importlib
import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Figure:
    """A measured value beside its target."""

    name: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None
    detail: str = ""

    @property
    def met(self) -> bool | None:
        """Whether the value meets its target; None if it has none. NaN meets no target."""
        if self.at_most is None and self.at_least is None:
            return None
        low_enough = self.at_most is None or self.value <= self.at_most
        return bool(low_enough and (self.at_least is None or self.value >= self.at_least))


@dataclass(frozen=True)
class Run(Generic[T]):
    """What a call in a process of its own returned, and what it cost."""

    result: T
    seconds: float
    processor_seconds: float
    #: The most memory that the process held, the interpreter and its imports included.
    peak_gigabytes: float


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


def in_fresh_process(work: Callable[..., T], *arguments: Any) -> Run[T]:
    """Call a module-level function in a new interpreter, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, work, arguments).result()


def figures_of(name: str) -> list[Figure]:
    """Run the benchmark module of this name."""
    return list(importlib.import_module(f"benchmarks.{name}").measure())


def peak_gigabytes() -> float:
    """The most resident memory that this process has held so far, in units of 10⁹ bytes."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage counts the peak of the parent process too
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def _measured(work: Callable[..., T], arguments: tuple[Any, ...]) -> Run[T]:
    start, processor_start = time.perf_counter(), time.process_time()
    result = work(*arguments)
    seconds, processor_seconds = time.perf_counter() - start, time.process_time() - processor_start
    return Run(result, seconds, processor_seconds, peak_gigabytes())
