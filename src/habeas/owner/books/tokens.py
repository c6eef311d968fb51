"""From a book's terms to its points and its scheme."""

import hashlib
import os

from habeas.entries import Entry
from habeas.field import ELEMENT, ZERO
from habeas.owner.expected import Outline
from habeas.receipts.book import Book, Terms, Token
from habeas.schemes import block_sums, gmac
from habeas.schemes.codes import GF128, PolynomialCode
from habeas.schemes.fingerprints import draw_point, is_prime, message_elements, split
from habeas.schemes.tokens import Each, Parity, Scheme, Sum


def draw_secret(terms: Terms) -> bytes:
    if not terms.openssl:
        return draw_point(terms.code)
    while point_of(terms, key := os.urandom(gmac.KEY_SIZE)) == ZERO:
        pass
    return key


def draw_secrets(book: Book, count: int) -> list[bytes]:
    if not book.head.terms.rsync:
        return [draw_secret(book.head.terms) for _ in range(count)]
    # A seed is short enough to come up twice. For 0, rsync would choose its own.
    taken = {0, *(block_sums.seed_of(token.secret) for token in book.tokens())}
    secrets: list[bytes] = []
    while len(secrets) < count:
        secret = os.urandom(ELEMENT)
        if (seed := block_sums.seed_of(secret)) not in taken:
            taken.add(seed)
            secrets.append(secret)
    return secrets


def point_of(terms: Terms, secret: bytes) -> bytes:
    return gmac.point_and_mask(secret)[0] if terms.openssl else secret


def witness_point(book: Book) -> bytes:
    """Where a file has a value that is never asked for, to show later whether its bytes changed."""
    point = book.head.key
    while True:
        point = hashlib.blake2b(point, digest_size=ELEMENT, person=b"witness").digest()
        if book.head.terms.code == "rs" or is_prime(int.from_bytes(point)):
            return point


def seed_of(book: Book, token: Token) -> bytes:
    """Each token has its own, so that one that is handed on tells nothing about the rest."""
    return token.seed or hashlib.blake2b(token.secret, key=book.head.key, digest_size=16).digest()


class Schemes:
    """The scheme of each of a book's tokens, for the files that the book has now."""

    def __init__(self, book: Book) -> None:
        self._book, terms = book, book.head.terms
        self._shared: Scheme[bytes, bytes] = Each()
        if terms.scheme == "sum":
            sizes = [e.size for e in book.pages.entries() if e.is_file]
            hosts = range(terms.layout.hosts)
            lengths = [
                sum(message_elements(terms.layout.piece_size(s, h)) for s in sizes) for h in hosts
            ]
            self._shared = Sum(PolynomialCode(lengths))

    def of(self, token: Token) -> Scheme[bytes, bytes]:
        terms = self._book.head.terms
        if terms.scheme != "parity":
            return self._shared
        hosts = terms.layout.hosts
        drawn = split(hashlib.shake_256(seed_of(self._book, token)).digest(ELEMENT * hosts), hosts)
        # The last byte tells them apart and keeps them from zero; 120 bits stay secret.
        places = [place[:-1] + bytes([piece + 1]) for piece, place in enumerate(drawn)]
        return Parity(GF128(), places, terms.cheaters, terms.silent)


class ExpectedByBook(Outline):
    def __init__(self, book: Book, piece: int) -> None:
        super().__init__(book, piece)
        self.book = book

    def value(self, entry: Entry, token: Token) -> bytes:
        values = self.book.file_values(entry, token.following)
        return values[self.piece * ELEMENT : (self.piece + 1) * ELEMENT]
