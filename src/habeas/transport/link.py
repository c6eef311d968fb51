"""What every way of reaching a host provides: bytes out and bytes in."""

import os
from typing import Protocol

from habeas.storage.pipes import widen


class Link(Protocol):
    source: int  # descriptors
    sink: int

    def obituary(self, answered: bool) -> str:
        """Why the host has gone, and what to do. `answered` if Habeas ever ran there."""

    def close(self) -> None: ...


def pipe() -> tuple[int, int]:
    """A pipe with room for whole messages, so that neither side waits for the other to read."""
    source, sink = os.pipe()
    widen(sink)
    return source, sink
