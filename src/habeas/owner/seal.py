"""Sealing a source into a receipt."""

import os
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass

from habeas.entries import Entry
from habeas.errors import UsageError
from habeas.field import ELEMENT, kernels
from habeas.owner import places
from habeas.owner.observer import Observer
from habeas.owner.results import Finding, OnFinding, OnProgress
from habeas.owner.revision import Revision
from habeas.owner.source import Source
from habeas.receipts.receipt import CHUNK_TAGS, Receipt, new_head
from habeas.schemes.proofs import MAX_BLOCK, MIN_BLOCK
from habeas.storage.base import (
    ABSENT,
    CHANGED,
    NOT_A_FILE,
    RESIZED,
    Extent,
    Meter,
    Reading,
    explain,
)
from habeas.storage.workers import cores, in_order, slices
from habeas.text import show, show_size
from habeas.transport.connect import Reach
from habeas.transport.location import Location

TRIES = 3  # for a file that changes while it is read
_MOVING = (CHANGED, RESIZED, NOT_A_FILE, *ABSENT)


@dataclass(frozen=True, kw_only=True)
class SealResult:
    """`complete` is false if anything was left out; `findings` then says what and why."""

    complete: bool
    files: int  # in the receipt now
    bytes_sealed: int  # likewise
    files_read: int
    bytes_read: int
    files_gone: int  # from the source, and still sealed
    files_pruned: int
    locations: tuple[str, ...]  # recorded
    findings: tuple[Finding, ...]

    def __bool__(self) -> bool:
        return self.complete


def seal(
    source: places.PathLike,
    receipt: places.PathLike,
    *,
    at: places.Locations = (),
    exclude: Iterable[str] = (),
    prune: bool = False,
    block_size: int | None = None,
    jobs: int | None = None,
    progress: OnProgress | None = None,
    on_finding: OnFinding | None = None,
) -> SealResult:
    """Read the new and changed files of `source`, and keep their tags in `receipt`.

    `at` adds locations for `audit` to use. Files gone from the source stay sealed unless `prune`
    is set. With `on_finding`, findings go there as they come and are not kept in the result.
    """
    kernels.ready()
    reach = Reach(jobs=jobs)
    observer = Observer(on_finding, progress)
    locations = places.typed(at)
    with (
        closing(Source(source, exclude, receipt)) as data,
        open_for(data, receipt, locations, block_size) as opened,
    ):
        known = places.recorded(opened.head.locations)
        known += [new for new in locations if not any(map(new.same_as, known))]
        opened.head.locations = places.record(known)
        revision = Revision(opened, data, observer, prune)
        tagger = _Tagger(revision, observer, reach.jobs or cores())
        tagger.run()
        revision.commit(complete=not revision.left_out)
        return SealResult(
            complete=opened.head.complete,
            files=opened.pages.files,
            bytes_sealed=opened.pages.size,
            files_read=revision.files_sealed,
            bytes_read=tagger.bytes_read,
            files_gone=revision.files_gone,
            files_pruned=revision.files_pruned,
            locations=tuple(location.given for location in known),
            findings=observer.findings,
        )


def open_for(
    source: Source, path: places.PathLike, locations: list[Location], block_size: int | None
) -> Receipt:
    """The receipt, new or old, ready to take this source."""
    if block_size is not None and (
        not MIN_BLOCK <= block_size <= MAX_BLOCK or block_size % ELEMENT
    ):
        raise UsageError(f"a block size is a multiple of 16 from {MIN_BLOCK} to 256K; choose one")
    for location in locations:
        if location.is_local and places.contains(location.path, path):
            raise UsageError(
                f"{show(path)} lies inside {show(location.given)}, where the host could read "
                "its secret; keep it somewhere else"
            )
    source.check_has_files()
    receipt = Receipt(path, write=True, new=new_head(block_size or MAX_BLOCK, source.file))
    head, mismatch = receipt.head, None
    if block_size not in (None, head.block_size):
        mismatch = f"has blocks of {show_size(head.block_size)}"
    elif bool(head.file) != bool(source.file):
        mismatch = f"is for a {'single file' if head.file else 'folder'}"
    if mismatch:
        receipt.vault.close()
        raise UsageError(f"{show(path)} {mismatch}, which cannot change; use a new receipt")
    if head.file:
        source.call_file(head.file)
    head.source = os.fsencode(source.path)
    return receipt


class _Tagger:
    """Reads files on all cores, and hands them to the revision in order."""

    def __init__(self, revision: Revision, observer: Observer, jobs: int) -> None:
        self.bytes_read = 0
        self._revision = revision
        self._receipt = revision.receipt
        self._block_size = revision.receipt.head.block_size
        self._observer = observer
        self._jobs = jobs
        self._total = revision.bytes_to_read() if observer.watching else 0
        self._reading: deque[Entry] = deque()
        self._failed: dict[bytes, int] = {}
        self._unfinished = revision.receipt.head.unfinished
        self._meter = Meter()

    def run(self) -> None:
        revision, files = self._revision, self._revision.files_to_read()
        for tries_left in reversed(range(TRIES)):
            self._read(files)
            failed, self._failed = self._failed, {}
            again = [path for path, code in failed.items() if tries_left and code in _MOVING]
            for path in sorted(failed.keys() - again):
                revision.skip("unreadable", path, explain(failed[path]))
            files = (e for e in revision.source.describe(again, revision.skip) if e.is_file)
        for entry in self._unfinished.values():
            self._receipt.discard(entry)
        self._unfinished.clear()

    def _read(self, files: Iterable[Entry]) -> None:
        portions = slices(self._extents(files), self._block_size)
        with closing(in_order(self._tag, portions, self._jobs, self._meter)) as readings:
            for portion, reading in readings:
                self._take(portion, reading)
                self._revision.checkpoint()
                self._observer.advanced(self._revision.source.given, self.bytes_read, self._total)

    def _extents(self, files: Iterable[Entry]) -> Iterator[Extent]:
        for entry in files:
            offset = 0
            if earlier := self._unfinished.get(entry.path):
                if earlier.stamp == entry.stamp:
                    entry.chunks = earlier.chunks
                    offset = min(len(entry.chunks) * CHUNK_TAGS * self._block_size, entry.size)
                    self._total -= offset
                else:
                    self._receipt.discard(self._unfinished.pop(entry.path))
            self._reading.append(entry)
            yield entry.path, entry.size, offset, entry.size - offset, entry.stamp

    def _tag(self, portion: list[Extent]) -> Reading | None:
        if len(portion) == 1 and portion[0][0] in self._failed:
            return None  # the rest of a large file that is left out anyway
        storage, secret = self._revision.source.storage, self._receipt.head.secret
        return storage.tags(portion, self._block_size, self._meter, secret)

    def _take(self, portion: list[Extent], reading: Reading | None) -> None:
        for index, code, _ in reading.failures if reading else ():
            self._failed.setdefault(portion[index][0], code)
        end = 0
        for path, size, offset, length, _ in portion:
            entry = self._reading[0]
            start, end = end, end + -(-length // self._block_size) * ELEMENT
            if reading and path not in self._failed:
                self._receipt.extend(entry, reading.value[start:end])
                self.bytes_read += length
            if offset + length < size:
                self._unfinished[path] = entry
                continue
            self._reading.popleft()
            self._unfinished.pop(path, None)
            if path in self._failed:
                self._receipt.discard(entry)
            else:
                self._revision.record(entry)
