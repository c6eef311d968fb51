"""Knowing what a host has under a name before it is replaced, and keeping it if need be."""

import errno
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from msgspec.structs import replace

from habeas.entries import Entry, same_time
from habeas.field import ELEMENT
from habeas.owner import sites
from habeas.owner.copies import Claim, Copy
from habeas.owner.expected import Expected
from habeas.owner.results import Range, merged
from habeas.owner.undo_log import UndoLog
from habeas.schemes.proofs import blocks_in
from habeas.storage.base import Meter
from habeas.storage.by_reading import each
from habeas.storage.workers import slices
from habeas.transport.channel import Refused

_AT_ONCE = 4 * 1024**2


class Doomed(NamedTuple):
    """A host's file or link that is about to be written to or replaced."""

    path: bytes  # as sealed
    there: Entry
    ranges: Sequence[Range]  # that change; whatever is cut off goes without saying
    left: Entry  # as it will be, with a tag for each block
    ours: bool


def as_left(expected: Expected, entry: Entry) -> Entry:
    """The host's piece of a sealed entry."""
    size = expected.size(entry)
    tags = expected.tags(entry, 0, blocks_in(size, expected.block_size)) if size else b""
    return Entry(entry.path, entry.mode, size, entry.mtime, target=entry.target, tags=tags)


def is_version(copy: Copy, there: Entry, version: Entry, *, by_time: bool) -> bool:
    """Whether the host has this version. With `by_time`, its size and time are proof enough."""
    size = copy.expected.size(version)
    if (there.is_file, there.size, there.target) != (version.is_file, size, version.target):
        return False
    if not size or (by_time and same_time(version.mtime, there.mtime)):
        return True
    try:
        return bool(copy.proves([Claim(replace(version, path=there.path))]))
    except Refused:
        if not copy.location.has_prover:  # this raises Withheld if the trouble is the file's own
            copy.storage.read([(there.path, size, 0, 1, 0)], copy.expected.block_size, Meter())
        raise


def differing(
    expected: Expected, entry: Entry, base: Entry, first: int, tags: bytes
) -> list[Range]:
    """Where a host's piece with these tags, from block `first` on, is not that of `base`."""
    block_size = expected.block_size
    count = len(tags) // ELEMENT
    shared = max(min(count, blocks_in(expected.size(base), block_size) - first), 0)
    old = (expected.tags(base, first, shared) if shared else b"").ljust(len(tags), b"\0")
    if old == tags:
        return []
    changed = (
        i
        for i in range(count)
        if old[i * ELEMENT : (i + 1) * ELEMENT] != tags[i * ELEMENT : (i + 1) * ELEMENT]
    )
    size = expected.size(entry)
    runs = merged(
        ((first + i) * block_size, min((first + i + 1) * block_size, size)) for i in changed
    )
    return [(start, end) for start, end in runs if start < end]


def keep(undo: UndoLog, copy: Copy, doomed: Sequence[Doomed]) -> set[bytes]:
    """Returns the paths of those that could not be read. A bad sector has nothing to keep."""
    from habeas.receipts.undo_file import Overwritten

    if not undo.enabled:
        return set()
    block_size = copy.receipt.head.block_size
    unread = set[bytes]()
    saved: dict[bytes, list[tuple[int, int, int]]] = {one.there.path: [] for one in doomed}
    extents = [
        (one.there.path, one.there.size, start, end - start, 0)
        for one in doomed
        for start, end in _lost_ranges(one, block_size)
    ]
    for portion in slices(extents, block_size, _AT_ONCE):
        reading = copy.storage.read(portion, block_size, Meter())
        unread.update(portion[at][0] for at, code, _ in reading.failures if code != errno.EIO)
        gaps = iter(reading.gaps)
        for (name, _, offset, length, _), data in zip(portion, each(portion, reading), strict=True):
            end = 0
            for gap, row in groupby([next(gaps) for _ in range(blocks_in(length, block_size))]):
                start = end
                end = min(end + len(list(row)) * block_size, length)
                if not gap:
                    blob = undo.keep_bytes(data[start:end]) if data else 0
                    saved[name].append((offset + start, end - start, blob))
    (recorded,) = sites.record([copy.location])
    for path, there, _, left, ours in doomed:
        if there.path not in unread:
            undo.keep_file(
                Overwritten(recorded, copy.piece, path, there, ours, left, saved[there.path])
            )
    return {one.path for one in doomed if one.there.path in unread}


def _lost_ranges(doomed: Doomed, block_size: int) -> list[Range]:
    """In whole blocks."""
    size = doomed.there.size
    ranges = list(doomed.ranges)
    if size != doomed.left.size:
        ranges.append((min(size, doomed.left.size), size))
    blocks = merged((start // block_size, blocks_in(end, block_size)) for start, end in ranges)
    cut = [(first * block_size, min(end * block_size, size)) for first, end in blocks]
    return [(start, end) for start, end in cut if start < end]


def tag(copy: Copy, there: Entry, entry: Entry) -> bool:
    """Gives the entry the tags of a file that we do not know. False if it cannot be read."""
    receipt, block_size = copy.receipt, copy.receipt.head.block_size
    tags = []
    for portion in slices([(there.path, there.size, 0, there.size, 0)], block_size, _AT_ONCE):
        reading = copy.storage.tags(portion, block_size, Meter(), receipt.secret)
        if any(code != errno.EIO for _, code, _ in reading.failures):
            return False
        tags.append(bytes(reading.value))
    entry.tags = b"".join(tags)
    return True
