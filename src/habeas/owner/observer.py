"""What long work needs: the caller's callbacks, a thread for each host, and times to save."""

import threading
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

from habeas.owner.results import FAILING, Finding, OnFinding, OnProgress, Progress
from habeas.transport.channel import Cancelled

T = TypeVar("T")
R = TypeVar("R")


class Observer:
    """Keeps the findings, unless the caller takes them as they come: there may be millions.

    One lock guards the callbacks, as hosts are served by several threads.
    """

    def __init__(self, on_finding: OnFinding | None, progress: OnProgress | None) -> None:
        self.saw_damage = False
        self._kept: list[Finding] = []
        self._on_finding = on_finding or self._kept.append
        self._progress = progress
        self._lock = threading.Lock()

    @property
    def findings(self) -> tuple[Finding, ...]:
        return tuple(self._kept)

    @property
    def watching(self) -> bool:
        return self._progress is not None

    def for_progress(self) -> "Observer":
        """One that keeps its findings to itself."""
        return Observer(None, self._progress)

    def found(self, finding: Finding) -> None:
        with self._lock:
            self.saw_damage |= finding.kind in FAILING
            self._on_finding(finding)

    def advanced(self, location: str, done: int, total: int) -> None:
        if self._progress:
            with self._lock:
                self._progress(Progress(location, min(done, total), total))


def at_once(work: Callable[[T], R], items: Sequence[T], cancel: threading.Event) -> list[R]:
    """A thread for each item. The first exception cancels the others and is raised."""
    if len(items) == 1:
        return [work(items[0])]
    results: dict[int, R] = {}
    errors: list[BaseException] = []

    def run(index: int) -> None:
        try:
            results[index] = work(items[index])
        except BaseException as error:
            errors.append(error)
            cancel.set()

    threads = [threading.Thread(target=run, args=(i,), daemon=True) for i in range(len(items))]
    try:
        for thread in threads:
            thread.start()
        for thread in threads:
            while thread.is_alive():
                thread.join(0.2)  # a signal may go to another thread, and not wake this one
    except BaseException:
        cancel.set()
        for thread in filter(threading.Thread.is_alive, threads):
            thread.join()
        raise
    if errors:
        raise min(errors, key=lambda error: isinstance(error, Cancelled))
    return [results[i] for i in range(len(items))]


class Checkpoints:
    """Soon at first, so that even a short run keeps something; then twice as late each time."""

    def __init__(self, *, first: float, longest: float) -> None:
        """In seconds."""
        self._interval, self._longest = first, longest
        self._next = time.monotonic() + first

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next

    def passed(self) -> None:
        self._interval = min(2 * self._interval, self._longest)
        self._next = time.monotonic() + self._interval
