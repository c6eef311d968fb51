"""Writing to a store whose objects appear whole and never change.

Bytes wait in a temporary file until their part is full, and an object is completed with its last
part. So memory does not grow with a file, and a draft is in the store once all of it was written.
"""

import os
import tempfile
import threading
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from typing import IO, Protocol

from habeas.entries import is_draft
from habeas.errors import HostError
from habeas.storage.base import ABSENT, Item, Part, Twin
from habeas.storage.stores.driver import FILE, Driver, Info, read_fully

_CHUNK = 8 * 1024**2
_MOST_OPEN = 128  # parts of one object that a patch may hold, each in a file of its own

Each = Callable[[Callable[[int], object], Iterable[int]], object]  # a map that runs in threads


class Parts(Protocol):
    def put(self, number: int, body: IO[bytes]) -> None: ...
    def copy(self, number: int, source: bytes, start: int, end: int) -> None: ...
    def complete(self) -> None: ...
    def abort(self) -> None: ...


class Bucket(Driver, Protocol):
    most_copied: int
    copy_keeps_source: bool

    def part_size(self, size: int) -> int: ...
    def begin(self, key: bytes) -> Parts | None: ...
    def copies_parts(self, source: bytes) -> bool: ...
    def put(self, key: bytes, body: IO[bytes]) -> None: ...
    def copy(self, source: bytes, key: bytes) -> None: ...
    def delete(self, key: bytes) -> None: ...


class _Spool:
    """One part of an object, as far as it was written."""

    def __init__(self, length: int) -> None:
        self.file = tempfile.TemporaryFile()  # noqa: SIM115
        self.file.truncate(length)
        self.lacking = [(0, length)] if length else []

    def write(self, offset: int, data: bytes | memoryview) -> None:
        self.file.seek(offset)
        self.file.write(data)
        end = offset + len(data)
        sides = (((a, min(b, offset)), (max(a, end), b)) for a, b in self.lacking)
        self.lacking = [(a, b) for pair in sides for a, b in pair if a < b]


