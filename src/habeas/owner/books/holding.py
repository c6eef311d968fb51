"""What one host ought to hold, according to a book."""

from collections.abc import Iterator

from habeas.entries import Entry
from habeas.field import ELEMENT
from habeas.receipts.book import Book, Token


class ExpectedByBook:
    def __init__(self, book: Book, piece: int) -> None:
        self.book, self.pages, self.piece = book, book.pages, piece

    def entries(self) -> Iterator[Entry]:
        return self.book.pages.entries()

    def size(self, entry: Entry) -> int:
        layout = self.book.head.layout
        return layout.piece_size(entry.size, self.piece) if layout.is_spread else entry.size

    def value(self, entry: Entry, token: Token) -> bytes:
        values = self.book.file_values(entry, token.following)
        return values[self.piece * ELEMENT : (self.piece + 1) * ELEMENT]
