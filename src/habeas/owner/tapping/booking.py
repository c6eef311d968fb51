"""Giving the files that a command wrote their values in a book for rsync, and proving them."""

import os
from collections.abc import Iterator
from tempfile import TemporaryDirectory

from msgspec.structs import replace

from habeas.batches import batched
from habeas.entries import Entry
from habeas.errors import UsageError
from habeas.field import ELEMENT
from habeas.owner import sites
from habeas.owner.books import tokens
from habeas.owner.books.token_audit import audit_book
from habeas.owner.results import AuditResult
from habeas.owner.session import Session
from habeas.owner.tidings import Fate, Tidings
from habeas.receipts.book import Book, Head, Token
from habeas.receipts.receipt import Receipt
from habeas.text import pasteable, show
from habeas.transport.location import Location

_AT_ONCE = 256


def check_book(path: str, receipt: str, location: Location) -> None:
    if os.path.lexists(path):
        with Book(path) as book:
            if book.head.terms.rsync and book.head.key:
                return
    mint = pasteable("mint", location.given, path, "--rsync", "--count=52", f"--receipt={receipt}")
    raise UsageError(f"{show(path)} is no book of your own for rsync; make one with `{mint}`")


def seeds_for(path: str) -> tuple[bytes, ...]:
    """One that is only for this run's proof, so that it costs no token; then the book's."""
    with Book(path, write=True) as book:
        return (*tokens.draw_secrets(book, 1), *_points(book))


def fill(book: Book, receipt: Receipt, told: Tidings, seeds: tuple[bytes, ...]) -> None:
    """If it was minted meanwhile, it gets nothing, and the next mint reads those files."""
    witness, *unspent = _points(book)
    if witness != seeds[1] or (unspent and tuple(unspent) != seeds[-len(unspent) :]):
        return
    with book.transaction():
        for batch in batched(_with_values(receipt, told), _AT_ONCE):
            book.pages.apply({e.path: replace(e, tags=e.tags[ELEMENT:]) for e in batch})


def prove(
    session: Session, terms_of: Book, receipt: Receipt, told: Tidings, seed: bytes, at: Location
) -> AuditResult | None:
    """With a book of one token, for just those files. None if there are none."""
    with TemporaryDirectory(prefix="habeas-") as folder:
        head = Head(terms_of.head.terms, b"", os.urandom(32), sites.record([at]))
        head.routes = receipt.head.routes
        with session:
            book = session.use(Book(os.path.join(folder, "book"), write=True, new=head))
            with book.transaction():
                for batch in batched(_with_values(receipt, told), _AT_ONCE):
                    book.pages.apply({e.path: replace(e, tags=e.tags[:ELEMENT]) for e in batch})
                book.add([Token(seed, b"")])
            return audit_book(session, book, (), ()) if book.pages.files else None


def _points(book: Book) -> list[bytes]:
    return [tokens.witness_point(book), *(token.secret for token in book.tokens())]


def _with_values(receipt: Receipt, told: Tidings) -> Iterator[Entry]:
    """As the receipt has them, if that is as they were written."""
    pages = receipt.pages
    for tiding in told.all():
        entry = pages.find(tiding.path) if tiding.fate is Fate.WHOLE and tiding.values else None
        if entry and entry.size == tiding.size and pages.all_tags(entry) == tiding.tags:
            yield replace(entry, mtime=entry.mtime or 1, chunks=(), tags=tiding.values)
