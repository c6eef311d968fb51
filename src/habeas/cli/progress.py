"""Progress bars, on a terminal only."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from habeas.cli.output import Output
from habeas.owner.results import OnProgress, Progress
from habeas.text import show

if TYPE_CHECKING:
    import rich.progress

_PATIENCE = 0.3  # seconds; a quicker job shows no bar, and does not pay for importing one


@contextmanager
def bars(output: Output) -> Iterator[OnProgress | None]:
    if output.as_json or output.quiet or not (sys.stderr and sys.stderr.isatty()):
        yield None
        return
    began = time.monotonic()
    shown: list[rich.progress.Progress] = []
    tasks: dict[str, rich.progress.TaskID] = {}

    def update(progress: Progress) -> None:
        if time.monotonic() - began < _PATIENCE:
            return
        if not shown:
            shown.append(_start())
        if progress.location not in tasks:
            tasks[progress.location] = shown[0].add_task(show(progress.location))
        shown[0].update(tasks[progress.location], completed=progress.done, total=progress.total)

    try:
        yield update
    finally:
        for display in shown:
            display.stop()


def _start() -> "rich.progress.Progress":
    from rich import progress
    from rich.console import Console

    display = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.DownloadColumn(binary_units=True),
        progress.TransferSpeedColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True, markup=False, emoji=False, highlight=False),
        transient=True,
        redirect_stdout=bool(sys.stdout and sys.stdout.isatty()),
    )
    display.start()
    return display
