"""A spread's catalogue: its names, sizes, modes, times and links, on each host. It has no secret.

It is a row of segments, in which a later one prevails. A put adds one with its changes, and the
whole is written anew once it is twice as long as it need be. The host's note says where it ends.
"""

import hashlib
import stat
import zlib
from collections.abc import Iterable, Iterator
from typing import Annotated

import msgspec
from msgspec.structs import replace

from habeas.entries import Entry, draft_of, note_of
from habeas.owner.copies import Copy
from habeas.receipts.receipt import Head
from habeas.schemes.proofs import MAX_BLOCK
from habeas.storage.base import Item, Meter, Part
from habeas.wire import messages as m
from habeas.wire.framing import Malformed
from habeas.wire.listing import check_paths

MAX_ROWS = 50_000_000
_MAX_SEGMENT = 4 * 1024**2  # before compression
_FULL = _MAX_SEGMENT // 2

# Path, mode, size, time and target. The mode 0 takes a path out, and the empty path is the top.
Row = tuple[m.Path, m.Mode, m.Count, m.Time, m.Target]


class Extent(msgspec.Struct, frozen=True):
    """Of one host's catalogue."""

    version: Annotated[str, msgspec.Meta(max_length=64)]  # of the list that it amounts to
    series: Annotated[int, msgspec.Meta(ge=0, le=1)] = 0  # the old one stands until a new is whole
    segments: Annotated[int, msgspec.Meta(ge=0, le=1_000_000)] = 0
    rows: Annotated[int, msgspec.Meta(ge=0, le=MAX_ROWS)] = 0
    digest: str = ""  # of all the segments in turn
    generation: int = 0  # of the put that ended with it; pieces may be newer if the note's is
    inline: bytes = b""  # for a single file: its one segment


def row_of(path: bytes, entry: Entry | None) -> Row:
    return (
        (path, entry.mode, entry.size, entry.mtime, entry.target) if entry else (path, 0, 0, 0, b"")
    )


def append(copy: Copy, head: Head, extent: Extent, rows: Iterable[Row]) -> Extent:
    """The segments are on the disk when this returns, but count only once a note has the result."""
    storage, folder = copy.storage, folder_of(head.label)
    for some, segment in _segments(rows):
        if head.file:
            return replace(extent, rows=some, inline=segment)
        name = b"%s%d-%d" % (folder, extent.series, extent.segments)
        part = Part(draft_of(name, head.label), 0, segment, len(segment), 0o600, 0)
        storage.publish([Item(folder, mode=0o700)])
        storage.write([part])
        storage.sync()
        storage.publish([Item(name, part.path, b"", part.mode, 0, replace=True)])
        digest = _chained(extent.digest, segment)
        extent = replace(
            extent, segments=extent.segments + 1, rows=extent.rows + some, digest=digest
        )
    storage.sync()
    return extent


def clear_others(copy: Copy, head: Head, extent: Extent) -> None:
    """The segments of earlier series."""
    storage, folder = copy.storage, folder_of(head.label)
    if not head.file and "delete" in storage.offers:
        own = {b"%s%d-%d" % (folder, extent.series, n) for n in range(extent.segments)}
        others = storage.describe([p for p in storage.list_folder(folder).paths if p not in own])
        storage.delete([(entry.path, entry.stamp) for entry in others if isinstance(entry, Entry)])


def read(copy: Copy, label: bytes, extent: Extent) -> Iterator[list[Row]]:
    """Each segment. It is hostile input: raises Malformed, at the latest after the last one."""
    if extent.inline:
        yield _parsed(extent.inline)
        return
    digest, rows = "", 0
    for number in range(extent.segments):
        name = b"%s%d-%d" % (folder_of(label), extent.series, number)
        (there,) = copy.storage.describe([name])
        if not (isinstance(there, Entry) and there.is_file and there.size <= _MAX_SEGMENT):
            raise Malformed("a part of it is missing")
        segment = bytes(
            copy.storage.read([(name, there.size, 0, there.size, 0)], MAX_BLOCK, Meter()).value
        )
        digest, parsed = _chained(digest, segment), _parsed(segment)
        rows += len(parsed)
        if rows > extent.rows:
            break
        yield parsed
    if (digest, rows) != (extent.digest, extent.rows):
        raise Malformed("it does not match its note")


def folder_of(label: bytes) -> bytes:
    return note_of(label) + b".catalogue/"


def _segments(rows: Iterable[Row]) -> Iterator[tuple[int, bytes]]:
    some: list[Row] = []
    weight = 0
    for row in rows:
        some.append(row)
        weight += len(row[0]) + len(row[4]) + 32
        if weight >= _FULL:
            yield len(some), zlib.compress(msgspec.msgpack.encode(some), 4)
            some, weight = [], 0
    if some:
        yield len(some), zlib.compress(msgspec.msgpack.encode(some), 4)


def _chained(digest: str, segment: bytes) -> str:
    return hashlib.sha256(digest.encode() + segment).hexdigest()[:32]


def _parsed(segment: bytes) -> list[Row]:
    try:
        rows = msgspec.msgpack.decode(
            zlib.decompressobj().decompress(segment, _MAX_SEGMENT), type=list[Row]
        )
    except (zlib.error, msgspec.DecodeError, ValueError, RecursionError):
        raise Malformed("a part of it is damaged") from None
    check_paths([row[0] for row in rows if row[0]])
    if not rows or not all(map(_is_sound, rows)):
        raise Malformed("it lists something that is no file, folder or link")
    return rows


def _is_sound(row: Row) -> bool:
    path, mode, size, _, target = row
    if path[-1:] in (b"/", b""):
        return (not mode or stat.S_ISDIR(mode)) and not size and not target
    if stat.S_ISLNK(mode):
        return bool(target) and b"\0" not in target and not size
    return (not mode or stat.S_ISREG(mode)) and not target
