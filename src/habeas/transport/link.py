"""What every way of reaching a host provides: bytes out and bytes in."""

import fcntl
import os
from contextlib import suppress
from typing import Protocol


class Link(Protocol):
    source: int  # descriptors
    sink: int

    def obituary(self, answered: bool) -> str:
        """Why the host has gone, and what to do. `answered` if Habeas ever ran there."""

    def close(self) -> None: ...


def pipe() -> tuple[int, int]:
    """A pipe with room for whole messages, so that neither side waits for the other to read."""
    source, sink = os.pipe()
    if hasattr(fcntl, "F_SETPIPE_SZ"):
        with suppress(OSError):
            fcntl.fcntl(sink, fcntl.F_SETPIPE_SZ, 1024**2)
    return source, sink
