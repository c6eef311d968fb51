"""When to save finished work."""

import time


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
