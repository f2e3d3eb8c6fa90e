"""What ``import xsonde`` costs beyond the libraries that it cannot do without."""

import os
import subprocess
import sys

from benchmarks.harness import Figure

_ROUNDS = 7
_TIMED = "import time; start = time.perf_counter(); import {}; print(time.perf_counter() - start)"


def measure() -> list[Figure]:
    # In turns, so that both meet the same caches and the same load.
    rounds = [(_import_time("xsonde"), _import_time("pint_xarray")) for _ in range(_ROUNDS)]
    ours, baseline = map(min, zip(*rounds, strict=True))
    detail = f"{ours:.2f} s against {baseline:.2f} s"
    return [Figure("import xsonde", ours / baseline, "× pint_xarray", at_most=1.3, detail=detail)]


def _import_time(module: str) -> float:
    command = [sys.executable, "-c", _TIMED.format(module)]
    # An installed package has its bytecode; without it, this would time the compiler.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    return float(subprocess.check_output(command, env=environment, text=True))
