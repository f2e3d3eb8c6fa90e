"""The ``xsonde`` command: parse, call the library, print."""

from xsonde.cli.app import app


def main() -> None:
    """Run the command line."""
    app(prog_name="xsonde")
