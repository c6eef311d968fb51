"""The files that a location keeps aside, as the receipt knows them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from msgspec import Struct
from msgspec.structs import replace

from habeas.entries import KEPT, Entry
from habeas.receipts.formers import Former, Why
from habeas.receipts.keeping import SHELVES, Lot, Shelved, Term
from habeas.receipts.pages import Pages
from habeas.receipts.receipt import CHUNK_BYTES, Receipt


class Row(Struct, gc=False):
    lot: bytes
    former: Former

    @property
    def key(self) -> bytes:
        return b"%s/%s" % (self.lot, self.former.entry.path)


class Shelf:
    """Each verb is a transaction. A row is written before its file is moved."""

    def __init__(self, receipt: Receipt, keys: Sequence[bytes], piece: int = 0) -> None:
        """`keys` are those of the location's record."""
        self._receipt, self._vault, self._piece = receipt, receipt.vault, piece
        known = SHELVES.read(self._vault) or {}
        self._key = next((key for key in keys if key in known), keys[0])
        self._stored = known.get(self._key) or Shelved()
        self.pages = Pages(self._vault, self._stored.pages)

    @classmethod
    def everywhere(cls, receipt: Receipt) -> list["Shelf"]:
        return [cls(receipt, [key]) for key in SHELVES.read(receipt.vault) or ()]

    def __bool__(self) -> bool:
        return bool(self.pages.index)

    @property
    def lots(self) -> dict[bytes, Lot]:
        return self._stored.lots

    @property
    def unsettled(self) -> list[Row]:
        return list(map(_row_of, filter(None, map(self.pages.find, self._stored.unsettled))))

    def name(self, row: Row) -> bytes:
        return kept_name(self._receipt, self._piece, row.lot, row.former.entry.path)

    def as_there(self, row: Row) -> Entry:
        return replace(row.former.entry, path=self.name(row))

    def find(self, lot: bytes, path: bytes) -> Row | None:
        found = self.pages.find(b"%s/%s" % (lot, path))
        return _row_of(found) if found else None

    def rows(self, lot: bytes = b"") -> Iterator[Row]:
        """In order of time. Those that were passed may be removed meanwhile."""
        return map(_row_of, self.pages.inside(lot and lot + b"/"))

    def settled_rows(self) -> Iterator[Row]:
        unsettled = set(self._stored.unsettled)
        return (row for row in self.rows() if not unsettled or row.key not in unsettled)

    def add(self, rows: list[Row], lot: Lot) -> None:
        with self._changing():
            stored = [self._with_own_tags(row.former.row(row.key)) for row in rows]
            self.pages.apply({entry.path: entry for entry in stored})
            for name in {row.lot for row in rows}:
                self.lots[name] = Lot(lot.time, lot.clock)
            self._stored.unsettled += [entry.path for entry in stored]

    def unsettle(self, rows: Sequence[Row]) -> None:
        """Their files are about to go, so after a kill no host is blamed for lacking them."""
        with self._changing():
            self._stored.unsettled += [row.key for row in rows]

    def settle(self, rows: Sequence[Row], absent: list[Row]) -> None:
        """All but the `absent` are there."""
        keys = {row.key for row in rows}
        with self._changing():
            self._stored.unsettled = [key for key in self._stored.unsettled if key not in keys]
            self.remove(absent)

    def relabel(self, rows: list[Row]) -> None:
        if rows:
            with self._changing():
                self.pages.apply({row.key: row.former.row(row.key) for row in rows})

    def judged(self, lot: bytes, shortest: Term) -> None:
        if lot in self.lots:
            with self._changing():
                self.lots[lot].shortest = shortest

    def remove(self, rows: list[Row]) -> None:
        if rows:
            with self._changing():
                self.pages.apply({row.key: None for row in rows})
                for lot in {row.lot for row in rows}:
                    if next(self.rows(lot), None) is None:
                        del self.lots[lot]

    def hand_over(self, key: bytes) -> None:
        """The location has moved, and its kept files may have come along."""
        with self._vault.transaction():
            known = SHELVES.read(self._vault) or {}
            if self._key in known and key not in known:
                known[key] = known.pop(self._key)
                SHELVES.write(self._vault, known)

    def _with_own_tags(self, entry: Entry) -> Entry:
        if entry.chunks or len(entry.tags) >= CHUNK_BYTES:
            tags, entry.chunks, entry.tags = self.pages.all_tags(entry), (), b""
            self._receipt.extend(entry, tags)
        return entry

    @contextmanager
    def _changing(self) -> Iterator[None]:
        with self._vault.transaction():
            yield
            known = SHELVES.read(self._vault) or {}
            known[self._key] = self._stored
            SHELVES.write(self._vault, {k: s for k, s in known.items() if s.pages} or None)


def kept_name(receipt: Receipt, piece: int, lot: bytes, path: bytes) -> bytes:
    """Beside a single file, only names like those of drafts can be reached."""
    if receipt.head.file:
        return b"%s-%s-%d.part" % (KEPT[:-1], lot, piece)
    return b"%s%s/%s" % (KEPT, lot, path)


def _row_of(stored: Entry) -> Row:
    lot, _, path = stored.path.partition(b"/")
    return Row(lot, Former.of(replace(stored, path=path), Why.STRANGER))
