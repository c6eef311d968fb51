"""The recovery file: records that each stand alone, so that damage costs only those that it hits.

Each stripe's table is kept at both ends of the file. Between them lie the first sums of all
stripes, then the second ones, and so on. So a long stretch of damage costs each stripe little.
"""

import hashlib
import os
import stat
import struct
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import accumulate
from typing import NamedTuple, Self

from habeas.errors import HabeasError
from habeas.field import ELEMENT
from habeas.receipts import kinds
from habeas.receipts.beside import draft_path, take_name
from habeas.schemes.proofs import MAX_BLOCK
from habeas.schemes.recovery import MOST_CELLS, Shape
from habeas.text import show
from habeas.wire.messages import MAX_SUMS

VERSION = 1
KEY_SIZE = 10
_HEADER = struct.Struct("<8sH8s8sIBIIBI8s16s")  # the magic, the version, then a `_Record`
_HEADER_SIZE = _HEADER.size + 4  # with its CRC-32
_CELL = struct.Struct(f"<{KEY_SIZE}sIII")
_TABLE = 255  # in place of a sum's number
_MOST_TABLE = 16 * MOST_CELLS * _CELL.size
_MOST_STRIPES = 2**22
_MOST_SEARCH = 256 * 1024**2  # for the first record
_GULP = 1024**2


class Placed(NamedTuple):
    """A cell in a stripe's table."""

    key: bytes
    row: int
    at: int
    length: int


class _Record(NamedTuple):
    label: bytes  # of the receipt
    plan: bytes  # the same in all records of one file
    stripes: int
    sums: int
    width: int
    stripe: int
    number: int
    length: int
    table: bytes  # the start of the checksum of the stripe's table
    checksum: bytes


def label_of(secret: bytes) -> bytes:
    return hashlib.sha256(b"recovery label " + secret).digest()[:8]


def _checksum(body: bytes) -> bytes:
    return hashlib.sha256(body).digest()[:16]


class RecoveryFile:
    """Open to read. What is damaged or cannot be read is simply not there."""

    def __init__(self, path: str | os.PathLike[str], label: bytes) -> None:
        self.name = show(path)
        self._tables: dict[int, list[int]] = {}  # the offsets of the records, by stripe
        self._sums: dict[int, list[int]] = {}
        try:
            self._fd = os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_CLOEXEC)
        except OSError as error:
            raise HabeasError(
                f"cannot open the recovery file {self.name} ({error.strerror}); check the name, "
                "and that its disk is mounted"
            ) from None
        try:
            self.stat = os.fstat(self._fd)
            self._index(label)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        os.close(self._fd)

    def table(self, stripe: int) -> list[Placed] | None:
        body = next(self._table_copies(stripe), None)
        if body is None:
            return None
        cells = list(map(Placed._make, _CELL.iter_unpack(body)))
        last, width = (0, 0), self.shape.width
        for _, row, at, length in cells:
            if (row, at) < last or at % ELEMENT or not 0 < length <= width - at:
                return None
            last = (row, at + length)
        return cells

    def sums(self, stripe: int) -> dict[int, bytes]:
        """By number: those that are sound, and that go with the table."""
        table = next(self._table_copies(stripe), None)
        mark = None if table is None else _checksum(table)[:8]
        found = (self._read(offset) for offset in self._sums.get(stripe, ()))
        return {one[0].number: one[1] for one in found if one and one[0].table == mark}

    def sums_listed(self, stripe: int) -> int:
        """Without reading them."""
        return len(self._sums.get(stripe, ()))

    def is_sound(self, stripe: int) -> bool:
        return (
            len(list(self._table_copies(stripe))) == 2 and len(self.sums(stripe)) == self.shape.sums
        )

    def _table_copies(self, stripe: int) -> Iterator[bytes]:
        return (one[1] for one in map(self._read, self._tables.get(stripe, ())) if one)

    def _index(self, label: bytes) -> None:
        first = None
        if stat.S_ISREG(self.stat.st_mode):
            for offset, record in self._records():
                first = first or record
                if record[:5] == first[:5]:
                    kind = self._tables if record.number == _TABLE else self._sums
                    kind.setdefault(record.stripe, []).append(offset)
        if first is None:
            raise HabeasError(
                f"{self.name} is no recovery file, or nothing of it is left; it was left as it is, "
                "so check the name and the order of the arguments"
            )
        if first.label != label:
            raise HabeasError(
                f"{self.name} belongs to another receipt; name this one's, or a new one"
            )
        self.plan, self.shape = first.plan, Shape(first.stripes, first.sums, first.width)

    def _records(self) -> Iterator[tuple[int, _Record]]:
        offset = 0
        end = min(self.stat.st_size, _MOST_SEARCH)
        while offset < end:
            if record := self._header(offset):
                yield offset, record
                offset, end = offset + _HEADER_SIZE + record.length, self.stat.st_size
            else:
                found = self._bytes(offset + 1, _GULP + len(kinds.RECOVERY)).find(kinds.RECOVERY)
                offset += 1 + (_GULP if found < 0 else found)

    def _header(self, offset: int) -> _Record | None:
        data = self._bytes(offset, _HEADER_SIZE)
        fields = data[: _HEADER.size]
        if not data.startswith(kinds.RECOVERY) or data[_HEADER.size :] != zlib.crc32(
            fields
        ).to_bytes(4):
            return None
        _, version, *rest = _HEADER.unpack(fields)
        if version > VERSION:
            raise HabeasError(
                f"the recovery file {self.name} has format {version}, and this Habeas reads up to "
                f"{VERSION}; update Habeas"
            )
        record = _Record(*rest)
        if record.number == _TABLE:
            fits = record.length <= _MOST_TABLE and record.length % _CELL.size == 0
        else:
            fits = record.number < record.sums and record.length == record.width
        shaped = 0 < record.width <= MAX_BLOCK and record.width % ELEMENT == 0
        counted = record.stripe < record.stripes <= _MOST_STRIPES and 0 < record.sums <= MAX_SUMS
        return record if fits and shaped and counted else None

    def _read(self, offset: int) -> tuple[_Record, bytes] | None:
        record = self._header(offset)
        body = self._bytes(offset + _HEADER_SIZE, record.length) if record else b""
        return (record, body) if record and _checksum(body) == record.checksum else None

    def _bytes(self, offset: int, length: int) -> bytes:
        try:
            return os.pread(self._fd, length, offset)
        except OSError:  # a bad sector
            return b""


