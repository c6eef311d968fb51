"""Giving a host back the kept files that it lacks, as after it was rebuilt or has moved."""

from collections.abc import Iterator

from habeas.batches import batched
from habeas.owner import stripes
from habeas.owner.copies import Copy
from habeas.owner.reading.block_reader import BlockReader
from habeas.owner.session import Session
from habeas.owner.shelf import Row
from habeas.owner.writing.gate import Gate
from habeas.owner.writing.writer import host_mode
from habeas.receipts.receipt import tag_count
from habeas.storage.base import Part
from habeas.storage.failures import ABSENT


def restock(session: Session, copy: Copy, sources: list[Copy]) -> int:
    """Returns how many it still lacks."""
    gate, lacking = session.gate(copy), 0
    reader = session.reader(sources)
    reader.is_sealed = lambda _: False
    for rows in batched(_absent(copy), 256):
        gate.begin()
        gate.make_kept_folders(map(copy.shelf.name, rows))
        lacking += len(rows) - gate.put_kept([row for row in rows if _drafted(gate, reader, row)])
    return lacking


def _absent(copy: Copy) -> Iterator[Row]:
    for rows in batched(copy.shelf.settled_rows(), 1024):
        found = copy.storage.describe(list(map(copy.shelf.name, rows)))
        yield from (row for row, there in zip(rows, found, strict=True) if there in ABSENT)


def _drafted(gate: Gate, reader: BlockReader, row: Row) -> bool:
    copy, entry = gate.copy, row.former.entry
    head, draft = copy.receipt.head, gate.kept_draft(row)
    if entry.target:
        return True
    if (entry.size and not tag_count(entry)) or (row.former.is_raw and head.layout.is_spread):
        return False  # there are no tags to rebuild it by
    gate.remove_drafts([draft])
    size, attributes = copy.expected.size(entry), (host_mode(entry), entry.mtime)
    for portion in stripes.portions(head, [stripes.whole(head, entry)]):
        fetch = reader.recover(portion, [copy.piece])[0][copy.piece]
        stretches = [(offset, data) for offset, data, _ in fetch.good_bytes()] or [(0, b"")]
        parts = [Part(draft, *stretch, size, *attributes) for stretch in stretches]
        if None in fetch.blocks or gate.write(parts):
            gate.remove_drafts([draft])
            return False
    return True
