"""Where else the bytes of a file may lie. Any guess is safe, as the tags decide."""

import threading
from collections.abc import Iterator
from itertools import chain
from typing import Any

from msgspec import msgpack
from msgspec.structs import replace

from habeas.entries import KEPT, Entry, name_of
from habeas.owner.copies import Copy
from habeas.owner.holdings import Holdings
from habeas.owner.scratch import Scratch
from habeas.owner.shelf import Shelf, kept_name
from habeas.receipts.formers import Former, Why
from habeas.receipts.history import History
from habeas.receipts.receipt import Receipt, tag_count

_MOST_NAMES = 8
_MOST_LOTS = 32  # that the receipt does not know


class Whereabouts(Scratch):
    """By content: kept files, and earlier and pruned ones. Safe for several threads."""

    def __init__(self, receipt: Receipt) -> None:
        super().__init__(
            "CREATE TABLE found (digest, path, lot, body, size);"
            "CREATE INDEX by_digest ON found (digest);"
            "CREATE INDEX by_path ON found (path) WHERE digest IS NULL;"
            "CREATE INDEX by_size ON found (size) WHERE digest IS NULL;"
        )
        self._receipt = receipt
        self._lock = threading.RLock()
        self._is_filled = self._has_sealed = False
        self._strange_lots: dict[Copy, list[bytes]] = {}

    def refresh(self, *, with_sealed: bool = False) -> None:
        """After the receipt has changed. `with_sealed` finds versions that have moved since."""
        with self._lock:
            self.db.execute("DELETE FROM found")
            self._is_filled, self._has_sealed = False, with_sealed

    def guess(self, entry: Entry, name: bytes) -> None:
        with self._lock:
            self.db.execute(
                "INSERT INTO found VALUES (?, ?, NULL, NULL, NULL)",
                (self._receipt.pages.digest(entry), name),
            )

    def version(self, digest: bytes) -> Entry | None:
        """Any entry with these bytes, for its tags."""
        rows = self._ask(
            "SELECT body FROM found WHERE digest = ? AND body NOT NULL LIMIT 1", digest
        )
        return msgpack.decode(rows[0][0], type=Entry) if rows else None

    def names(self, entry: Entry, copy: Copy) -> list[bytes]:
        """Beside its own path. A piece that was found on a host has no digest to go by."""
        clues: dict[str, bytes | int] = {
            "digest = ?": self._receipt.pages.digest(entry),
            "digest IS NULL AND path = ?": entry.path,
            "digest IS NULL AND size = ?": copy.expected.size(entry),
        }
        rows = []
        for clue, value in clues.items():
            query = f"SELECT DISTINCT path, lot FROM found WHERE {clue} ORDER BY lot DESC"
            rows += self._ask(f"{query} LIMIT {_MOST_NAMES}", value)
        rows += [(entry.path, lot) for lot in self._lots_at(copy)]
        names = (
            kept_name(copy.receipt, copy.piece, lot, path) if lot else path for path, lot in rows
        )
        return [name for name in dict.fromkeys(names) if name != entry.path]

    def files(self) -> Iterator[Entry]:
        """Each under the name that a host has for it, but for those that sealed files have."""
        self._fill()
        query = (
            "SELECT path, lot, body FROM found WHERE digest NOT NULL AND body NOT NULL GROUP BY "
            "path, lot"
        )
        for path, lot, body in self.db.execute(query):
            if lot or not self._receipt.pages.find(path):
                name = kept_name(self._receipt, 0, lot, path) if lot else path
                yield replace(msgpack.decode(body, type=Entry), path=name)

    def _ask(self, query: str, value: bytes | int) -> list[Any]:
        with self._lock:
            self._fill()
            return self.db.execute(query, (value,)).fetchall()

    def _fill(self) -> None:
        if not self._is_filled:
            self._is_filled = True
            self.db.executemany("INSERT INTO found VALUES (?, ?, ?, ?, ?)", self._rows())

    def _rows(self) -> Iterator[tuple[bytes | None, bytes, bytes | None, bytes, int]]:
        receipt = self._receipt
        for lot, former in self._formers():
            entry = former.entry
            if entry.size:
                is_whole = not former.is_raw or (
                    not receipt.head.layout.is_spread and tag_count(entry) > 0
                )
                digest = receipt.pages.digest(entry) if is_whole else None
                yield digest, entry.path, lot, msgpack.encode(entry), entry.size

    def _formers(self) -> Iterator[tuple[bytes | None, Former]]:
        receipt = self._receipt
        history = History(receipt.vault)
        for shelf in Shelf.everywhere(receipt):
            yield from ((row.lot, row.former) for row in shelf.rows())
        for record in filter(None, map(history.find, history.all_keys())):
            holdings = Holdings(receipt, record)
            yield from (
                (None, former) for former in chain(holdings.all_earlier(), holdings.all_pruned())
            )
        if self._has_sealed:
            yield from ((None, Former(entry, Why.MOVED)) for entry in receipt.pages.entries())

    def _lots_at(self, copy: Copy) -> list[bytes]:
        """Those that were made with another copy of this receipt."""
        with self._lock:
            if copy not in self._strange_lots:
                known = {lot for shelf in Shelf.everywhere(self._receipt) for lot in shelf.lots}
                lots = [name_of(path)[:-1] for path in copy.listing(KEPT) if path.endswith(b"/")]
                self._strange_lots[copy] = [lot for lot in lots[::-1] if lot not in known][
                    :_MOST_LOTS
                ]
            return self._strange_lots[copy]
