"""Run every benchmark, or those named, and print one table: ``python -m benchmarks [NAME ...]``."""

import argparse
import os
import platform
import re
import sys
import traceback
from pathlib import Path

from benchmarks.harness import Figure, figures_of, in_fresh_process, real_data

_HEADING = ("Benchmark", "Figure", "Measured", "Target", "Met", "Detail")


def available() -> list[str]:
    """Name the modules that define ``measure``, importing none of them."""
    defines = re.compile(r"^def measure\(", re.MULTILINE)
    modules = sorted(Path(__file__).parent.glob("*.py"))
    return [path.stem for path in modules if defines.search(path.read_text(encoding="utf-8"))]


def table_row(benchmark: str, figure: Figure) -> str:
    limits = (("≥", figure.at_least), ("≤", figure.at_most))
    target = ", ".join(f"{sign} {_number(limit)}" for sign, limit in limits if limit is not None)
    met = {True: "yes", False: "**no**", None: ""}[figure.met]
    measured = f"{_number(figure.value)} {figure.unit}".strip()
    return _row(benchmark, figure.name, measured, target, met, figure.detail)


def main(arguments: list[str] | None = None) -> int:
    """Return 0, or 1 if a benchmark broke. A missed target shows in the table alone."""
    names = available()
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=main.__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of: {', '.join(names)}")
    chosen = parser.parse_args(arguments).names or names
    if unknown := sorted(set(chosen) - set(names)):
        parser.error(f"there is no benchmark {', '.join(unknown)}; choose from {', '.join(names)}")
    data = "real records" if real_data() else "simulated records (XSONDE_DATA is not set)"
    machine = f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores"
    print(f"{machine}, Python {platform.python_version()}, {data}\n")
    print(_row(*_HEADING), _row(*["---"] * len(_HEADING)), sep="\n", flush=True)
    status = 0
    for name in chosen:
        try:
            figures = in_fresh_process(figures_of, name).result
        except Exception as error:
            traceback.print_exc()
            figures, status = [Figure("failed", float("nan"), "", detail=repr(error))], 1
        print(*(table_row(name, figure) for figure in figures), sep="\n", flush=True)
    return status


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _row(*cells: str) -> str:
    return "| " + " | ".join(" ".join(cell.split()).replace("|", "\\|") for cell in cells) + " |"


if __name__ == "__main__":
    sys.exit(main())
