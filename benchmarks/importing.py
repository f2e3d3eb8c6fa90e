"""What ``import xsonde`` costs beyond the libraries that it cannot do without."""

import os
import subprocess
import sys

from benchmarks.harness import Figure

_ROUNDS = 15
# xsonde imports pint_xarray, so one interpreter gives both times, under the same load.
_TIMED = """
from time import perf_counter
start = perf_counter()
import pint_xarray
baseline = perf_counter() - start
import xsonde
print(perf_counter() - start, baseline)
"""


def measure() -> list[Figure]:
    rounds = sorted((_import_times() for _ in range(_ROUNDS)), key=lambda pair: pair[0] / pair[1])
    ours, baseline = rounds[_ROUNDS // 2]
    detail = f"{ours:.2f} s against {baseline:.2f} s"
    return [Figure("import xsonde", ours / baseline, "× pint_xarray", at_most=1.3, detail=detail)]


def _import_times() -> list[float]:
    # An installed package has its bytecode; without it, this would time the compiler.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    printed = subprocess.check_output([sys.executable, "-c", _TIMED], env=environment, text=True)
    return [float(seconds) for seconds in printed.split()]
