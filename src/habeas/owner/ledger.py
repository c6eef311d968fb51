"""What is known of each location, however it is spelled. Nothing else changes a record.

Each verb is a transaction, or a part of the one that is under way.
"""

import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from itertools import groupby

from habeas.entries import Entry, after
from habeas.errors import HabeasError, UsageError
from habeas.owner import sites
from habeas.owner.holdings import Holdings
from habeas.receipts.absences import Absence
from habeas.receipts.coverage import END, Coverage, Mark, Position
from habeas.receipts.formers import Former, Why
from habeas.receipts.history import History, Record, Run
from habeas.receipts.owner_file import OwnerFile
from habeas.receipts.pages import Pages
from habeas.receipts.path_set import PathSet, Stretch
from habeas.receipts.receipt import Receipt, is_patched
from habeas.receipts.vault import Vault
from habeas.transport.location import Location
from habeas.transport.parsing import parse


class Ledger:
    """Where several spellings have a record each, the next change makes them one."""

    def __init__(self, opened: OwnerFile, location: Location, piece: int = 0) -> None:
        self._opened, self._location, self._piece = opened, location, piece
        self._history = History(opened.vault)
        self._recorded = sites.recorded(opened.head.locations)
        self._identity = self._disk = b""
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

    def lies_on(self, disk: bytes) -> None:
        """It is saved with the next change."""
        self._disk = disk

    def read(self) -> Record:
        with self._opened.vault.mutex:
            key, *others = self.keys
            record = self._history.find(key) or self._blank()
            _hold_the_proven(record)
            self._complete(record, others)
        return record

    @property
    def exists(self) -> bool:
        with self._opened.vault.mutex:
            return any(map(self._history.find, self.keys))

    def transaction(self) -> AbstractContextManager[None]:
        return self._opened.vault.transaction()

    def track(self) -> None:
        """From here on, only what the record has is ours. Versions that are gone are dropped."""
        with self._changing() as record:
            held = PathSet(record.held)
            earlier = Pages(self._opened.vault, record.earlier)
            earlier.apply({e.path: None for e in earlier.entries() if e.path in held})

    def reset(self) -> None:
        """The disk is a new one, so no one should expect our data there."""
        with self._changing() as record:
            record.marks, record.held, record.disk = [], [], b""

    def drop(self) -> None:
        with self._opened.vault.transaction():
            for key in self.keys:
                self._history.drop(key)

    def holdings(self) -> Holdings:
        return Holdings(self._opened, self.read())

    def saw(self, paths: list[bytes], *, wrote: bool) -> None:
        """The location now holds these as they are sealed. Needs the receipt alone."""
        with self._changing() as record:
            for stretch in self._opened.pages.stretches(sorted(paths)):
                PathSet(record.held).add(*stretch)
                if wrote:
                    PathSet(record.written).add(*stretch)
            self._forget_formers(record, paths)

    def doubt(self, stretches: Iterable[Stretch]) -> None:
        """Earlier proofs of these no longer count. Findings stay."""
        with self._changing() as record:
            for start, end in stretches:
                last = END if end is None else (end, 0)
                record.coverage.set((start, 0), last, "never", 0, lambda mark: mark.is_harm)

    def disown(self, paths: Collection[bytes]) -> None:
        """Whatever the location has under these names from now on is not ours."""
        with self._changing() as record:
            for path in filter(self._opened.pages.find, paths):
                PathSet(record.held).remove(path, after(path))
            self._forget_formers(record, paths)

    def _forget_formers(self, record: Record, paths: Collection[bytes]) -> None:
        for index in filter(None, (record.earlier, record.pruned)):
            table = Pages(self._opened.vault, index)
            table.apply(dict.fromkeys(filter(table.find, paths)))

    def note_links(self, *, can_hold: bool) -> None:
        with self._changing() as record:
            record.no_links = not can_hold

    def note_away(self, now: int) -> None:
        """A receipt on read-only media just remembers nothing."""
        with suppress(HabeasError), self._changing() as record:
            record.unreachable_since = record.unreachable_since or now

    def note_findings(
        self, mark: Callable[[Coverage], None], run: Run | None, *, reached: bool
    ) -> None:
        with self._changing() as record:
            mark(record.coverage)
            if run:
                record.runs.append(run)
                since = record.unreachable_since or run.time
                record.unreachable_since = None if reached else since

    @contextmanager
    def _changing(self) -> Iterator[Record]:
        key, *others = self.keys
        with _changing(self._opened.vault, key, self._blank()) as record:
            self._complete(record, others)
            record.identity = self._identity or record.identity
            record.disk = self._disk or record.disk
            yield record
            for other in others:
                self._history.drop(other)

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


def _after(state: Absence, new: Entry | None) -> Absence | None:
    """A new version of an archived file is archived too. Only a patch is not in the source."""
    if not (new and state.is_archived):
        return None
    return state if is_patched(new) else Absence.BACK


def _undone(entry: Entry) -> Former:
    return Former(entry, Why.UNDONE)


def _after_both(there: Former, later: Former) -> Former:
    """The later version never came there, so whatever speaks for keeping it speaks for this one."""
    return Former(there.entry, max(there.why, later.why), there.moved_to)


