"""The plan of a patch: the new blocks of each piece, and their tags. Nothing is written."""

from typing import NamedTuple

from habeas import field
from habeas.entries import Entry
from habeas.errors import HabeasError, UsageError
from habeas.field import ELEMENT
from habeas.owner import pieces, stripes
from habeas.owner.expected import Expected
from habeas.owner.reading.block_reader import BlockReader
from habeas.owner.results import Range, merged
from habeas.owner.stripes import Run
from habeas.receipts.receipt import Receipt
from habeas.schemes.proofs import blocks_in
from habeas.text import show


class Blocks(NamedTuple):
    """Whole blocks of one host's piece, as they are to be."""

    piece: int
    offset: int
    data: bytes


class Splice:
    def __init__(self, receipt: Receipt, entry: Entry, offset: int, data: bytes) -> None:
        """Raises if the patch does not fit the file."""
        self._receipt = receipt
        self._entry = entry
        self._offset = offset
        self._data = data
        self._layout, self._block_size = receipt.head.layout, receipt.head.block_size
        self.size = max(entry.size, offset + len(data))
        self._stride = self._layout.stride(self.size)
        self.blocks: list[Blocks] = []
        self.tags: list[tuple[int, bytes]] = []  # each from a number on, in the receipt's order
        if not 0 <= offset <= entry.size:
            raise UsageError(
                f"the offset must be from 0 to {entry.size:,}, the size of {show(entry.path)}"
            )
        if self._layout.data > 1 and self._stride != self._layout.stride(entry.size):
            raise UsageError(
                f"at that size {show(entry.path)} would have to be cut anew for its hosts, so "
                "nothing was changed; `get` it, change it, and `put` it"
            )

    def plan(self, reader: BlockReader) -> None:
        touched = filter(None, map(self._touched, range(self._layout.data)))
        for first, end in merged(touched):
            self._plan_stripes(reader, first, end)

    def _plan_stripes(self, reader: BlockReader, first: int, end: int) -> None:
        layout = self._layout
        block_size = self._block_size
        rows = []
        columns = []
        known = max(min(end, stripes.stripes_in(self._receipt.head, self._entry)) - first, 0)
        for piece in range(layout.data):
            old = Expected(self._receipt, piece).tags(self._entry, first, known) if known else b""
            column = bytearray(old.ljust((end - first) * ELEMENT, b"\0"))
            low, high = self._touched(piece) or (0, 0)
            low = max(low, first)
            high = min(high, end)
            if layout.parity:  # which is made from the whole of each stripe
                rows.append(self._new_bytes(reader, piece, first, end))
            if low < high:
                start, stop = (low - first) * block_size, (high - first) * block_size
                data = rows[-1][start:stop] if rows else self._new_bytes(reader, piece, low, high)
                self.blocks.append(Blocks(piece, low * block_size, data))
                tags = self._receipt.tags_of(data)
                column[(low - first) * ELEMENT : (high - first) * ELEMENT] = tags
            columns.append(bytes(column))
        self.tags.append((first * layout.data, pieces.by_stripe(columns)))
        length = min(end * block_size, self._stride) - first * block_size
        for piece in range(layout.data, layout.hosts):
            parity = field.combine(layout.row(piece), rows).ljust(length, b"\0")
            self.blocks.append(Blocks(piece, first * block_size, parity))

    def _span(self, piece: int) -> Range:
        """Of the patch, in this piece. It may be empty."""
        base = piece * self._stride
        size = self._layout.piece_size(self.size, piece)
        start = self._offset - base
        end = self._offset + len(self._data) - base
        return min(max(start, 0), size), min(max(end, 0), size)

    def _touched(self, piece: int) -> Range | None:
        start, end = self._span(piece)
        return (
            (start // self._block_size, blocks_in(end, self._block_size)) if start < end else None
        )

    def _new_bytes(self, reader: BlockReader, piece: int, first: int, end: int) -> bytes:
        """Of these blocks of a piece. Only those that the patch does not cover are fetched."""
        block_size, entry = self._block_size, self._entry
        base = first * block_size
        old_size = self._layout.piece_size(entry.size, piece)
        stop = max(min(end * block_size, self._layout.piece_size(self.size, piece)), base)
        start, finish = (min(max(edge, base), stop) for edge in self._span(piece))
        kept = [(base, min(start, old_size)), (finish, min(stop, old_size))]
        needed = merged((a // block_size, blocks_in(b, block_size)) for a, b in kept if a < b)
        new = bytearray(stop - base)
        for portion in stripes.portions(self._receipt.head, [Run(entry, *run) for run in needed]):
            for found in reader.recover(portion, [piece]):
                if found[piece].lost():
                    reader.check_unhindered("not all could be read, so nothing was changed")
                    raise HabeasError(
                        f"no host has the blocks of {show(entry.path)} around the patch as they "
                        "were sealed, so nothing was changed; run `habeas repair` first"
                    )
                for offset, data, _ in found[piece].good_bytes():
                    new[offset - base : offset - base + len(data)] = data
        at = piece * self._stride + start - self._offset
        new[start - base : finish - base] = (
            self._data[at : at + finish - start] if start < finish else b""
        )
        return bytes(new)