class Draft:
    """A recovery file that is being written beside its name. Stripes may come in any order."""

    def __init__(
        self, path: str, label: bytes, plan: bytes, shape: Shape, cells: Sequence[int]
    ) -> None:
        """`cells` has the most that each stripe's table can have. `plan` stands for all of them."""
        self._final = path
        self.path = draft_path(path)
        self._start = (label, plan, *shape)
        self._shape = shape
        self._tables = [0, *accumulate(_HEADER_SIZE + count * _CELL.size for count in cells)]
        self.earlier: RecoveryFile | None = None  # what a run with this plan left
        with suppress(HabeasError):
            self.earlier = RecoveryFile(self.path, label)
        if self.earlier and (self.earlier.plan, self.earlier.shape) != (plan, shape):
            self.earlier.close()
            self.earlier = None
        flags = os.O_WRONLY | os.O_CREAT | os.O_NOFOLLOW | os.O_CLOEXEC
        self._fd = os.open(self.path, flags | (0 if self.earlier else os.O_TRUNC), 0o600)

    def close(self) -> None:
        os.close(self._fd)
        if self.earlier:
            self.earlier.close()

    def write(
        self, stripe: int, cells: Iterable[tuple[bytes, int, int, int]], sums: Mapping[int, bytes]
    ) -> None:
        shape = self._shape
        table = b"".join(_CELL.pack(*cell) for cell in cells)
        mark = _checksum(table)[:8]
        slot = _HEADER_SIZE + shape.width
        for number, body in sums.items():
            offset = self._tables[-1] + (number * shape.stripes + stripe) * slot
            self._put(offset, stripe, number, mark, body.ljust(shape.width, b"\0"))
        for start in (0, self._tables[-1] + shape.stripes * shape.sums * slot):
            self._put(start + self._tables[stripe], stripe, _TABLE, mark, table)

    def publish(self) -> None:
        take_name(self._fd, self._final)

    def _put(self, offset: int, stripe: int, number: int, mark: bytes, body: bytes) -> None:
        fields = _HEADER.pack(
            kinds.RECOVERY, VERSION, *self._start, stripe, number, len(body), mark, _checksum(body)
        )
        rest = memoryview(fields + zlib.crc32(fields).to_bytes(4) + body)
        while rest:
            done = os.pwrite(self._fd, rest, offset)
            rest, offset = rest[done:], offset + done
