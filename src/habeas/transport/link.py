"""What every way of reaching a host provides: bytes out and bytes in."""

from typing import Protocol


class Link(Protocol):
    source: int  # descriptors
    sink: int

    def obituary(self, answered: bool) -> str:
        """Why the host has gone, and what to do. `answered` if Habeas ever ran there."""

    def close(self) -> None: ...
