"""Lists of names: compressed when they travel, and a digest when they need not."""

import hashlib
import zlib
from collections.abc import Iterable, Sequence
from itertools import chain

from habeas.batches import batched
from habeas.entries import MAX_PATH, Name
from habeas.wire.framing import Malformed
from habeas.wire.messages import MAX_ENTRIES

MAX_LISTING = 8 * 1024**2  # before compression
_SIZED = b"%s\0%s\0%d\0"


def _joined(names: Iterable[Name]) -> bytes:
    return b"\0".join(chain(chain.from_iterable(names), (b"",)))


def digest(names: Iterable[Name]) -> bytes:
    return hashlib.sha256(_joined(names)).digest()


def sized_digest(entries: Iterable[tuple[bytes, bytes, int]]) -> bytes:
    """Of each entry's path, target and size."""
    total = hashlib.sha256()
    for batch in batched(entries, 1024):
        total.update(b"".join([_SIZED % entry for entry in batch]))
    return total.digest()


def sized(path: bytes, target: bytes, size: int) -> bytes:
    """One entry, as `sized_digest` takes it in."""
    return _SIZED % (path, target, size)


def pack(names: Iterable[Name]) -> bytes:
    return zlib.compress(_joined(names), 4)


def unpack(packed: bytes) -> list[Name]:
    inflater = zlib.decompressobj()
    try:
        joined = inflater.decompress(packed, MAX_LISTING + 1)
    except zlib.error as error:
        raise Malformed(f"a listing does not decompress: {error}") from None
    if not inflater.eof or len(joined) > MAX_LISTING or joined.count(0) > 2 * MAX_ENTRIES:
        raise Malformed("a listing is cut short or over the limit")
    *parts, rest = joined.split(b"\0")
    if rest or len(parts) % 2:
        raise Malformed("a listing ends in the middle of a name")
    check_paths(parts[::2])
    return list(zip(parts[::2], parts[1::2], strict=True))


def check_paths(paths: Sequence[bytes]) -> None:
    """Refuse any path that could reach outside its location."""
    joined = b"\0".join((b"", *paths, b""))
    slashed = joined.replace(b"\0", b"/")
    if paths and (
        any(empty in joined for empty in (b"\0\0", b"\0/", b"//"))
        or any(dots in slashed for dots in (b"/./", b"/../"))
        or joined.count(0) != len(paths) + 1
        or max(map(len, paths)) > MAX_PATH
    ):
        raise Malformed("a path is not a plain relative one")