class Ledgers:
    """All of a file's records, for what concerns every location."""

    def __init__(self, opened: OwnerFile) -> None:
        self._opened, self._vault, self._pages = opened, opened.vault, opened.pages
        self._history = History(opened.vault)

    def track(self) -> None:
        """Before entries change: note what earlier puts left."""
        for site in sites.all_recorded(self._opened):
            ledger = Ledger(self._opened, *site)
            if ledger.is_written or ledger.read().earlier:
                ledger.track()

    def apply(
        self, changes: Mapping[bytes, Entry | None], leaving: Callable[[Entry], Former] = _undone
    ) -> None:
        """Changes the entries, so that no proof of old content counts for new.

        A location that holds the old content is then behind. `leaving` says why that goes.
        """
        opened, pages = self._opened, self._pages
        if not (isinstance(opened, Receipt) and (opened.absences or self._history.all_keys())):
            opened.apply(changes)
            return
        renewed, replaced, added, dropped = [], [], [], []
        for path in sorted(changes):
            new = changes[path]
            if new is None:
                dropped.append(path)
            elif (old := pages.find(path)) is None:
                renewed.append(path)
                added.append(path)
            elif not pages.have_same_bytes(old, new):
                renewed.append(path)
                replaced.append(old)
        self._vault.begin()  # the head must go with these changes, so its commit takes them
        if replaced:
            self._outdate(list(map(leaving, replaced)))
        if absences := opened.absences:
            states = ((path, absences.of(path)) for path in sorted(renewed + dropped))
            absences.set((path, _after(state, changes[path])) for path, state in states if state)
        opened.apply(changes)
        if renewed:
            stretches = pages.stretches(renewed)
            self._unprove(
                stretches, pages.stretches(added) if replaced else stretches, opened.opened_at
            )

    def prune(self, gone: list[Former]) -> None:
        self._vault.begin()
        for record in self._each():
            if not record.written:
                continue  # whoever copies there also deletes there
            held = PathSet(record.held)
            written = PathSet(record.written)
            earlier = Pages(self._vault, record.earlier)
            pruned = Pages(self._vault, record.pruned)
            rows = {}
            for one in gone:
                path = one.entry.path
                if one.entry.is_folder or path in held:
                    left = one
                elif row := earlier.find(path):
                    left = _after_both(Former.of(row, Why.EDITED), one)
                else:
                    continue
                left.is_ours = one.entry.is_folder or path in written
                rows[path] = pruned.taken_from(self._pages, left.row())
            pruned.apply(rows)
            earlier.apply({path: None for path in rows if earlier.index and earlier.find(path)})
        self.apply({one.entry.path: None for one in gone})

    def unprove(
        self, stretches: Callable[[int], list[tuple[Position, Position]]], time: int
    ) -> None:
        """`stretches` gives those of a piece. The locations do not count as behind."""
        for record in self._each():
            for start, end in stretches(record.piece):
                record.coverage.set(start, end, "never", time)

    def recall(self, key: bytes, marks: list[Mark], paths: Iterable[bytes]) -> None:
        """The findings that a location had for these paths, if it is still known."""
        if self._history.find(key):
            with _changing(self._vault, key, Record(b"")) as record:
                for path in paths:
                    _copy_harm(Coverage(marks).stretches((path, 0), (after(path), 0)), record)

    def restore(self, key: bytes, old: Record) -> None:
        """With its findings. Its proofs may be of versions that are no longer the sealed ones."""
        with _changing(self._vault, key, Record(old.given, old.piece, tracked=True)) as record:
            record.runs = record.runs or old.runs
            record.no_links |= old.no_links
            _copy_harm(old.coverage.stretches(), record)

    def _outdate(self, replaced: list[Former]) -> None:
        for record in self._each():
            held = PathSet(record.held)
            earlier = Pages(self._vault, record.earlier)
            rows = {}
            for one in replaced:
                path = one.entry.path
                if path in held:
                    rows[path] = earlier.taken_from(self._pages, one.row())
                elif row := earlier.find(path):
                    rows[path] = _after_both(Former.of(row, Why.EDITED), one).row()
            earlier.apply(rows)

    def _unprove(self, stretches: list[Stretch], added: list[Stretch], time: int) -> None:
        """What was sealed anew has never been written or proven anywhere. `added` has new names."""
        for record in self._each():
            coverage = record.coverage
            held = PathSet(record.held)
            for start, end in stretches:
                coverage.set((start, 0), END if end is None else (end, 0), "never", time)
                held.remove(start, end)
            for stretch in added:
                PathSet(record.written).remove(*stretch)

    def _each(self) -> Iterator[Record]:
        for key in self._history.all_keys():
            with _changing(self._vault, key, Record(b"")) as record:
                yield record


@contextmanager
def _changing(vault: Vault, key: bytes, blank: Record) -> Iterator[Record]:
    """Reads the record afresh, as another audit may have changed it."""
    with vault.transaction():
        history = History(vault)
        record = history.find(key) or blank
        _hold_the_proven(record)
        yield record
        history.store(key, record)


def _hold_the_proven(record: Record) -> None:
    """Only whole files: an old version may share some blocks with the sealed one."""
    held = PathSet(record.held)
    for proven, row in groupby(record.coverage.stretches(), lambda s: s[2].state == "proven"):
        if proven:
            stretches = list(row)
            (first, offset), end = stretches[0][0], stretches[-1][1]
            held.add(after(first) if offset else first, None if end == END else end[0])


def _copy_harm(stretches: Iterable[tuple[Position, Position, Mark]], record: Record) -> None:
    for start, end, mark in stretches:
        if mark.is_harm:
            record.coverage.set(start, end, mark.state, mark.time)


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
    _hold_the_proven(other)
    for at in range(0, len(other.held), 2):
        end_path = other.held[at + 1] if at + 1 < len(other.held) else None
        PathSet(record.held).add(other.held[at], end_path)
    record.runs = sorted(record.runs + other.runs, key=lambda run: run.time)
