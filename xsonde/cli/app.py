"""The tree of commands."""

from importlib import import_module
from importlib.util import find_spec
from typing import Annotated

import typer

from xsonde.cli.console import out, reporting_errors
from xsonde.core.version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _print_version(wanted: bool) -> None:
    if wanted:
        out.print(f"xsonde {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Ozonesonde and lidar profiles, with a traceable uncertainty for every value."""


for _name in ("demo", "info", "process", "convert", "trend", "report"):
    if find_spec(f"xsonde.cli.{_name}"):
        _command = getattr(import_module(f"xsonde.cli.{_name}"), _name)
        app.command(_name)(reporting_errors(_command))
if find_spec("xsonde.cli.lidar"):
    app.add_typer(import_module("xsonde.cli.lidar").app, name="lidar")
