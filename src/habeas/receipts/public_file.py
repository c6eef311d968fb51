"""The file of a public receipt. It comes from strangers, so it is checked before it is used.

It has a header, the list of entries, a record for each block, and a checksum.
"""

import hashlib
import os
import tempfile
from collections.abc import Iterable
from typing import IO, Annotated, Self

import msgspec

from habeas.entries import Entry, is_name, parent_of
from habeas.errors import HabeasError, no_temporary_room
from habeas.field import ELEMENT
from habeas.receipts import kinds, rows
from habeas.receipts.pages import PAGE_ENTRIES, PageRef
from habeas.schemes.proofs import blocks_in
from habeas.schemes.public import POINT, cells_in
from habeas.text import printable, show
from habeas.wire import messages as m
from habeas.wire.framing import Malformed

VERSION = 1
RECORD = ELEMENT + POINT  # of a block: its digest and its point
_START = kinds.PUBLIC + VERSION.to_bytes(2, "little")
_CHECKSUM = 32
_MOST_INDEX = 64 * 1024**2  # bytes of memory
_GULP = 1024**2
_SET_ID = 0o6000  # bits of a mode that a stranger does not get to choose


class Damaged(HabeasError):
    """Unlike a file of a newer format, such a one may be replaced."""


class Header(msgspec.Struct, frozen=True):
    block_size: m.BlockSize
    generators: bytes
    file: m.Path = b""  # the name of the one file; empty for a tree
    complete: bool = True  # the seal left nothing out
    top: Annotated[int, msgspec.Meta(ge=0, le=0o777)] = 0o755  # the mode of the folder itself


def write(
    file: IO[bytes], header: Header, entries: Iterable[Entry], records: Iterable[bytes]
) -> str:
    """Returns its fingerprint."""
    digest = hashlib.sha256()

    def put(data: bytes) -> None:
        digest.update(data)
        file.write(data)

    def put_frame(body: bytes) -> None:
        put(len(body).to_bytes(4, "little") + body)

    put(_START)
    put_frame(msgspec.msgpack.encode(header))
    for _, segment in rows.segments((rows.row_of(e.path, e) for e in entries), PAGE_ENTRIES):
        put_frame(segment)
    put_frame(b"")
    for some in records:
        put(some)
    put(digest.digest())
    return digest.hexdigest()


