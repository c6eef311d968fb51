"""Pipes that hold whole messages."""

import fcntl
import os
from contextlib import suppress

ROOM = 1024**2


def widen(pipe: int) -> bool:
    """False if it is no pipe, or the system cannot do that."""
    with suppress(OSError, AttributeError):
        return fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, ROOM) >= ROOM
    return False


def pipe() -> tuple[int, int]:
    """A pipe with room for whole messages, so that neither side waits for the other to read."""
    source, sink = os.pipe()
    widen(sink)
    return source, sink
