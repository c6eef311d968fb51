"""Where a host keeps the files."""

import os
from typing import NamedTuple

WEB = ("https", "http")


class Location(NamedTuple):
    given: str
    path: bytes  # absolute if it is on this machine
    host: str | None = None  # as ssh takes it: [user@]host
    port: int | None = None
    scheme: str = ""  # empty for this machine and for SSH

    @property
    def is_local(self) -> bool:
        return self.host is None

    @property
    def has_prover(self) -> bool:
        """Otherwise the data must be downloaded to be checked."""
        return not self.scheme or self.scheme in WEB

    @property
    def address(self) -> bytes:
        """Means the same from any working folder, and is the same for the same place."""
        return self.path if self.is_local else os.fsencode(self.given.rstrip("/"))

    def same_as(self, other: "Location") -> bool:
        if self.is_local and other.is_local:
            return os.path.realpath(self.path) == os.path.realpath(other.path)
        return self[1:] == other[1:]