class PublicFile:
    """Works on a copy of its own, as the file may lie where a host can change it meanwhile.

    An entry's stamp is the number of its first block.
    """

    def __init__(self, path: str | os.PathLike[str], expect: str | None = None) -> None:
        self.path = os.fspath(path)
        self.name = show(path)
        self.index: list[PageRef] = []  # a page's blob is its offset
        self._firsts: dict[int, int] = {}  # by that offset: the number of the page's first block
        self._copy = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        try:
            is_intact = self._take_in(path)
            if expect is not None and expect != self.fingerprint:
                raise HabeasError(
                    f"{self.name} has the fingerprint {self.fingerprint}, and not the one that was "
                    "expected, so nothing was checked; fetch it again from its publisher"
                )
            self._check_version()
            if not is_intact:
                raise Malformed("its checksum is wrong")
            self._parse()
        except BaseException as error:
            self.close()
            if isinstance(error, Malformed):
                raise self.damaged(str(error)) from None
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._copy.close()

    def damaged(self, why: str) -> Damaged:
        return Damaged(
            f"the public receipt {self.name} is damaged ({printable(why)}), which says nothing "
            "about any host; fetch it again, or publish it anew"
        )

    def page(self, offset: int, *, was_checked: bool = True) -> list[Entry]:
        entries, block, block_size = [], self._firsts[offset], self.header.block_size
        found = rows.parsed(self._frame(offset), was_checked=was_checked)
        for path, mode, size, mtime, target in found:
            entries.append(Entry(path, mode & ~_SET_ID, size, mtime, block, target))
            block += blocks_in(size, block_size)
        return entries

    def records(self, first: int, count: int) -> bytes:
        return os.pread(self._copy.fileno(), count * RECORD, self._records + first * RECORD)

    def _take_in(self, path: str | os.PathLike[str]) -> bool:
        digest = hashlib.sha256()
        held = b""
        with open(path, "rb") as file:
            while data := file.read(_GULP):
                self._keep(data)
                held += data
                digest.update(held[:-_CHECKSUM])
                held = held[-_CHECKSUM:]
        self.size, is_intact = self._copy.tell(), digest.digest() == held
        digest.update(held)
        self.fingerprint = digest.hexdigest()
        return is_intact

    def _keep(self, data: bytes) -> None:
        try:
            while data:
                data = data[self._copy.write(data) :]
        except OSError as error:
            raise no_temporary_room(error.strerror) from None

    def _check_version(self) -> None:
        start = os.pread(self._copy.fileno(), len(_START), 0)
        version = int.from_bytes(start[len(kinds.PUBLIC) :], "little")
        if start.startswith(kinds.PUBLIC) and version > VERSION:
            raise HabeasError(
                f"the public receipt {self.name} has format {version}, and this Habeas reads up to "
                f"{VERSION}; update Habeas (if it is current, that is damage)"
            )
        if start != _START:
            raise Malformed("it does not start as one")

    def _frame(self, offset: int) -> bytes:
        length = int.from_bytes(os.pread(self._copy.fileno(), 4, offset), "little")
        if length > rows.MAX_SEGMENT or offset + 4 + length > self.size - _CHECKSUM:
            raise Malformed("a part of it is too long")
        return os.pread(self._copy.fileno(), length, offset + 4)

    def _parse(self) -> None:
        body = self._frame(len(_START))
        try:
            self.header = header = msgspec.msgpack.decode(body, type=Header)
        except (msgspec.DecodeError, ValueError, RecursionError):
            raise Malformed("its header is not valid") from None
        if len(header.generators) != cells_in(header.block_size) * POINT:
            raise Malformed("it has the wrong number of generators")
        offset = len(_START) + 4 + len(body)
        blocks = 0
        count = 0
        room = _MOST_INDEX
        tree = _Tree()
        while body := self._frame(offset):
            self._firsts[offset] = blocks
            entries = self.page(offset, was_checked=False)
            tree.check(entries)
            files = sum(e.is_file for e in entries)
            size = sum(e.size for e in entries)
            self.index.append(PageRef(entries[0].path, offset, len(entries), files, size))
            blocks = entries[-1].stamp + blocks_in(entries[-1].size, header.block_size)
            offset += 4 + len(body)
            count += len(entries)
            room -= len(entries[0].path) + 256
            if count > rows.MAX_ROWS or room < 0 or blocks * RECORD > self.size:
                raise Malformed("it lists more than it holds, or than the limit")
        self._records = offset + 4
        if self._records + blocks * RECORD + _CHECKSUM != self.size:
            raise Malformed("it does not have a record for each block")
        if not any(page.files for page in self.index):
            raise Malformed("it lists no file")
        is_alone = is_name(header.file) and (count, self.index[0].first) == (1, header.file)
        if header.file and not is_alone:
            raise Malformed("it is for one file, and lists others")


class _Tree:
    """Each path comes once, in order, and right inside a folder that was listed."""

    def __init__(self) -> None:
        self._last, self._folders = b"", [b""]

    def check(self, entries: list[Entry]) -> None:
        folders = self._folders
        for entry in entries:
            path = entry.path
            while not path.startswith(folders[-1]):
                folders.pop()
            if path <= self._last or not entry.mode or parent_of(path) != folders[-1]:
                raise Malformed("its paths are out of order")
            if path[-1:] == b"/":
                folders.append(path)
            self._last = path


def first_record(entry: Entry) -> int:
    """For an entry of a public receipt: the number of its first block among all."""
    return entry.stamp
