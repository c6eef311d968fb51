"""Tagging and hashing the same bytes, so that only what a manifest vouches for is sealed."""

import hashlib
import threading
from collections.abc import Iterable, Iterator

from habeas import field
from habeas.entries import Entry
from habeas.field import ELEMENT
from habeas.manifests.listed import Listed
from habeas.owner.sealing.manifest_check import Check, where
from habeas.owner.sealing.revision import Revision
from habeas.owner.sealing.tagger import Tagger
from habeas.schemes.proofs import blocks_in
from habeas.storage.base import Extent, Reading
from habeas.storage.by_reading import each
from habeas.storage.workers import SLICE_FILES, slices

_READ = 4 * 1024**2  # bytes that one thread holds
_WHOLE_BYTES, _WHOLE_BLOCKS = 256 * 1024**2, 16384  # the largest file that one thread takes alone
_GLANCE = 0.05  # seconds


class _Hashes:
    """Of one file, so far."""

    def __init__(self, item: Listed) -> None:
        self.item = item
        self.done = 0
        self._running = [hashlib.new(name, usedforsecurity=False) for name, _ in item.digests]

    def update(self, data: bytes | memoryview) -> None:
        for running in self._running:
            running.update(data)
        self.done += len(data)

    def first_wrong(self) -> str | None:
        pairs = zip(self.item.digests, self._running, strict=True)
        return next((name for (name, value), found in pairs if found.digest() != value), None)


class HashingTagger(Tagger):
    """A hash takes its bytes in order, so threads share the files and take turns in a huge one."""

    def __init__(self, revision: Revision, check: Check) -> None:
        super().__init__(revision)
        self._check = check
        self._hashes: dict[bytes, _Hashes] = {}
        self._turn = threading.Condition()

    def run(self) -> None:
        super().run()
        self._check.report_missing(self._revision)

    def _portions(self, entries: Iterable[Entry]) -> Iterator[list[Extent]]:
        whole = min(_WHOLE_BYTES, _WHOLE_BLOCKS * self._block_size)
        portion: list[Extent] = []
        size = 0
        for extent in self._extents(filter(self._admit, entries)):
            length = extent[3]
            if portion and (size + length > min(_READ, whole) or len(portion) == SLICE_FILES):
                yield portion
                portion, size = [], 0
            if length > whole:
                yield from slices([extent], self._block_size, _READ)
            else:
                portion.append(extent)
                size += length
        if portion:
            yield portion

    def _admit(self, entry: Entry) -> bool:
        if not (item := self._check.expected(entry)):
            return True
        if item.size not in (None, entry.size):
            cause = f"its size is {entry.size:,}, but {where(item)} has {item.size:,}"
            self._check.reject(self._revision, entry, "resized", cause)
            return False
        # The tags that a killed seal left are of bytes that this hash has not seen.
        if earlier := self._unfinished.pop(entry.path, None):
            self._receipt.discard(earlier)
        self._hashes[entry.path] = _Hashes(item)
        return True

    def _tag(self, portion: list[Extent]) -> Reading | None:
        if len(portion) == 1 and portion[0][0] in self._failed:
            return None
        storage, secret = self._revision.source.storage, self._receipt.head.secret
        places = {extent[0]: index for index, extent in enumerate(portion)}
        tags, failures = [], []
        for part in slices(portion, self._block_size, _READ):
            if not any(extent[0] in self._hashes for extent in part):
                reading = storage.tags(part, self._block_size, self._meter, secret)
                tags.append(bytes(reading.value))
            else:
                reading = storage.read(part, self._block_size, self._meter)
                for (path, _, offset, length, _), data in zip(
                    part, each(part, reading), strict=True
                ):
                    size = blocks_in(length, self._block_size) * ELEMENT
                    tags.append(field.tags(secret, self._block_size, data).ljust(size, b"\0"))
                    self._hash(path, offset, data or bytes(length))
            failures += [(places[part[at][0]], code, found) for at, code, found in reading.failures]
        return Reading(b"".join(tags), failures, b"")

    def _hash(self, path: bytes, offset: int, data: bytes | memoryview) -> None:
        if not (hashes := self._hashes.get(path)):
            return
        if offset:
            with self._turn:
                # The thread whose turn it is may have given up, and then tells nobody.
                while hashes.done != offset:
                    self._meter.check()
                    if path in self._failed:
                        return
                    self._turn.wait(_GLANCE)
        hashes.update(data)
        with self._turn:
            self._turn.notify_all()

    def _finish_sound(self, files: list[Entry]) -> None:
        for entry in files:
            self._finish(entry)

    def _finish(self, entry: Entry) -> None:
        hashes = self._hashes.pop(entry.path, None)
        if hashes is None or entry.path in self._failed:
            super()._finish(entry)
        elif algorithm := hashes.first_wrong():
            self._receipt.discard(entry)
            cause = f"its {algorithm} differs from {where(hashes.item)}"
            self._check.reject(self._revision, entry, "damaged", cause)
        else:
            self._check.accept(entry)
            self._revision.record_vetted(entry)
