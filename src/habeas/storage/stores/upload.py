"""One object on its way to a store in which objects appear whole and never change.

Bytes wait in a temporary file until their part is full, and the object is completed with its last
part. So memory does not grow with a file, and it is in the store once all of it was written.
"""

import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, NamedTuple, Protocol

from habeas.errors import HostError
from habeas.storage.stores.driver import Info, Reader, find, read_fully

CHUNK = 8 * 1024**2


class Properties(NamedTuple):
    """What an object is to have beside its bytes, as far as the store has such things."""

    like: bytes = b""  # the key of an object whose class, type, tags and encryption it takes
    metadata: bool = True  # and its metadata too
    mark: str = ""  # to be known by. With one, it replaces nothing: the store raises Taken


class Parts(Protocol):
    def put(self, number: int, body: IO[bytes]) -> None: ...
    def copy(self, number: int, source: bytes, start: int, end: int) -> None: ...
    def complete(self) -> None: ...
    def abort(self) -> None: ...


class Target(Reader, Protocol):
    def part_size(self, size: int) -> int: ...

    def begin(self, key: bytes, properties: Properties) -> Parts:
        """Only for an object of more than one part."""

    def copies_parts(self, source: bytes) -> bool: ...
    def put(self, key: bytes, body: IO[bytes], properties: Properties) -> None: ...


class InOnePart:
    """For a target that takes a file from start to end, in one go."""

    def part_size(self, size: int) -> int:
        return max(size, 1)

    def begin(self, key: bytes, properties: Properties) -> Parts:
        raise AssertionError("no file has a second part")

    def copies_parts(self, source: bytes) -> bool:
        return False


class _Spool:
    """One part of an object, as far as it was written."""

    def __init__(self, length: int) -> None:
        with _on_this_disk():
            self.file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            self.file.truncate(length)
        self.lacking = [(0, length)] if length else []

    def write(self, offset: int, data: bytes | memoryview) -> None:
        with _on_this_disk():
            self.file.seek(offset)
            rest = memoryview(data)
            while rest:
                rest = rest[self.file.write(rest) :]
        end = offset + len(data)
        sides = (((a, min(b, offset)), (max(a, end), b)) for a, b in self.lacking)
        self.lacking = [(a, b) for pair in sides for a, b in pair if a < b]


@contextmanager
def _on_this_disk() -> Iterator[None]:
    """An OSError would be taken for the store's."""
    try:
        yield
    except OSError as error:
        raise HostError(
            f"an upload cannot wait in this machine's temporary folder ({error.strerror}); "
            "name one with more room in TMPDIR"
        ) from None


class Upload:
    def __init__(self, target: Target, key: bytes, size: int, properties: Properties) -> None:
        self._target = target
        self._key = key
        self._size = size
        self._properties = properties
        self._step = target.part_size(size)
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

    def finish(self, base: bytes, *, needed: bool) -> None:
        """What was not written is taken from `base`, and is zeros beyond its end."""
        found = find(self._target, base)
        if needed and not found:
            raise changed()
        held = found.size if found else 0
        for number in sorted(set(range(self._count)) - self._sent):
            start, end = self._bounds(number)
            parts = self._begun() if number not in self._spools and end <= held else None
            if parts and self._target.copies_parts(base):
                parts.copy(number, base, start, end)
                self._count_sent(number)
                continue
            spool = self._spool(number)
            for low, high in spool.lacking:
                for at in range(start + low, min(start + high, held), CHUNK):
                    length = min(CHUNK, min(start + high, held) - at)
                    spool.write(at - start, self._read(base, at, length, found))
            self._send(number)

    def close(self) -> None:
        for spool in self._spools.values():
            spool.file.close()
        if self._parts and not self.done:
            self._parts.abort()

    def _read(self, base: bytes, offset: int, length: int, expected: Info | None) -> bytes:
        data, info = read_fully(self._target, base, offset, length)
        if info != expected:
            raise changed()
        return data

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
                self._parts = self._target.begin(self._key, self._properties)
            return self._parts

    def _send(self, number: int) -> None:
        with self._lock:
            spool = self._spools.pop(number, None) if self._size else _Spool(0)
        if spool is None:  # another thread filled it at the same moment
            return
        with spool.file as body:
            if parts := self._begun():
                parts.put(number, body)
            else:
                self._target.put(self._key, body, self._properties)
        self._count_sent(number)

    def _count_sent(self, number: int) -> None:
        with self._lock:
            self._sent.add(number)
            if len(self._sent) == self._count:
                if self._parts:
                    self._parts.complete()
                self.done = True


def changed() -> HostError:
    return HostError("an object changed while it was rewritten; try again")
