"""The book: a file list and one-time tokens."""

import os
from collections.abc import Iterator
from itertools import islice
from typing import Literal, NamedTuple

import msgspec

from habeas.entries import Entry
from habeas.errors import HabeasError
from habeas.field import ELEMENT
from habeas.receipts.kinds import BOOK_ID
from habeas.receipts.owner_file import OwnerFile, Recorded, check_names
from habeas.receipts.pages import PageRef, Pages
from habeas.receipts.receipt import Habits
from habeas.receipts.slots import Role, Slot
from habeas.receipts.vault import Format, open_with_head
from habeas.route import Route
from habeas.schemes.fingerprints import Code, split
from habeas.schemes.gmac import KEY_SIZE
from habeas.schemes.spread import Layout

FORMAT = Format("book", BOOK_ID, version=1, page_size=1024, newest=2)
_WITH_RSYNC = 2  # the format; an older Habeas would take such tokens for ordinary ones
# Blobs of unspent tokens, each with its count. Of the tokens, an audit writes only this.
_STOCK = Slot(Role.STOCK, list[tuple[int, int]])
_CHUNK_BYTES = 128 * 1024

SchemeName = Literal["each", "sum", "parity"]


class Terms(msgspec.Struct, frozen=True):
    """What kind of tokens a book holds. It never changes."""

    code: Code = "rs"
    openssl: bool = False
    per_file: bool = False
    layout: Layout = Layout()
    scheme: SchemeName = "each"
    cheaters: int = 0
    silent: int = 0
    rsync: bool = False

    @property
    def secret_size(self) -> int:
        return KEY_SIZE if self.openssl else ELEMENT

    @property
    def values(self) -> int:
        """That are kept beside a token's secret."""
        counts = {"each": self.layout.hosts, "sum": 1, "parity": 2 * self.cheaters + self.silent}
        return 0 if self.per_file else counts[self.scheme]


class LastMint(msgspec.Struct, frozen=True):
    """What the short form of `mint` repeats."""

    source: bytes
    count: int
    receipt: bytes
    habits: Habits


class Head(msgspec.Struct):
    terms: Terms
    file: bytes
    # Gives each parity token its secret evaluation points. A delegated book has none, and keeps
    # each token's seed instead.
    key: bytes
    locations: list[Recorded] = []
    pages: list[PageRef] = []
    complete: bool = True
    # A token that is never sent: minting again checks with it that the data is the same.
    witness: bytes = b""
    filled: Literal["", "file", "device"] = ""  # by `fill`, so audits read past the cache
    source: bytes = b""  # where the data was read, if that was on this machine
    mounts: list[bytes] = []  # as in a receipt
    routes: dict[bytes, Route] = {}  # likewise
    last: LastMint | None = None

    def __post_init__(self) -> None:
        self.layout.check()
        check_names(self.file)

    @property
    def layout(self) -> Layout:
        return self.terms.layout

    def __repr__(self) -> str:
        return "Head(...)"


class Token(NamedTuple):
    secret: bytes  # the point, or the AES key that stands for it
    kept: bytes
    seed: bytes = b""
    # With a value for each file: how many tokens' values come after this one's in an entry.
    following: int = 0

    def __repr__(self) -> str:
        return "Token(...)"


class Book(OwnerFile):
    head: Head

    def __init__(
        self, path: str | os.PathLike[str], *, write: bool = False, new: Head | None = None
    ) -> None:
        self.vault, self.head = open_with_head(path, FORMAT, Head, write, new)
        self.pages = Pages(self.vault, self.head.pages)
        self.committed = False

    @property
    def secret(self) -> bytes:
        return self.head.key

    @property
    def token_size(self) -> int:
        terms = self.head.terms
        seed = ELEMENT if terms.scheme == "parity" and not self.head.key else 0
        return terms.secret_size + ELEMENT * terms.values + seed

    @property
    def tokens_left(self) -> int:
        return sum(count for _, count in self._stock())

    def tokens(self) -> Iterator[Token]:
        """The unspent ones, next first. Only for a book that is open to write."""
        following = self.tokens_left
        for blob, _ in self._stock():
            chunk = self.vault.get(blob)
            for at in range(0, len(chunk), self.token_size):
                following -= 1
                yield self.parse(chunk[at : at + self.token_size])._replace(following=following)

    def parse(self, record: bytes) -> Token:
        secret = self.head.terms.secret_size
        seed = secret + ELEMENT * self.head.terms.values
        return Token(record[:secret], record[secret:seed], record[seed:])

    def spend(self, count: int = 1) -> list[Token]:
        """Take tokens out for good. That is on the disk before anyone sees them."""
        self.vault.begin()  # from here on, no other audit can take the same ones
        if (left := self.tokens_left) < count:
            self.vault.commit()
            raise self.exhausted(left)
        tokens = list(islice(self.tokens(), count))
        stock = self._stock()
        while count:
            blob, held = stock.pop(0)
            if held > count:
                self.vault.put(blob, self.vault.get(blob)[count * self.token_size :])
                stock.insert(0, (blob, held - count))
            else:
                self.vault.remove(blob)
            count -= min(count, held)
        _STOCK.write(self.vault, stock)
        self.vault.commit()
        return tokens

    def add(self, tokens: list[Token]) -> None:
        stock = self._stock()
        most = max(_CHUNK_BYTES // self.token_size, 1)
        records = [b"".join(token[:3]) for token in tokens]
        if stock:  # refill the last chunk, so that many small mints waste no room
            blob, count = stock.pop()
            records[:0] = split(self.vault.get(blob), count)
            self.vault.remove(blob)
        for at in range(0, len(records), most):
            some = records[at : at + most]
            stock.append((self.vault.add(b"".join(some)), len(some)))
        _STOCK.write(self.vault, stock)

    def file_values(self, entry: Entry, following: int, count: int = 1) -> bytes:
        """One for each host, of `count` tokens in a row."""
        width = ELEMENT * self.head.layout.hosts
        end = len(entry.tags) - following * width
        if end < count * width:
            raise self.vault.damaged()
        return entry.tags[end - count * width : end]

    def exhausted(self, left: int = 0) -> HabeasError:
        has = f"only {left:,} tokens" if left else "no tokens"
        return HabeasError(f"{self.vault.name} has {has} left; add more with `habeas mint`")

    def commit(self) -> None:
        if self.head.terms.rsync:
            self.vault.upgrade(_WITH_RSYNC)
        super().commit()
        self.committed = True

    def _stock(self) -> list[tuple[int, int]]:
        return _STOCK.read(self.vault) or []
