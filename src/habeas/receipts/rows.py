"""Lists of entries with no secret in them, as compressed segments. They are hostile input."""

import stat
import zlib
from collections.abc import Iterable, Iterator

import msgspec

from habeas.entries import Entry
from habeas.wire import messages as m
from habeas.wire.framing import Malformed
from habeas.wire.listing import check_paths

MAX_ROWS = 50_000_000
MAX_SEGMENT = 4 * 1024**2  # before compression
_FULL = MAX_SEGMENT // 2

# Path, mode, size, time and target. The mode 0 takes a path out, and the empty path is the top.
Row = tuple[m.Path, m.Mode, m.Count, m.Time, m.Target]


def row_of(path: bytes, entry: Entry | None) -> Row:
    return (
        (path, entry.mode, entry.size, entry.mtime, entry.target) if entry else (path, 0, 0, 0, b"")
    )


def segments(rows: Iterable[Row], most: int = MAX_ROWS) -> Iterator[tuple[int, bytes]]:
    """Each with the number of its rows."""
    some: list[Row] = []
    weight = 0
    for row in rows:
        some.append(row)
        weight += len(row[0]) + len(row[4]) + 32
        if weight >= _FULL or len(some) == most:
            yield len(some), zlib.compress(msgspec.msgpack.encode(some), 4)
            some, weight = [], 0
    if some:
        yield len(some), zlib.compress(msgspec.msgpack.encode(some), 4)


def parsed(segment: bytes, *, was_checked: bool = False) -> list[Row]:
    try:
        rows = msgspec.msgpack.decode(
            zlib.decompressobj().decompress(segment, MAX_SEGMENT), type=list[Row]
        )
    except (zlib.error, msgspec.DecodeError, ValueError, RecursionError):
        raise Malformed("a part of it is damaged") from None
    if was_checked:
        return rows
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
