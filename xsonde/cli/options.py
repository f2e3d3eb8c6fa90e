"""What the commands that go through many files share: storage options and a progress bar."""

import json
from collections.abc import Callable
from typing import Any

from rich import progress as bars

from xsonde.cli.console import err
from xsonde.core.errors import XsondeError


def storage_options_of(pairs: list[str]) -> dict[str, Any] | None:
    """Values are text, but for ``true``, ``false`` and JSON objects. Errors never repeat them."""
    options = {}
    for pair in pairs:
        key, equals, value = pair.partition("=")
        if not (key and equals):
            raise XsondeError("each --storage-option must be written KEY=VALUE")
        try:
            truth = {"true": True, "false": False}.get(value.lower(), value)
            options[key] = json.loads(value) if value.startswith("{") else truth
        except ValueError:
            raise XsondeError(f"the value of --storage-option {key} is not valid JSON") from None
    return options or None


def progress_bar() -> bars.Progress:
    parts = (bars.BarColumn(), bars.MofNCompleteColumn(), bars.TimeRemainingColumn(True, True))
    return bars.Progress("{task.description}", *parts, console=err)


def stage(bar: bars.Progress, description: str) -> Callable[[int, int], None]:
    """Add a line to the bar, and return the function that takes its (done, total)."""
    task = bar.add_task(description, total=None, visible=False)
    return lambda done, total: bar.update(task, completed=done, total=total, visible=True)
