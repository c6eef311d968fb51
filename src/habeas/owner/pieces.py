"""Reading whole files as the pieces that they are cut into, and tagging those."""

from collections.abc import Sequence
from typing import NamedTuple

from habeas import field
from habeas.entries import Entry
from habeas.field import ELEMENT
from habeas.owner import stripes
from habeas.owner.stripes import Geometry, Run
from habeas.receipts.receipt import Head, Receipt
from habeas.storage.base import Extent, Meter, Storage
from habeas.storage.by_reading import each


class Cut(NamedTuple):
    """A run's bytes in each data piece. Empty bytes stand for zeros."""

    run: Run
    pieces: list[memoryview]
    error: int = 0
    tags: bytes = b""  # if set, it was not read, as no host needs any of it


def read(head: Geometry, storage: Storage, portion: Sequence[Run], meter: Meter) -> list[Cut]:
    layout, data = head.layout, head.layout.data
    extents: list[Extent] = []
    for run in portion:
        entry = run.entry
        stride = layout.stride(run.entry.size)
        for piece in range(data):
            offset, length = run.bounds(layout.piece_size(entry.size, piece), head.block_size)
            start = min(piece * stride + offset, entry.size)
            extents.append((entry.path, entry.size, start, length, entry.stamp))
    # One read a piece: with many hosts, a stripe is more than one message can carry.
    readings = [storage.read(extents[piece::data], head.block_size, meter) for piece in range(data)]
    errors = {index: code for reading in readings for index, code, _ in reading.failures}
    columns = [each(extents[piece::data], readings[piece]) for piece in range(data)]
    return [
        Cut(run, pieces, errors.get(index, 0))
        for index, (run, *pieces) in enumerate(zip(portion, *columns, strict=True))
    ]


def tag(head: Head, cut: Cut) -> list[bytes]:
    """For each data piece, one tag a stripe."""
    size = (cut.run.end - cut.run.first) * ELEMENT
    return [field.tags(head.secret, head.block_size, p).ljust(size, b"\0") for p in cut.pieces]


def by_stripe(columns: list[bytes]) -> bytes:
    """In the receipt's order."""
    if len(columns) == 1:
        return columns[0]
    starts = range(0, len(columns[0]), ELEMENT)
    return b"".join([column[at : at + ELEMENT] for at in starts for column in columns])


def same_content(receipt: Receipt, storage: Storage, sealed: Entry, found: Entry) -> bool:
    """Whether `found` is as `sealed` was. It is read only up to the first portion that differs."""
    if not sealed.looks_like(found):
        return False
    if not sealed.is_file:
        return True
    head = receipt.head
    data = receipt.head.layout.data
    meter = Meter()
    for portion in stripes.portions(head, [stripes.whole(head, found)]):
        for cut in read(head, storage, portion, meter):
            kept = receipt.tags(sealed, cut.run.first * data, (cut.run.end - cut.run.first) * data)
            size = len(kept) // data
            # Not `tag`: those of a public receipt are of another kind.
            found_tags = [receipt.tags_of(piece).ljust(size, b"\0") for piece in cut.pieces]
            if cut.error or by_stripe(found_tags) != kept:
                return False
    return True
