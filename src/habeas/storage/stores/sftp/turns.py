"""Sharing a server among threads, so that our own crowd is never the reason for a refusal."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Turns:
    def __init__(self, places: int) -> None:
        self._places = places
        self._free = threading.Semaphore(places)
        self._door = threading.Lock()  # no one passes a thread that waits to be alone

    @contextmanager
    def take(self, *, alone: bool) -> Iterator[None]:
        needed = self._places if alone else 1
        taken = 0
        try:
            with self._door:
                while taken < needed:
                    self._free.acquire()
                    taken += 1
            yield
        finally:
            if taken:
                self._free.release(taken)
