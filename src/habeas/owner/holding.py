"""What one host ought to hold, according to a receipt."""

from collections.abc import Callable, Iterator

from habeas.entries import Entry
from habeas.field import ELEMENT
from habeas.receipts.receipt import Receipt


class Holding:
    def __init__(self, receipt: Receipt) -> None:
        self.receipt = receipt
        self.block_size = receipt.head.block_size

    def entries(self) -> Iterator[Entry]:
        return self.receipt.pages.entries()

    def size(self, entry: Entry) -> int:
        return entry.size

    def total(self, wanted: Callable[[bytes], bool] | None) -> int:
        if wanted is None:
            return self.receipt.pages.size
        return sum(self.size(entry) for entry in self.entries() if wanted(entry.path))

    def tags(self, entry: Entry, first: int, count: int) -> bytes:
        if first == 0 and count * ELEMENT == len(entry.tags) and not entry.chunks:
            return entry.tags
        return self.receipt.tags(entry, first, count)
