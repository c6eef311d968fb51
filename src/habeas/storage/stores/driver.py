"""What each kind of store provides. A key is a whole path in the store.

Only an answer about the data is an OSError. Whatever speaks of the connection, the credentials
or the service is a HostError, so that no caller can count it against the data.
"""

import hashlib
import os
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol

from habeas.entries import draft_of, is_draft
from habeas.errors import HostError
from habeas.storage.base import Aside, Item, Part, Twin
from habeas.storage.by_reading import Withheld
from habeas.storage.failures import ABSENT

ATTEMPTS = 3
FILE, FOLDER = 0o100644, 0o040755  # for stores without modes

Each = Callable[[Callable[[int], object], Iterable[int]], object]  # a map that runs in threads


class Faltered(Withheld):
    """The server has the file, and failed in its work on it. For a read, twice means EIO."""


class Url(NamedTuple):
    scheme: str
    host: str  # [user@]host, or a bucket
    port: int | None
    path: bytes  # empty, or with a slash in front
    endpoint: str = ""  # for S3, in place of the one that its client would choose
    ssh: tuple[str, ...] = ()  # for SFTP, the command whose input and output speak it


class Info(NamedTuple):
    mode: int
    size: int = 0
    mtime: int = 0
    stamp: int = 0
    target: bytes = b""


class Reader(Protocol):
    def stat(self, key: bytes) -> Info:
        """Follows no link at the end. A key that ends in a slash asks for a folder."""

    def get(self, key: bytes, offset: int, length: int) -> tuple[bytes, Info]:
        """Bytes from `offset` on, perhaps fewer than `length`; and the file that they are of."""


class Driver(Reader, Protocol):
    files_only: bool
    whole_seconds: bool  # so a second write within one may leave the stamp as it is
    top: bytes  # the key that the URL names

    def names(self, folder: bytes) -> list[tuple[bytes, bytes]]:
        """The last part of each name, with a slash after a folder's; and a link's target."""

    def hard_links(self, key: bytes) -> int:
        """As in `Storage`."""

    def begun_with(self, item: Item) -> int | None:
        """As in `Direct`."""

    def close(self) -> None: ...


class Writer(Protocol):
    """As `Storage` and `Direct`, but with keys for paths."""

    def expect(self, item: Item) -> None: ...
    def write(self, parts: Sequence[Part]) -> None: ...
    def publish(self, item: Item) -> bool: ...
    def remove(self, draft: bytes) -> None: ...
    def clone(self, twin: Twin) -> bool: ...
    def set_aside(self, item: Aside, found: Info) -> bool:
        """`found` is the file or link at its path, and nothing was at its other name."""

    def delete(self, key: bytes) -> None: ...
    def sync(self) -> None: ...
    def close(self) -> None: ...


def stamp_of(*marks: object) -> int:
    return int.from_bytes(hashlib.sha256(repr(marks).encode()).digest()[:8]) or 1


def os_error(code: int) -> OSError:
    return OSError(code, os.strerror(code))


def spare_of(key: bytes) -> bytes:
    """Where a file is until it is whole, on a server that would show it half written."""
    return key.removesuffix(b".part") + b".new.part" if is_draft(key) else draft_of(key, b"new")


def find(driver: Reader, key: bytes) -> Info | None:
    try:
        return driver.stat(key)
    except OSError as error:
        if error.errno not in ABSENT:
            raise
        return None


def read_fully(driver: Reader, key: bytes, offset: int, length: int) -> tuple[bytes, Info]:
    """Completes short reads. Returns less only if the file ends sooner or was replaced."""
    pieces: list[bytes] = []
    first, end, fruitless = None, offset + length, 0
    while True:
        data, info = driver.get(key, offset, end - offset)
        if len(data) > end - offset:
            raise ignores_ranges()
        first = first or info
        if info != first:
            return b"", info
        pieces.append(data)
        offset += len(data)
        if offset >= min(end, info.size):
            return b"".join(pieces), info
        # Small change does not count as progress, or a store could keep us for ever.
        fruitless += len(data) < max(length // 1024, 1)
        if fruitless == ATTEMPTS:
            raise HostError("the store keeps breaking off its answers; try again later")


def too_slow(timeout: float) -> HostError:
    return HostError(
        f"the server made too little progress in {timeout:g} s; "
        "try again, with a longer --timeout if it is only slow"
    )


def ignores_ranges() -> HostError:
    return HostError(
        "the store does not send the byte range asked for; bypass any proxy in front of it"
    )
