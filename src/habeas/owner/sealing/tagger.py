"""Reading files on all cores, and handing their tags to a revision in order."""

from collections import deque
from collections.abc import Iterable, Iterator

from habeas.entries import Entry
from habeas.field import ELEMENT
from habeas.owner.sealing.revision import Revision
from habeas.receipts.receipt import tag_count
from habeas.storage.base import (
    Extent,
    Meter,
    Reading,
)
from habeas.storage.workers import slices


class Tagger:
    def __init__(self, revision: Revision) -> None:
        self.bytes_read = 0
        self._revision = revision
        self._receipt = revision.receipt
        self._block_size = revision.receipt.head.block_size
        self._observer = observer = revision.observer
        self._session = revision.plan.session
        self._jobs = self._session.reach.jobs or revision.source.storage.jobs
        self._total = revision.bytes_to_read() if observer.watching else 0
        self._reading: deque[Entry] = deque()
        self._failed: dict[bytes, int] = {}
        self._unfinished = revision.receipt.head.unfinished
        self._meter = Meter()

    def run(self) -> None:
        self._revision.with_retries(self._read)
        for entry in self._unfinished.values():
            self._receipt.discard(entry)
        self._unfinished.clear()

    def _read(self, entries: Iterable[Entry]) -> dict[bytes, int]:
        portions = self._portions(entries)
        with self._session.in_order(self._tag, portions, self._jobs, self._meter, 8) as readings:
            for portion, reading in readings:
                self._take(portion, reading)
                self._revision.checkpoint()
                self._observer.advanced(self._revision.source.given, self.bytes_read, self._total)
        failed, self._failed = self._failed, {}
        return failed

    def _portions(self, entries: Iterable[Entry]) -> Iterator[list[Extent]]:
        most = self._revision.source.storage.portion
        return slices(self._extents(entries), self._block_size, most)

    def _extents(self, entries: Iterable[Entry]) -> Iterator[Extent]:
        for entry in entries:
            if not (entry.size or entry.is_file):
                self._revision.record(entry)
                continue
            offset = 0
            if earlier := self._unfinished.get(entry.path):
                if earlier.stamp == entry.stamp:
                    entry.chunks, entry.tags = earlier.chunks, earlier.tags
                    offset = tag_count(entry) * self._block_size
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
        if reading and self._are_small_and_sound(portion, reading):
            self._take_small(len(portion), bytes(reading.value))
            return
        if reading:
            for index, code, _ in reading.failures:
                self._failed.setdefault(portion[index][0], code)
        end = 0
        for path, size, offset, length, _ in portion:
            entry = self._reading[0]
            start, end = end, end + -(-length // self._block_size) * ELEMENT
            if reading and path not in self._failed:
                self._receipt.extend(entry, bytes(reading.value[start:end]))
                self.bytes_read += length
            if offset + length < size:
                self._unfinished[path] = entry
                continue
            self._reading.popleft()
            self._unfinished.pop(path, None)
            self._finish(entry)

    def _are_small_and_sound(self, portion: list[Extent], reading: Reading) -> bool:
        """Whether each is a whole file of one block, with nothing else to it."""
        if reading.failures or self._failed or self._unfinished:
            return False
        block_size = self._block_size
        return all(0 < length == size <= block_size for _, size, _, length, _ in portion)

    def _take_small(self, count: int, tags: bytes) -> None:
        files = [self._reading.popleft() for _ in range(count)]
        for entry, at in zip(files, range(0, len(tags), ELEMENT), strict=True):
            entry.tags = tags[at : at + ELEMENT]
        self.bytes_read += sum([entry.size for entry in files])
        self._finish_sound(files)

    def _finish_sound(self, files: list[Entry]) -> None:
        self._revision.record_files(files)

    def _finish(self, entry: Entry) -> None:
        if entry.path in self._failed:
            self._receipt.discard(entry)
        else:
            self._revision.record(entry)
