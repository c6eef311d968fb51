"""What every storage provides."""

import errno
import os
import stat
import time
from array import array
from collections.abc import Callable, Collection, Sequence
from contextlib import closing
from typing import Literal, NamedTuple, Protocol, runtime_checkable

from habeas.entries import Entry

Found = Literal["file", "folder", "other", "nothing"]

# Part of a file: path, the size that it must have, offset, length, and the stamp that it must
# have or 0. A plain tuple, as there are millions.
Extent = tuple[bytes, int, int, int, int]


# An offer: one proof may leave readers idle, so several are best worked on at once.
OVERLAP = "overlap"


class Folder(NamedTuple):
    paths: list[bytes]  # in byte order
    targets: dict[bytes, bytes]  # of the links among them


class Reading(NamedTuple):
    value: bytes | memoryview
    # The extent's index; an errno, NOT_A_FILE, RESIZED or CHANGED; and the size found.
    failures: list[tuple[int, int, int]]
    gaps: bytes  # one byte a block: 1 where it was not read and counts as zeros


class Part(NamedTuple):
    """Bytes for one place in a file, and the attributes that the file is left with."""

    path: bytes  # a draft is created if need be; any other file must exist
    offset: int
    data: bytes | memoryview
    size: int
    mode: int
    mtime: int


class Item(NamedTuple):
    """Something to appear under its real name: a folder, a link, or a file from its draft."""

    path: bytes
    draft: bytes = b""
    target: bytes = b""
    mode: int = 0
    mtime: int = 0
    replace: bool = False  # what has that name now


class Twin(NamedTuple):
    """A draft that is to start as a copy of a file at the same location."""

    path: bytes
    size: int  # that the file must have
    draft: bytes
    link: bool  # it will not be written to, so a hard link will do


class Aside(NamedTuple):
    """A file or link that is to be kept under another name."""

    path: bytes
    to: bytes  # `is_kept` holds for it
    link: bool  # `path` is about to be replaced, so it may stay until then


class Meter:
    """Counts work as it happens and can stop it. The C loops share `cells` without the GIL."""

    def __init__(self) -> None:
        self.cells = array("Q", [0] * 5)  # as in native/reader.h
        self.listed = 0
        self._rate = 0
        self.began = time.monotonic()

    def be_kind(self, direct: bool, rate: int) -> None:
        """Read past the page cache; read at most `rate` bytes a second, unless that is 0."""
        self.cells[4], self._rate = direct, rate

    def portion(self, most: int) -> int:
        """Under a rate limit, small enough that the reading is even."""
        return min(most, self._rate // 16) if self._rate else most

    def pace(self) -> None:
        """Call after each read."""
        while self._rate and not self.cells[2]:
            due = self.began + (self.cells[0] - self.cells[3]) / self._rate
            if (early := due - time.monotonic()) <= 0:
                return
            time.sleep(min(early, 0.1))

    @property
    def bytes_read(self) -> int:
        return self.cells[0]

    @property
    def entries(self) -> int:
        return self.cells[1] + self.listed

    def stop(self) -> None:
        self.cells[2] = 1

    def check(self) -> None:
        if self.cells[2]:
            raise InterruptedError("the read was stopped")


class Storage(Protocol):
    """One location. No path leads out of it, and no link in it is followed."""

    found: Found
    # A bucket: it holds no links or empty folders, and `sync` covers a draft only once every
    # byte of it was written, zeros too.
    files_only: bool
    # "aside", "clone" and "delete", for the methods; "patch" if parts may be written into a clone;
    # OVERLAP.
    offers: Collection[str]
    portion: int  # bytes that one call should read
    jobs: int  # calls worth making at once

    def list_folder(self, path: bytes) -> Folder:
        """The location itself is the folder b"". Raises OSError."""

    def describe(self, paths: Sequence[bytes], *, settle: bool = False) -> list[Entry | int]:
        """An entry or an errno for each. With `settle`, any later write changes the stamp."""

    def hard_links(self, paths: Sequence[bytes]) -> list[int]:
        """How many names a write to each file would reach; 0 where that is not known."""

    def tags(
        self, extents: Sequence[Extent], block_size: int, meter: Meter, secret: bytes
    ) -> Reading:
        """One tag a block."""

    def proof(
        self, extents: Sequence[Extent], block_size: int, meter: Meter, point: bytes, before: int
    ) -> Reading:
        """The sum of point^(before + i) * block_i, i = 1, 2, ..."""

    def read(self, extents: Sequence[Extent], block_size: int, meter: Meter) -> Reading:
        """The bytes, end to end; or none at all, which stands for that many zeros."""

    def write(self, parts: Sequence[Part]) -> None:
        """Like all that follows, only for a storage that was opened to write. Raises OSError."""

    def publish(self, items: Sequence[Item]) -> list[int]:
        """Returns the indexes of those that something else is in the way of.

        A draft that is gone counts as published, so that this can be repeated after a kill.
        """

    def remove(self, drafts: Sequence[bytes]) -> None:
        """Those that exist."""

    def clone(self, twins: Sequence[Twin], meter: Meter) -> list[int]:
        """Returns the indexes of those that could not be made. They have no draft."""

    def set_aside(self, items: Sequence[Aside]) -> list[int]:
        """Replaces nothing, and moves no folder. Unless `files_only`, the folders must exist.

        Returns the indexes of those that were not done: what was at such a path is still there.
        After an exception or a kill, each file has one of its two names, or both.
        """

    def delete(self, items: Sequence[tuple[bytes, int]]) -> list[int]:
        """Files and links, each if it has this stamp; and folders, if they are empty.

        Returns the indexes of those that are still there.
        """

    def sync(self) -> None:
        """Return once all that was written and published would outlast a power cut."""

    def close(self) -> None: ...


@runtime_checkable
class Direct(Protocol):
    """A storage that may be able to do without the draft of a new file."""

    def expect(self, items: Sequence[Item]) -> None:
        """Says what these drafts are for, until they are published or removed.

        Without `replace`, the name is free, and the file may get it as soon as it is whole; then
        `remove` takes it away again, and `write` raises Taken if the name is not free after all.
        With `replace`, the file is an edit, and what describes the old bytes is not kept.
        """

    def begun_with(self, item: Item) -> int | None:
        """The `mtime` that the file at the path was expected with, if it came as this draft."""


class Taken(FileExistsError):
    def __init__(self) -> None:
        super().__init__(errno.EEXIST, os.strerror(errno.EEXIST))


def open_storage(
    reopen: Callable[..., Storage], write: bool, existing: bool
) -> tuple[Storage, bool]:
    """With whether it can be written to. With `existing`, a place that is not there is not made."""
    if write and existing:
        storage = reopen(write=False)
        if storage.found == "nothing":
            return storage, False
        with closing(storage):  # last, so that a connection can be shared
            return reopen(write=True), True
    return reopen(write=write), write


def found_for(mode: int) -> Found:
    if stat.S_ISREG(mode):
        return "file"
    return "folder" if stat.S_ISDIR(mode) else "other"
