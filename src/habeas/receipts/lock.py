"""Keeping commands off each other's file: many readers, or one writer.

The lock is on a file beside the receipt. On some systems, one on the receipt itself would
collide with SQLite's own. It ends with its process, so a leftover lock file means nothing.
"""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from habeas.errors import HabeasError
from habeas.text import show

WAIT_SECONDS = 10.0
_wait: ContextVar[float | None] = ContextVar("wait", default=None)


@contextmanager
def waiting(seconds: float) -> Iterator[None]:
    """For each lock that this thread takes meanwhile. One command may take several."""
    token = _wait.set(seconds)
    try:
        yield
    finally:
        _wait.reset(token)


class Lock:
    def __init__(self, path: str, *, exclusive: bool) -> None:
        self._path = path + "-lock"
        self._fd = -1
        wait = _wait.get()
        deadline = time.monotonic() + (WAIT_SECONDS if wait is None else wait)
        try:
            while not self._try(fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH):
                if time.monotonic() > deadline:
                    raise HabeasError(
                        f"another Habeas command is using {show(path)}; try again when it has "
                        "ended, or wait for that with --wait 2h"
                    )
                time.sleep(0.05)
        except OSError as error:
            # Where no lock file can be made, as on read-only media, no writer can start either.
            if exclusive:
                raise HabeasError(
                    f"cannot write beside {show(path)} ({error.strerror}); "
                    "keep it in a folder that exists and that you can write to"
                ) from None

    def _try(self, mode: int) -> bool:
        fd = os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW | os.O_CLOEXEC, 0o600)
        try:
            fcntl.flock(fd, mode | fcntl.LOCK_NB)
            if self._is_current(fd):
                self._fd = fd
        except BlockingIOError:
            pass
        finally:
            if self._fd < 0:
                os.close(fd)
        return self._fd >= 0

    def _is_current(self, fd: int) -> bool:
        """The last holder may have removed the file since it was opened."""
        try:
            return os.path.samestat(os.fstat(fd), os.lstat(self._path))
        except FileNotFoundError:
            return False

    def close(self) -> None:
        if self._fd >= 0:
            with suppress(OSError):
                fcntl.flock(self._fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if self._is_current(self._fd) and not os.fstat(self._fd).st_size:
                    os.unlink(self._path)
            os.close(self._fd)
            self._fd = -1
