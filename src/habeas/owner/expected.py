"""What one host ought to hold, according to a receipt or a book."""

from collections.abc import Iterator

from habeas import field
from habeas.entries import Entry
from habeas.field import ELEMENT
from habeas.owner.results import Wanted
from habeas.receipts.owner_file import OwnerFile
from habeas.receipts.receipt import Receipt
from habeas.schemes.spread import Layout


class Outline:
    """The names and sizes of one piece of every file. In a plain copy, that is the file."""

    def __init__(self, opened: OwnerFile, piece: int = 0, layout: Layout | None = None) -> None:
        self.pages = opened.pages
        self.piece = piece
        self._layout = layout or opened.head.layout
        self.is_plain = not self._layout.is_spread

    def entries(self) -> Iterator[Entry]:
        return self.pages.entries()

    def size(self, entry: Entry) -> int:
        return entry.size if self.is_plain else self._layout.piece_size(entry.size, self.piece)

    def total(self, wanted: Wanted) -> int:
        if wanted is None and self.is_plain:
            return self.pages.size
        return sum(self.size(e) for e in self.entries() if wanted is None or wanted(e.path))


class Expected(Outline):
    """With their tags."""

    def __init__(self, receipt: Receipt, piece: int = 0, layout: Layout | None = None) -> None:
        super().__init__(receipt, piece, layout)
        self.receipt = receipt
        self.block_size = receipt.head.block_size

    def tags(self, entry: Entry, first: int, count: int) -> bytes:
        """Tags are linear, so those of a parity piece follow from those of the data."""
        data = self._layout.data
        stripes = self.receipt.tags(entry, first * data, count * data)
        if self.is_plain:
            return stripes

        def column(piece: int) -> bytes:
            starts = range(piece * ELEMENT, len(stripes), data * ELEMENT)
            return b"".join([stripes[at : at + ELEMENT] for at in starts])

        if self.piece < data:
            return column(self.piece)
        return field.combine(self._layout.row(self.piece), [column(i) for i in range(data)])
