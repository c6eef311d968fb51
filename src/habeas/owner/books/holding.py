"""What one host ought to hold, according to a book."""

from collections.abc import Iterator

from habeas.entries import Entry
from habeas.field import ELEMENT
from habeas.receipts.book import Book, Token


class BookHolding:
    def __init__(self, book: Book, host: int) -> None:
        self.book, self.pages, self.host = book, book.pages, host

    def entries(self) -> Iterator[Entry]:
        return self.book.pages.entries()

    def size(self, entry: Entry) -> int:
        layout = self.book.head.layout
        return layout.piece_size(entry.size, self.host) if layout.is_spread else entry.size

    def value(self, entry: Entry, token: Token) -> bytes:
        values = self.book.file_values(entry, token.following)
        return values[self.host * ELEMENT : (self.host + 1) * ELEMENT]
