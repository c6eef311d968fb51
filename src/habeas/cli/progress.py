"""Progress bars, on a terminal only."""

import sys
import time
from typing import TYPE_CHECKING, Self

from habeas.cli.output import Output
from habeas.owner.results import OnProgress, Progress
from habeas.text import show

if TYPE_CHECKING:
    import rich.progress

_PATIENCE = 0.3  # seconds; a quicker job shows no bar, and does not pay for importing one


class Bars:
    """`update` is None where no bar is to be shown."""

    def __init__(self, output: Output) -> None:
        wanted = not (output.as_json or output.quiet) and sys.stderr and sys.stderr.isatty()
        self.update: OnProgress | None = self._update if wanted else None
        self._began = time.monotonic()
        self._display: rich.progress.Progress | None = None
        self._tasks: dict[str, tuple[rich.progress.TaskID, int]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def stop(self) -> None:
        """Until the next update."""
        if self._display:
            self._display.stop()
        self._display, self._tasks = None, {}

    def _update(self, progress: Progress) -> None:
        if time.monotonic() - self._began < _PATIENCE:
            return
        display = self._display = self._display or _start()
        task, done = self._tasks.get(progress.location, (None, 0))
        # What was done before a bar appeared, or in an earlier pass, must not count as its speed.
        if task is None:
            task = display.add_task(show(progress.location), completed=progress.done)
        elif progress.done < done:
            display.reset(task, completed=progress.done)
        self._tasks[progress.location] = (task, progress.done)
        display.update(task, completed=progress.done, total=progress.total)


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
