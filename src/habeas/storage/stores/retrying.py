"""Asking a store again."""

import random
import time
from collections.abc import Callable
from typing import TypeVar

from habeas.errors import HostError
from habeas.storage.stores.driver import ATTEMPTS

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
        waited, backoff = waited + pause, min(2 * backoff, _LONGEST_PAUSE)
