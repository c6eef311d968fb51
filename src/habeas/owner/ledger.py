"""One location's record in a receipt or book, however the location is spelled."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from msgspec.structs import replace

from habeas.entries import Entry
from habeas.errors import UsageError
from habeas.owner import sites
from habeas.receipts.history import History, Record
from habeas.receipts.pages import Pages
from habeas.receipts.path_set import PathSet
from habeas.receipts.receipt import Receipt
from habeas.transport.location import Location
from habeas.transport.parsing import parse

if TYPE_CHECKING:
    from habeas.receipts.book import Book


class Holdings:
    """The version of each path that was last written or proven at a location.

    What has none is not ours: it may be someone's only copy.
    """

    def __init__(self, receipt: Receipt, record: Record) -> None:
        self._pages = receipt.pages
        self._held = PathSet(record.held)
        self._earlier = Pages(receipt.vault, record.earlier)

        self.pruned = Pages(receipt.vault, record.pruned)

    def version(self, path: bytes) -> Entry | None:
        sealed = self._pages.find(path)
        if sealed and path in self._held:
            return sealed
        left = self.pruned.find(path)
        return as_left(left) if left else sealed and self._earlier.find(path)

    def has(self, path: bytes) -> bool:
        """The sealed version."""
        return path in self._held

    def is_behind(self, path: bytes) -> bool:
        return path not in self._held and self._earlier.find(path) is not None

    def versions(self) -> Iterator[Entry]:
        """Of the paths that are sealed now."""
        if self._held.edges or self._earlier.index:
            for entry in self._pages.entries():
                if version := entry if entry.path in self._held else self._earlier.find(entry.path):
                    yield version


class Ledger:
    """Where several spellings have a record each, the next change makes them one."""

    def __init__(self, opened: "Receipt | Book", location: Location, piece: int = 0) -> None:
        self._opened, self._location, self._piece = opened, location, piece
        self._history = History(opened.vault)
        self._recorded = sites.recorded(opened.head.locations)
        self._identity = b""
        with opened.vault.mutex:
            self._keys = [key for key in self._history.all_keys() if location.same_as(_at(key))]

    @property
    def keys(self) -> list[bytes]:
        """The first is the one that is kept."""
        own = [sites.key(at) for at in self._recorded if self._is_at(at)]
        return list(dict.fromkeys([*own, *self._keys, sites.key(self._location)]))

    @property
    def is_recorded(self) -> bool:
        return any(map(self._is_at, self._recorded))

    @property
    def is_written(self) -> bool:
        """By `put`, and not only by the user's own means."""
        pairs = zip(self._opened.head.locations, self._recorded, strict=True)
        return any(row.written for row, at in pairs if self._is_at(at))

    def identify(self, identity: bytes) -> None:
        """Takes in the records of other paths that the same host says are this place."""
        if not identity or identity == self._identity:
            return
        self._identity = identity
        with self._opened.vault.mutex:
            for key in self._history.all_keys():
                other = _at(key)
                record = self._history.find(key)
                # Two recorded locations keep a record each.
                apart = self.is_recorded and any(map(other.same_as, self._recorded))
                near = other.server == self._location.server and not apart
                if near and record and (record.identity, record.piece) == (identity, self._piece):
                    self._keys.append(key)

    def read(self) -> Record:
        with self._opened.vault.mutex:
            key, *others = self.keys
            record = self._history.find(key) or self._blank()
            record.hold_the_proven()
            self._complete(record, others)
        return record

    @contextmanager
    def changing(self) -> Iterator[Record]:
        """The caller commits."""
        key, *others = self.keys
        with self._history.changing(key, self._blank()) as record:
            self._complete(record, others)
            record.identity = self._identity or record.identity
            yield record
        for other in others:
            self._history.drop(other)

    def drop(self) -> None:
        for key in self.keys:
            self._history.drop(key)

    def holdings(self) -> Holdings:
        assert isinstance(self._opened, Receipt)
        return Holdings(self._opened, self.read())

    def saw(self, paths: list[bytes], *, wrote: bool) -> None:
        """The location now holds these as they are sealed. Needs the receipt alone."""
        with self.changing() as record:
            for stretch in self._opened.pages.stretches(sorted(paths)):
                PathSet(record.held).add(*stretch)
                if wrote:
                    PathSet(record.written).add(*stretch)
            for index in filter(None, (record.earlier, record.pruned)):
                table = Pages(self._opened.vault, index)
                table.apply(dict.fromkeys(filter(table.find, paths)))

    def _is_at(self, location: Location) -> bool:
        return location.same_as(self._location) or sites.key(location) in self._keys

    def _blank(self) -> Record:
        return Record(os.fsencode(self._location.given), self._piece)

    def _complete(self, record: Record, others: list[bytes]) -> None:
        if record.piece != self._piece:
            record.piece, record.marks, record.held = self._piece, [], []
        if not record.tracked and self.is_written:
            record.held, record.written = [b""], [b""]  # by a put that kept no such record
        record.tracked = True
        for other in filter(None, map(self._history.find, others)):
            if other.piece == self._piece:
                _merge(record, other)


def track_all(receipt: Receipt) -> None:
    """Before entries change: note what earlier puts left, and drop versions that no one holds."""
    for number, location in enumerate(sites.recorded(receipt.head.locations)):
        ledger = Ledger(receipt, location, number % receipt.head.layout.hosts)
        if ledger.is_written or ledger.read().earlier:
            with ledger.changing() as record:
                held = PathSet(record.held)
                earlier = Pages(receipt.vault, record.earlier)
                earlier.apply({e.path: None for e in earlier.entries() if e.path in held})


def as_left(pruned: Entry) -> Entry:
    """A row of what was pruned, as a plain entry."""
    return replace(pruned, target=b"") if pruned.is_file else pruned


def _at(key: bytes) -> Location:
    try:
        return parse(os.fsdecode(key))
    except UsageError:  # a URL whose extra is not installed any more
        return Location("", key, "")


def _merge(record: Record, other: Record) -> None:
    """A finding under either spelling stays."""
    coverage = record.coverage
    for start, end, mark in other.coverage.stretches():
        if mark.is_harm:
            coverage.set(start, end, mark.state, mark.time)
        elif mark.state == "proven":
            coverage.set(start, end, mark.state, mark.time, lambda own: own.state != "never")
    other.hold_the_proven()
    for at in range(0, len(other.held), 2):
        end_path = other.held[at + 1] if at + 1 < len(other.held) else None
        PathSet(record.held).add(other.held[at], end_path)
    record.runs = sorted(record.runs + other.runs, key=lambda run: run.time)
