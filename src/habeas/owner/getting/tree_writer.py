"""Writing recovered files into a destination."""

import errno
import os
import stat
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from msgspec.structs import replace

from habeas.batches import batched
from habeas.entries import Entry, parent_of
from habeas.errors import HabeasError, HostError
from habeas.owner import stripes
from habeas.owner.copies import OpenLocation
from habeas.owner.names import HostNames
from habeas.owner.reading.losses import Losses
from habeas.owner.results import Finding, Kind, Range, Wanted, merged
from habeas.owner.session import Session
from habeas.owner.stripes import Run
from habeas.owner.writing.misfits import CLASH, TAKEN, Misfit, misfit_of
from habeas.owner.writing.writer import Ready, host_mode
from habeas.receipts.receipt import Head
from habeas.storage.base import Meter, Part, Storage
from habeas.storage.workers import SLICE_FILES
from habeas.text import show

NO_GOOD_COPY = "no good copy of this could be had, so the file was not restored"
_AT_ONCE = 1024
_PUBLISH_FILES, _PUBLISH_BYTES = 16384, 1024**3  # between two syncs
_PUBLISH_NAMES = 8 * 1024**2  # bytes of paths and targets, which are in memory until then


@dataclass(frozen=True, kw_only=True)
class GetResult:
    """True only if every file that was asked for is in the destination."""

    files_restored: int
    bytes_restored: int
    files_present: int  # already there, and as sealed
    files_lost: int
    files_in_the_way: int
    warnings: tuple[str, ...]
    findings: tuple[Finding, ...]
    files_unwritten: int = 0  # that the destination could not hold
    as_of: int | None = None  # when the tree that was asked for was sealed, in nanoseconds
    files_unsealed: int = 0  # that a copy has and the receipt lacks, as when that is an old one
    unsealed_at: str = ""  # that copy

    def __bool__(self) -> bool:
        return not (self.files_lost or self.files_in_the_way or self.files_unwritten)


class Fetched(NamedTuple):
    """A run of a file. Offsets are in the file."""

    good: list[tuple[int, bytes | memoryview, bytes]]  # offset, data, and a tag for each block
    lost: list[Range]


class Supply(Protocol):
    """What there is to restore, and where its bytes come from."""

    head: Head

    def hindrance(self, entry: Entry) -> Finding | None:
        """Why a file that could not be had may be sound."""

    def entries(self) -> Iterator[Entry]: ...

    def fetch(self, portion: list[Run]) -> list[Fetched]:
        """Called from several threads."""

    def has(self, path: bytes) -> bool: ...

    def is_there(self, storage: Storage, entry: Entry, there: Entry) -> bool: ...

    def why_lost(self, entry: Entry) -> str: ...

    def is_lost(self, entry: Entry) -> bool:
        """Whether it is no use asking for any of a file."""


