"""Writing recovered files into a destination."""

import errno
import stat
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice

from habeas.entries import Entry, draft_of
from habeas.errors import HabeasError
from habeas.field import ZERO
from habeas.owner import copies, pieces, stripes
from habeas.owner.copies import Copy
from habeas.owner.observer import Observer
from habeas.owner.restoring.recoverer import Recoverer
from habeas.owner.results import Finding, Kind, Range, Wanted, merged
from habeas.owner.stripes import Run
from habeas.receipts.receipt import Receipt
from habeas.storage.base import Meter, Part
from habeas.storage.workers import in_order
from habeas.transport.connect import Reach

IN_THE_WAY = "something else is in its place, and was left as it is"
_AT_ONCE = 1024
_PUBLISH_FILES, _PUBLISH_BYTES = 16384, 1024**3  # between two syncs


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

    def __bool__(self) -> bool:
        return not self.files_lost and not self.files_in_the_way


class Restorer:
    """Writes drafts, and gives one its real name only once it is whole and synced."""

    def __init__(self, receipt: Receipt, home: Copy, observer: Observer, overwrite: bool) -> None:
        self._receipt, self._head = receipt, receipt.head
        self._home = home
        self._observer = observer
        self._overwrite = overwrite
        self._ready: list[Entry] = []
        self._restored = self._bytes = self._present = self._lost = self._in_the_way = 0
        self._done = self._unsynced = 0

    def result(self, warnings: Iterable[str]) -> GetResult:
        return GetResult(
            files_restored=self._restored,
            bytes_restored=self._bytes,
            files_present=self._present,
            files_lost=self._lost,
            files_in_the_way=self._in_the_way,
            warnings=tuple(warnings),
            findings=self._observer.findings,
        )

    def run(self, recoverer: Recoverer, wanted: Wanted, meter: Meter, reach: Reach) -> None:
        head = self._head
        lost: list[Range] = []
        total = sum(entry.size for entry in self._chosen(wanted)) if self._observer.watching else 0

        def restore(portion: list[Run]) -> list[list[Range]]:
            return self._write(recoverer, portion)

        with self._home.writing(HabeasError) as storage:
            top = [head.top] if head.top and storage.found == "nothing" else []
            storage.publish([copies.item(entry, head.label, replace=True) for entry in top])
            portions = stripes.portions(head, self._runs(self._chosen(wanted)))
            jobs = reach.jobs or stripes.workers(head)
            with closing(in_order(restore, portions, jobs, meter, 2, reach.cancel)) as results:
                for portion, losses in results:
                    for run, ranges in zip(portion, losses, strict=True):
                        lost += ranges
                        self._done += run.bounds(
                            run.entry.size, head.block_size * head.layout.data
                        )[1]
                        if run.end == stripes.stripes_in(head, run.entry):
                            self._finish(run.entry, merged(lost))
                            lost = []
                    self._observer.advanced(self._home.location.given, self._done, total)
            self._publish()
            # Last and deepest first: filling a folder changes its time, and its mode may forbid it.
            folders = top + [entry for entry in self._chosen(wanted) if entry.is_folder]
            storage.publish(
                [
                    copies.item(e, b"", replace=True, mode=stat.S_IMODE(e.mode))
                    for e in folders[::-1]
                ]
            )
            storage.sync()

    def _chosen(self, wanted: Wanted) -> Iterator[Entry]:
        """What is wanted, with the folders that lead to it."""
        above: list[Entry] = []
        for entry in self._receipt.pages.entries():
            while above and not entry.path.startswith(above[-1].path):
                above.pop()
            if wanted is None or wanted(entry.path):
                yield from above
                above.clear()
                yield entry
            elif entry.is_folder:
                above.append(entry)

    def _runs(self, entries: Iterator[Entry]) -> Iterator[Run]:
        storage, label = self._home.storage, self._head.label
        while batch := list(islice(entries, _AT_ONCE)):
            folders = [entry for entry in batch if entry.is_folder]
            items = [copies.item(folder, label, replace=True) for folder in folders]
            blocked = tuple(folders[index].path for index in storage.publish(items))
            for path in blocked:
                self._report_in_the_way(path)
            others = [entry for entry in batch if not entry.is_folder]
            found = storage.describe([entry.path for entry in others])
            needed = [e for e, there in zip(others, found, strict=True) if self._needs(e, there)]
            storage.remove(
                [draft_of(e.path, label) for e in needed if e.size > self._head.block_size]
            )
            self._ready += [entry for entry in needed if entry.target]
            yield from (stripes.whole(self._head, entry) for entry in needed if entry.is_file)

    def _needs(self, entry: Entry, there: Entry | int) -> bool:
        if there == errno.ENOENT:
            return True
        if isinstance(there, Entry) and pieces.same_content(
            self._receipt, self._home.storage, entry, there
        ):
            self._present += entry.is_file
            self._done += entry.size
            return False
        if self._overwrite and isinstance(there, Entry) and not stat.S_ISDIR(there.mode):
            return True
        self._report_in_the_way(entry.path)
        return False

    def _write(self, recoverer: Recoverer, portion: list[Run]) -> list[list[Range]]:
        """Returns the byte ranges of each run that could not be had."""
        head, parts, losses = self._head, [], []
        for run, found in zip(
            portion, recoverer.recover(portion, range(head.layout.data)), strict=True
        ):
            entry, stride = run.entry, head.layout.stride(run.entry.size)
            # Set-id bits are dropped: the file's owner is not restored, and might now be root.
            blank = Part(
                draft_of(entry.path, head.label),
                0,
                b"",
                entry.size,
                entry.mode & 0o1777,
                entry.mtime,
            )
            lost, written = [], []
            for host in range(head.layout.data):
                piece, base = found[host], host * stride
                if None in piece.blocks:
                    lost += [(base + start, base + end) for start, end in piece.lost()]
                elif piece.tags.strip(ZERO) or entry.size <= head.block_size:
                    for offset, data, tags in piece.good_bytes():
                        part = Part(blank.path, base + offset, data, *blank[3:])
                        written += stripes.without_zeros(part, tags, head.block_size)
            if not lost:
                parts += written or [blank]
            losses.append(lost)
        self._home.storage.write(parts)
        return losses

    def _finish(self, entry: Entry, lost: tuple[Range, ...]) -> None:
        if lost:
            self._lost += 1
            self._home.storage.remove([draft_of(entry.path, self._head.label)])
            kind: Kind = "missing" if lost == ((0, entry.size),) else "damaged"
            detail = "no good copy of this could be had, so the file was not restored"
            self._observer.found(Finding(kind, self._home.location.given, entry.path, lost, detail))
            return
        self._ready.append(entry)
        self._unsynced += entry.size
        if len(self._ready) >= _PUBLISH_FILES or self._unsynced >= _PUBLISH_BYTES:
            self._publish()

    def _publish(self) -> None:
        storage, label = self._home.storage, self._head.label
        ready, self._ready, self._unsynced = self._ready, [], 0
        storage.sync()
        blocked = set(
            storage.publish([copies.item(e, label, replace=self._overwrite) for e in ready])
        )
        for index, entry in enumerate(ready):
            if index in blocked:
                storage.remove([draft_of(entry.path, label)])
                self._report_in_the_way(entry.path)
            else:
                self._restored += entry.is_file
                self._bytes += entry.size

    def _report_in_the_way(self, path: bytes) -> None:
        self._in_the_way += 1
        self._observer.found(
            Finding("extra", self._home.location.given, path.rstrip(b"/"), (), IN_THE_WAY)
        )
