"""Asking a store again."""

import random
import threading
import time
from collections.abc import Callable
from typing import TypeVar

from habeas.errors import HostError
from habeas.storage.by_reading import Withheld
from habeas.storage.stores.driver import ATTEMPTS

# Statuses of HTTP. Those from 520 on are Cloudflare's, for trouble with the server behind it.
BUSY_STATUSES = (429, 502, 503, 504, *range(520, 531))
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 8.0

R = TypeVar("R")


class Failed(HostError):
    """A request went wrong in a way that the next one might not."""


class Busy(Failed):
    """The store asks for patience."""

    def __init__(self, message: str, retry_after: str = "") -> None:
        super().__init__(message)
        self.seconds = int(retry_after[:9]) if retry_after.isdecimal() else 0


def persist(request: Callable[[], R], timeout: float, attempts: int | None = None) -> R:
    """Unless `attempts` is given, a busy store is waited for during half of the timeout.

    The other half is for whoever waits for us, so that they hear the reason.
    """
    made, waited, backoff = 0, 0.0, _FIRST_PAUSE
    while True:
        try:
            return request()
        except Failed as error:
            made += 1
            pause = backoff * random.uniform(0.75, 1.25)  # or all threads would return at once
            patient = False
            if isinstance(error, Busy):
                pause = max(pause, min(error.seconds, timeout / 4))
                patient = not attempts and waited + pause <= timeout / 2
            if made >= (attempts or ATTEMPTS) and not patient:
                raise
        time.sleep(pause)
        waited += pause
        backoff = min(2 * backoff, _LONGEST_PAUSE)


class InTurn:
    """For a connection that carries one request at a time."""

    def __init__(self, timeout: float) -> None:
        self.lock = threading.RLock()
        # It stays, or each thread would wait for the server, or try the password, in turn.
        self.fatal: HostError | None = None
        self._timeout = timeout

    def persist(self, request: Callable[[], R]) -> R:
        def unless_ended() -> R:
            if self.fatal:
                raise self.fatal
            return request()

        with self.lock:
            if self.fatal:
                raise self.fatal
            try:
                return persist(unless_ended, self._timeout)
            except HostError as error:
                self.fatal = None if isinstance(error, Withheld) else error
                raise
