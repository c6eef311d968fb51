"""rsync's list of files. Both sides sort it, and then speak of a file by its place in it."""

import sqlite3
import stat
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from habeas.batches import batched
from habeas.entries import folders_above, parent_of
from habeas.transport.rsync.stream import Stream, broken

MAX_NAME = 4000  # of a path or a target; rsync gives up on a list with one much longer
MAX_FILES = 20_000_000
FILE, FOLDER, LINK = stat.S_IFREG | 0o600, stat.S_IFDIR | 0o700, stat.S_IFLNK | 0o777

_TOP = 0x01
_SAME_MODE = 0x02
_MORE_FLAGS = 0x04
_SAME_OWNER = 0x18
_SAME_START, _LONG_NAME, _SAME_TIME = 0x20, 0x40, 0x80
_NO_CONTENTS, _LIST_FAILED, _HAS_NANOSECONDS = 0x100, 0x1000, 0x2000
_AT_ONCE = 1024


class Listed(NamedTuple):
    path: bytes  # a folder's ends in a slash
    mode: int
    size: int = 0
    target: bytes = b""
    note: bytes = b""  # the caller's own


class FileList:
    """In a temporary database, so that memory stays flat. Folders on the way are added."""

    def __init__(self, listed: Iterable[Listed]) -> None:
        self._db = sqlite3.connect("", check_same_thread=False)
        try:
            self._db.execute("CREATE TABLE given (key PRIMARY KEY, path, mode, size, target, note)")
            rows = ((_key(one.path), *one) for one in _with_folders(listed))
            self._db.executemany("INSERT OR REPLACE INTO given VALUES (?, ?, ?, ?, ?, ?)", rows)
            self._db.executescript(
                "CREATE TABLE files AS"
                " SELECT path, mode, size, target, note FROM given ORDER BY key;"
                "DROP TABLE given; CREATE INDEX by_path ON files (path);"
            )
            totals = self._db.execute("SELECT count(*), total(size) FROM files").fetchone()
            self.count, self.size = map(int, totals)
        except BaseException:
            self._db.close()
            raise

    def close(self) -> None:
        self._db.close()

    def __iter__(self) -> Iterator[Listed]:
        return map(Listed._make, self._db.execute("SELECT * FROM files ORDER BY rowid"))

    def find(self, path: bytes) -> tuple[int, Listed] | None:
        row = self._db.execute("SELECT rowid - 1, * FROM files WHERE path = ?", (path,)).fetchone()
        return (row[0], Listed._make(row[1:])) if row else None


def _key(path: bytes) -> bytes:
    """In each folder, rsync puts all else before the folders."""
    *folders, name = (b"" if path == b"./" else path).split(b"/")
    return b"".join(b"\2%s/" % folder for folder in folders) + (name and b"\1" + name)


def _with_folders(listed: Iterable[Listed]) -> Iterator[Listed]:
    last = b""
    for one in listed:
        if (parent := parent_of(one.path)) != last:
            yield from (Listed(folder, FOLDER) for folder in folders_above(parent))
            last = parent
        yield one


def send(stream: Stream, files: FileList, *, implied: bool) -> None:
    """With `implied`, rsync does nothing about the folders. None has contents to delete from."""
    last = Listed(b"", 0)
    rows = iter(files)
    for batch in batched(rows, _AT_ONCE):
        encoded = []
        for one in batch:
            encoded.append(_encoded(one, last, implied))
            last = one
        stream.allow(1)
        stream.send(b"".join(encoded))
    stream.send(b"\0")


def _encoded(one: Listed, last: Listed, implied: bool) -> bytes:
    name = one.path.removesuffix(b"/")
    folder = parent_of(one.path)[:255]
    shared = len(folder) if last.path[:-1].startswith(folder) else 0
    flags, rest = _SAME_OWNER | _SAME_TIME | _SAME_START, name[shared:]
    if len(rest) > 127:  # below that, the length is the same byte in either form
        flags |= _LONG_NAME
    if one.mode == last.mode:
        flags |= _SAME_MODE
    if one.mode == FOLDER:
        flags |= _MORE_FLAGS | _NO_CONTENTS | (_TOP if implied else 0)
    parts = [flags.to_bytes(2 if flags & _MORE_FLAGS else 1, "little"), bytes([shared])]
    parts += [_varying(len(rest), 1), rest, _varying(one.size, 3)]
    if not flags & _SAME_MODE:
        parts.append(one.mode.to_bytes(4, "little"))
    if one.target:
        parts += [_varying(len(one.target), 1), one.target]
    return b"".join(parts)


def _varying(number: int, least: int) -> bytes:
    """The first byte has a leading one for each byte beyond `least`, and then the highest bits."""
    more = 0
    while number >> 8 * (least - 1 + more) >= 0x80 >> more:
        more += 1
    low = least - 1 + more
    first = 0xFF00 >> more & 0xFF | number >> 8 * low
    return bytes([first]) + (number & (1 << 8 * low) - 1).to_bytes(low, "little")


def _take_varying(stream: Stream, least: int) -> int:
    first = stream.number(1)
    more = 8 - (first ^ 0xFF).bit_length()
    low = least - 1 + more
    return (first & 0xFF >> more) << 8 * low | int.from_bytes(stream.take(low), "little")


def received(stream: Stream) -> Iterator[Listed]:
    name, mode = b"", 0
    for count in range(MAX_FILES):
        if count % _AT_ONCE == 0:
            stream.allow(_AT_ONCE / 64)  # as slow a disk as any host may have
        if not (flags := stream.number(1)):
            return
        if flags & _MORE_FLAGS:
            flags |= stream.number(1) << 8
        if flags == _MORE_FLAGS | _LIST_FAILED:
            _take_varying(stream, 1)
            return
        shared = stream.number(1) if flags & _SAME_START else 0
        length = _take_varying(stream, 1) if flags & _LONG_NAME else stream.number(1)
        if not 0 < shared + length <= 4096:
            raise broken("a name is empty or too long")
        name = name[:shared] + stream.take(length)
        size = _take_varying(stream, 3)
        if not flags & _SAME_TIME:
            _take_varying(stream, 4)
        if flags & _HAS_NANOSECONDS:
            _take_varying(stream, 1)
        if not flags & _SAME_MODE:
            mode = stream.number() & 0o177777
        yield Listed(name + b"/" if stat.S_ISDIR(mode) else name, mode, min(size, 2**63 - 1))
    raise broken(f"it lists more than {MAX_FILES:,} files")