class _Upload:
    """A new object. What is not written to it is taken from `base`, or else is zeros."""

    def __init__(self, bucket: Bucket, key: bytes, size: int, base: bytes) -> None:
        self._bucket, self._key, self._size, self._base = bucket, key, size, base
        self._step = bucket.part_size(size)
        self._count = max(-(-size // self._step), 1)
        self._parts: Parts | None = None
        self._spools: dict[int, _Spool] = {}
        self._sent: set[int] = set()
        self._lock = threading.Lock()
        self.done = False

    @property
    def open_parts(self) -> int:
        return len(self._spools)

    def write(self, offset: int, data: bytes | memoryview) -> None:
        rest = memoryview(data)
        while rest:
            number, within = divmod(offset, self._step)
            some, rest = rest[: self._step - within], rest[self._step - within :]
            offset += len(some)
            with self._lock:
                if number in self._sent:
                    raise HostError("a store cannot take the same bytes twice before a sync")
                spool = self._spool(number)
                spool.write(within, some)
            if not spool.lacking:
                self._send(number)
        if not self._size:
            self._send(0)

    def finish(self) -> None:
        found = _find(self._bucket, self._base)
        held = found.size if found else 0
        for number in sorted(set(range(self._count)) - self._sent):
            start, end = self._bounds(number)
            parts = self._begun() if number not in self._spools and end <= held else None
            if parts and self._bucket.copies_parts(self._base):
                parts.copy(number, self._base, start, end)
                self._count_sent(number)
                continue
            spool = self._spool(number)
            for low, high in spool.lacking:
                for at in range(start + low, min(start + high, held), _CHUNK):
                    length = min(_CHUNK, min(start + high, held) - at)
                    data, info = read_fully(self._bucket, self._base, at, length)
                    if info != found:
                        raise HostError("an object changed while it was rewritten")
                    spool.write(at - start, data)
            self._send(number)

    def close(self) -> None:
        for spool in self._spools.values():
            spool.file.close()
        if self._parts and not self.done:
            self._parts.abort()

    def _bounds(self, number: int) -> tuple[int, int]:
        return number * self._step, min((number + 1) * self._step, self._size)

    def _spool(self, number: int) -> _Spool:
        if number not in self._spools:
            start, end = self._bounds(number)
            self._spools[number] = _Spool(end - start)
        return self._spools[number]

    def _begun(self) -> Parts | None:
        with self._lock:
            if self._count > 1 and not self._parts:
                self._parts = self._bucket.begin(self._key)
            return self._parts

    def _send(self, number: int) -> None:
        with self._lock:
            spool = self._spools.pop(number, None) if self._size else _Spool(0)
        if spool is None:  # another thread filled it at the same moment
            return
        with spool.file as body:
            body.seek(0)
            if parts := self._begun():
                parts.put(number, body)
            else:
                self._bucket.put(self._key, body)
        self._count_sent(number)

    def _count_sent(self, number: int) -> None:
        with self._lock:
            self._sent.add(number)
            if len(self._sent) == self._count:
                if self._parts:
                    self._parts.complete()
                self.done = True


class ObjectWriter:
    def __init__(self, bucket: Bucket, each: Each) -> None:
        self._bucket, self._each = bucket, each
        self._uploads: dict[bytes, _Upload] = {}
        self._lock = threading.Lock()
        self._patching = threading.Lock()  # a sync must not end a patch under a writer's hands
        self._broken = False

    def write(self, parts: Sequence[Part]) -> None:
        drafts: dict[bytes, list[Part]] = {}
        try:
            for part in parts:
                if is_draft(part.path):
                    drafts.setdefault(part.path, []).append(part)
                    continue
                with self._patching:
                    if part.path not in self._uploads:
                        self._bucket.stat(part.path)  # it must exist
                    if self._write([part]).open_parts >= _MOST_OPEN:
                        self._finish(part.path)
            groups = list(drafts.values())
            self._each(lambda index: self._write(groups[index]), range(len(groups)))
        except BaseException:
            self._broken = True
            raise

    def _write(self, parts: list[Part]) -> _Upload:
        key = parts[0].path
        with self._lock:
            if key not in self._uploads:
                self._uploads[key] = _Upload(self._bucket, key, parts[0].size, key)
            upload = self._uploads[key]
        for part in parts:
            upload.write(part.offset, part.data)
        if upload.done:
            self._take(key)
        return upload

    def sync(self) -> None:
        """Ends the patches. A draft with bytes still to come cannot be in the store yet."""
        with self._patching:
            for key in [key for key in list(self._uploads) if not is_draft(key)]:
                self._finish(key)

    def publish(self, item: Item) -> bool:
        """A copy and a deletion. A kill between them leaves the file under both names."""
        bucket = self._bucket
        if item.target or not item.draft:
            return True  # links and folders live in the receipt alone
        self._finish(item.draft)
        if not (draft := _find(bucket, item.draft)):
            return True
        there = _find(bucket, item.path)
        if there and there.mode != FILE:
            return False
        if there and not item.replace:
            if there.size != draft.size or not self._equal(item.draft, item.path, draft.size):
                return False
        elif draft.size <= bucket.most_copied:
            bucket.copy(item.draft, item.path)
        else:
            with closing(_Upload(bucket, item.path, draft.size, item.draft)) as upload:
                upload.finish()
        bucket.delete(item.draft)
        return True

    def clone(self, twin: Twin) -> bool:
        if not self._bucket.copy_keeps_source or twin.size > self._bucket.most_copied:
            return False
        self._bucket.copy(twin.path, twin.draft)
        return True

    def delete(self, key: bytes) -> None:
        if not key.endswith(b"/"):  # a folder goes with its last object
            self._bucket.delete(key)

    def remove(self, draft: bytes) -> None:
        if upload := self._take(draft):
            upload.close()
        self._bucket.delete(draft)

    def close(self) -> None:
        while self._uploads:
            self._uploads.popitem()[1].close()

    def _take(self, key: bytes) -> _Upload | None:
        with self._lock:
            return self._uploads.pop(key, None)

    def _finish(self, key: bytes) -> None:
        if upload := self._take(key):
            with closing(upload):
                if self._broken:  # a part that was lost must not pass for a hole
                    raise HostError(f"an earlier write to {os.fsdecode(key)!r} may have failed")
                upload.finish()

    def _equal(self, one: bytes, other: bytes, size: int) -> bool:
        return all(
            read_fully(self._bucket, one, at, _CHUNK)[0]
            == read_fully(self._bucket, other, at, _CHUNK)[0]
            for at in range(0, size, _CHUNK)
        )


def _find(bucket: Bucket, key: bytes) -> Info | None:
    try:
        return bucket.stat(key)
    except OSError as error:
        if error.errno not in ABSENT:
            raise
        return None
