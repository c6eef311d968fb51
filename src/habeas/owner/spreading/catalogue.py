"""A spread's catalogue: its names, sizes, modes, times and links, on each host. It has no secret.

It is a row of segments, in which a later one prevails. A put adds one with its changes, and the
whole is written anew once it is twice as long as it need be. The host's note says where it ends.
"""

import hashlib
from collections.abc import Iterable, Iterator
from typing import Annotated

import msgspec
from msgspec.structs import replace

from habeas.entries import Entry, note_of
from habeas.owner.copies import Copy, OpenLocation
from habeas.owner.writing.gate import Gate
from habeas.owner.writing.writer import private_folder
from habeas.receipts.receipt import Head
from habeas.receipts.rows import MAX_ROWS, MAX_SEGMENT, Row, parsed, segments
from habeas.schemes.proofs import MAX_BLOCK
from habeas.storage.base import Meter
from habeas.wire.framing import Malformed


class Edition(msgspec.Struct, frozen=True):
    """The segments that make up one host's catalogue now."""

    version: Annotated[str, msgspec.Meta(max_length=64)]  # of the list that it amounts to
    series: Annotated[int, msgspec.Meta(ge=0, le=1)] = 0  # the old one stands until a new is whole
    segments: Annotated[int, msgspec.Meta(ge=0, le=1_000_000)] = 0
    rows: Annotated[int, msgspec.Meta(ge=0, le=MAX_ROWS)] = 0
    digest: str = ""  # of all the segments in turn
    generation: int = 0  # of the put that ended with it; pieces may be newer if the note's is
    inline: bytes = b""  # for a single file: its one segment


def append(gate: Gate, head: Head, edition: Edition, rows: Iterable[Row]) -> Edition:
    """The segments are on the disk when this returns, but count only once a note has the result."""
    folder = folder_of(head.label)
    for some, segment in segments(rows):
        if head.file:
            return replace(edition, rows=some, inline=segment)
        name = b"%s%d-%d" % (folder, edition.series, edition.segments)
        gate.make_folders([private_folder(folder)])
        gate.put_own(name, segment, 0o600, 0)
        digest = _chained(edition.digest, segment)
        edition = replace(
            edition, segments=edition.segments + 1, rows=edition.rows + some, digest=digest
        )
    gate.sync()
    return edition


def clear_others(gate: Gate, copy: Copy, edition: Edition) -> None:
    """The segments of earlier series."""
    storage = copy.storage
    folder = folder_of(copy.label)
    if not copy.file and "delete" in storage.offers:
        own = {b"%s%d-%d" % (folder, edition.series, n) for n in range(edition.segments)}
        others = storage.describe([p for p in storage.list_folder(folder).paths if p not in own])
        gate.drop_own([entry for entry in others if isinstance(entry, Entry)])


def read(copy: OpenLocation, label: bytes, edition: Edition) -> Iterator[list[Row]]:
    """Each segment. It is hostile input: raises Malformed, at the latest after the last one."""
    if edition.inline:
        yield parsed(edition.inline)
        return
    digest, rows = "", 0
    for number in range(edition.segments):
        name = b"%s%d-%d" % (folder_of(label), edition.series, number)
        (there,) = copy.storage.describe([name])
        if not (isinstance(there, Entry) and there.is_file and there.size <= MAX_SEGMENT):
            raise Malformed("a part of it is missing")
        segment = bytes(
            copy.storage.read([(name, there.size, 0, there.size, 0)], MAX_BLOCK, Meter()).value
        )
        digest = _chained(digest, segment)
        found = parsed(segment)
        rows += len(found)
        if rows > edition.rows:
            break
        yield found
    if (digest, rows) != (edition.digest, edition.rows):
        raise Malformed("it does not match its note")


def folder_of(label: bytes) -> bytes:
    return note_of(label) + b".catalogue/"


def _chained(digest: str, segment: bytes) -> str:
    return hashlib.sha256(digest.encode() + segment).hexdigest()[:32]