class TreeWriter:
    """Writes drafts, and gives one its real name only once it is whole and synced."""

    def __init__(
        self,
        session: Session,
        supply: Supply,
        home: OpenLocation,
        overwrite: bool,
        *,
        is_foreign: bool,
    ) -> None:
        """With `is_foreign`, the modes are a stranger's, and open no more than the umask allows."""
        self._supply, self._head = supply, supply.head
        self._forbidden = 0o7000 | _umask() & 0o077 if is_foreign else 0
        if top := self._head.top:
            self._head = replace(self._head, top=self._tamed(top))
        self._home = home
        self._session, self._observer = session, session.observer
        self._writer = session.writer_at(home, self._head.label, self._head)
        self._overwrite = overwrite
        self._losses = Losses(session.observer)
        self._names = HostNames(home.listing, supply.has)
        self._claimed: set[bytes] = set()  # real names that other paths have led to
        self._ready: list[Entry] = []
        self._restored = self._bytes = self._present = self._lost = self._in_the_way = 0
        self._done = self._total = self._unsynced = self._held = self._unwritten = 0
        self._replacing: set[bytes] = set()
        self._misfits: dict[bytes, Misfit] = {}  # by draft
        self._is_own = bytearray()  # for each folder: it gets its sealed mode and time at the end
        self._blocked: tuple[bytes, ...] = ()  # folders that could not be made
        self._no_room: list[Entry] | None = []  # to try once more; None during that

    def result(self, warnings: Iterable[str]) -> GetResult:
        return GetResult(
            files_restored=self._restored,
            bytes_restored=self._bytes,
            files_present=self._present,
            files_lost=self._lost,
            files_in_the_way=self._in_the_way,
            files_unwritten=self._unwritten,
            warnings=tuple(warnings),
            findings=self._observer.findings,
        )

    def run(self, wanted: Wanted, meter: Meter) -> None:
        head = self._head
        if self._observer.watching:
            self._total = sum(entry.size for entry in self._chosen(wanted))
        with self._home.writing(HabeasError):
            self._writer.begin()
            jobs = self._session.reach.jobs or stripes.workers(head)
            self._restore(self._runs(self._chosen(wanted), wanted), jobs, meter)
            # A large file may have taken the room of small ones while it lasted.
            again = sorted(self._no_room or (), key=lambda entry: entry.size)
            self._no_room = None
            self._restore((stripes.whole(head, entry) for entry in again), 1, meter)
            # Last and deepest first: filling a folder changes its time, and its mode may forbid it.
            for folders in batched(self._own_folders(wanted), _AT_ONCE):
                self._writer.set_folders(folders)
                self._hold(folders)
            self._writer.relock()
            self._writer.sync()
        if why := self._losses.hindrance:
            raise HostError(f"not everything could be fetched: {show(why.location)}: {why.detail}")

    def _restore(self, runs: Iterator[Run], jobs: int, meter: Meter) -> None:
        head = self._head
        lost: list[Range] = []
        # One at a time, each file must be through before the next can take its room.
        portions = stripes.portions(head, runs, 1 if self._no_room is None else SLICE_FILES)
        with self._session.in_order(self._write, portions, jobs, meter) as results:
            for portion, losses in results:
                for run, ranges in zip(portion, losses, strict=True):
                    lost += ranges
                    self._done += run.bounds(run.entry.size, head.block_size * head.layout.data)[1]
                    if run.end == stripes.stripes_in(head, run.entry):
                        self._finish(run.entry, merged(lost))
                        lost = []
                self._observer.advanced(self._home.location.given, self._done, self._total)
        self._publish()

    def _chosen(self, wanted: Wanted) -> Iterator[Entry]:
        """What is wanted, with the folders that lead to it."""
        above: list[Entry] = []
        entries = self._supply.entries()
        for entry in map(self._tamed, entries) if self._forbidden else entries:
            while above and not entry.path.startswith(above[-1].path):
                above.pop()
            if wanted is None or wanted(entry.path):
                yield from above
                above.clear()
                yield entry
            elif entry.is_folder:
                above.append(entry)

    def _tamed(self, entry: Entry) -> Entry:
        return replace(entry, mode=entry.mode & ~self._forbidden)

    def _own_folders(self, wanted: Wanted) -> Iterator[Entry]:
        """Each after those inside it."""
        above = [self._head.top] if self._head.top and self._home.created else []
        folders = (entry for entry in self._chosen(wanted) if entry.is_folder)
        for is_own, folder in zip(self._is_own, folders, strict=False):  # it ends with the last
            while above and not folder.path.startswith(above[-1].path):
                yield above.pop()
            if is_own:
                above.append(folder)
        yield from reversed(above)

    def _hold(self, entries: list[Entry]) -> None:
        self._held += sum([len(entry.path) + len(entry.target) for entry in entries])
        if self._held >= _PUBLISH_NAMES:
            self._publish()

    def _runs(self, entries: Iterator[Entry], wanted: Wanted) -> Iterator[Run]:
        storage = self._home.storage
        for batch in batched(entries, _AT_ONCE):
            self._make_folders(batch, wanted)
            others = [entry for entry in batch if not entry.is_folder]
            found = storage.describe([entry.path for entry in others])
            needed = [
                entry
                for entry, there in zip(others, found, strict=True)
                if self._needs(entry, there)
            ]
            self._writer.discard(e.path for e in needed if e.size > self._head.block_size)
            self._ready += [entry for entry in needed if entry.target]
            for entry in needed:
                if entry.is_file and self._supply.is_lost(entry):
                    self._finish(entry, ((0, entry.size),))
                elif entry.is_file:
                    yield stripes.whole(self._head, entry)
            self._hold(batch)

    def _make_folders(self, batch: list[Entry], wanted: Wanted) -> None:
        """A folder that is there stays as it is, unless it looks like one of a get that was cut."""
        storage = self._home.storage
        folders = [entry for entry in batch if entry.is_folder]
        found = storage.describe([folder.path for folder in folders])
        self._writer.unlock(_folders_around(batch) | {folder.path for folder in folders})
        self._blocked = tuple(filter(batch[0].path.startswith, self._blocked))
        failed = self._writer.make_folders(folders)
        for folder, there in zip(folders, found, strict=True):
            if misfit := failed.get(folder.path):
                self._report(folder.path, misfit)
                self._blocked += (folder.path,)
            is_own = not isinstance(there, Entry) or (
                stat.S_IMODE(there.mode) in (host_mode(folder), stat.S_IMODE(folder.mode))
                and (wanted is None or wanted(folder.path))
            )
            self._is_own.append(is_own and not misfit)

    def _needs(self, entry: Entry, there: Entry | int) -> bool:
        misfit = TAKEN
        if isinstance(there, int):
            if there == errno.ENOENT and not entry.path.startswith(self._blocked):
                return True
            misfit = misfit_of(there) or misfit
        elif self._clashes(entry.path):
            misfit = CLASH
        elif self._supply.is_there(self._home.storage, entry, there):
            self._present += entry.is_file
            self._done += entry.size
            return False
        elif self._overwrite and not stat.S_ISDIR(there.mode):
            self._replacing.add(entry.path)
            return True
        self._report(entry.path, misfit)
        return False

    def _clashes(self, path: bytes) -> bool:
        """Whether what was found under this path is another path's file."""
        real = self._names.real(path)
        if real == path:
            return False
        is_claimed = real in self._claimed
        self._claimed.add(real)
        return is_claimed or bool(self._names.rival(path))

    def _write(self, portion: list[Run]) -> list[list[Range]]:
        """Returns the byte ranges of each run that could not be had."""
        head = self._head
        parts = []
        fetched = self._supply.fetch(portion)
        for run, (good, lost) in zip(portion, fetched, strict=True):
            if lost:
                continue
            # Set-id bits are dropped: the file's owner is not restored, and might now be root.
            entry = run.entry
            draft = self._writer.draft(entry.path)
            attributes = (entry.size, entry.mode & 0o1777, entry.mtime)
            written = []
            for offset, data, tags in good:
                part = Part(draft, offset, data, *attributes)
                written += stripes.without_zeros(part, tags, head.block_size)
            parts += written or [Part(draft, 0, b"", *attributes)]
        self._misfits |= self._writer.write(parts)
        return [one.lost for one in fetched]

    def _finish(self, entry: Entry, lost: tuple[Range, ...]) -> None:
        draft = self._writer.draft(entry.path)
        if (misfit := self._misfits.pop(draft, None)) and not lost:
            self._writer.discard([entry.path])
            if misfit.cause == "full" and self._no_room is not None:
                self._no_room.append(entry)
            else:
                self._report(entry.path, misfit)
            return
        if lost:
            self._lost += 1
            self._writer.discard([entry.path])
            kind: Kind = "missing" if lost == ((0, entry.size),) else "damaged"
            detail = self._supply.why_lost(entry)
            loss = Finding(kind, self._home.location.given, entry.path, lost, detail)
            self._losses.report(loss, self._supply.hindrance(entry))
            return
        self._ready.append(entry)
        self._unsynced += entry.size
        if len(self._ready) >= _PUBLISH_FILES or self._unsynced >= _PUBLISH_BYTES:
            self._publish()

    def _publish(self) -> None:
        ready, self._ready, self._unsynced, self._held = self._ready, [], 0, 0
        failed = self._writer.place([Ready(e, e.path in self._replacing) for e in ready])
        self._writer.discard(failed)
        for entry in ready:
            self._replacing.discard(entry.path)
            if (misfit := failed.get(entry.path)) is None:
                self._restored += entry.is_file
                self._bytes += entry.size
            else:
                clash = misfit == TAKEN and self._names.real(entry.path) != entry.path
                self._report(entry.path, CLASH if clash else misfit)

    def _report(self, path: bytes, misfit: Misfit) -> None:
        kind: Kind = "extra" if misfit == TAKEN else "unproven"
        if misfit == TAKEN:
            self._in_the_way += 1
        else:
            self._unwritten += 1
        where = self._home.location.given
        self._observer.found(Finding(kind, where, path.rstrip(b"/"), (), misfit.why))


def _folders_around(entries: list[Entry]) -> set[bytes]:
    folders = {b""}
    for entry in entries:
        path = entry.path
        while (path := parent_of(path)) not in folders:
            folders.add(path)
    return folders


def _umask() -> int:
    mask = os.umask(0o077)  # it can be read only by setting it, and this harms no other thread
    os.umask(mask)
    return mask
