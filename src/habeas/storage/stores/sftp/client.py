"""SFTP's requests as calls. Only an answer about a file is an OSError."""

import errno
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

from habeas.errors import HostError
from habeas.storage.by_reading import Withheld
from habeas.storage.stores.driver import Faltered, os_error
from habeas.storage.stores.sftp.connection import Connection, Ticket
from habeas.storage.stores.sftp.packets import (
    Attributes,
    Field,
    Kind,
    Offset,
    Packet,
    Status,
    not_sftp,
)

FSYNC = b"fsync@openssh.com"
_LIMITS = b"limits@openssh.com"
_STEP = 32 * 1024  # bytes in one request, unless the server names its own limit
_LEAST_STEP, _LONGEST_STEP = 512, 255 * 1024
_HEAD = 300  # of a request to write, with the longest handle
_AHEAD = 64  # requests under way for one file
_MAX_FOLDER = 256 * 1024**2  # bytes of memory for one folder's names
_CODES: dict[int, int] = {
    Status.NO_SUCH_FILE: errno.ENOENT,
    Status.PERMISSION_DENIED: errno.EACCES,
}


class Unsupported(Withheld):
    def __init__(self) -> None:
        super().__init__("the server cannot do that")


class _End(Withheld):
    """Of a file or a listing."""


class Name(NamedTuple):
    name: bytes
    long: bytes  # as `ls -l` would show it
    attributes: Attributes


class Client(Connection):
    def __init__(self, command: Sequence[str], timeout: float) -> None:
        super().__init__(command, timeout)
        self._read_step = self._write_step = _STEP
        try:
            with suppress(Withheld, OSError):
                limits = self.extended(_LIMITS, expected=Kind.EXTENDED_REPLY)
                packet, read, write = (limits.number(8) for _ in range(3))
                self._read_step, self._write_step = _step(read, packet), _step(write, packet)
        except BaseException:
            self.close()
            raise

    def call(self, kind: Kind, *fields: Field, expected: Kind = Kind.STATUS) -> Packet:
        return self._result(self.answer(self.ask(kind, *fields)), expected)

    def extended(self, name: bytes, *fields: Field, expected: Kind = Kind.STATUS) -> Packet:
        if name not in self.extensions:
            raise Unsupported
        return self.call(Kind.EXTENDED, name, *fields, expected=expected)

    def sync(self, handle: bytes) -> None:
        self._result(self.slow_answer(self.ask(Kind.EXTENDED, FSYNC, handle)), Kind.STATUS)

    def attributes(self, kind: Kind, of: bytes) -> Attributes:
        return self.call(kind, of, expected=Kind.ATTRS).attributes()

    def name(self, kind: Kind, path: bytes) -> bytes:
        answer = self.call(kind, path, expected=Kind.NAME)
        answer.number()
        return answer.string()

    def listing(self, folder: bytes) -> list[Name]:
        names, room = [], _MAX_FOLDER
        with self._handle(Kind.OPENDIR, folder) as handle, suppress(_End):
            while True:
                page = self.call(Kind.READDIR, handle, expected=Kind.NAME)
                if not (count := page.number()):
                    break
                for _ in range(count):
                    names.append(new := Name(page.string(), page.string(), page.attributes()))
                    room -= len(new.name) + len(new.long) + 64
                if room < 0:
                    raise HostError("the server's listing of a folder does not end; check its log")
        return names

    @contextmanager
    def opened(self, path: bytes, flags: int, mode: int | None = None) -> Iterator[bytes]:
        with self._handle(Kind.OPEN, path, flags, Attributes(mode=mode)) as handle:
            yield handle

    def read(self, handle: bytes, start: int, end: int) -> bytes:
        """Stops after a short answer, unless that shows how much the server sends at once."""
        pieces: list[bytes] = []
        with suppress(_End):
            while start < end:
                step = self._read_step
                offsets = range(start, end, step)
                requests = ((handle, Offset(at), min(step, end - at)) for at in offsets)
                for ticket in self._ahead(Kind.READ, requests):
                    wanted = min(step, end - start)
                    pieces.append(data := self._result(self.answer(ticket), Kind.DATA).string())
                    start += len(data)
                    if len(data) > wanted:
                        raise not_sftp()
                    if len(data) < min(wanted, _LEAST_STEP):
                        return b"".join(pieces)
                    if len(data) < wanted:
                        # A power of two, so that the step can shrink only a few times.
                        self._read_step = 1 << len(data).bit_length() - 1
                        break
        return b"".join(pieces)

    def write(self, handle: bytes, offset: int, take: Callable[[int], bytes | memoryview]) -> None:
        """`take` gives the next bytes, at most so many, and none at the end."""

        def requests() -> Iterator[tuple[Field, ...]]:
            at = offset
            while data := take(self._write_step):
                yield handle, Offset(at), data
                at += len(data)

        for ticket in self._ahead(Kind.WRITE, requests()):
            self._result(self.answer(ticket), Kind.STATUS)

    def _ahead(self, kind: Kind, requests: Iterable[tuple[Field, ...]]) -> Iterator[Ticket]:
        tickets: deque[Ticket] = deque()
        for fields in requests:
            tickets.append(self.ask(kind, *fields))
            if len(tickets) == _AHEAD:
                yield tickets.popleft()
        yield from tickets

    @contextmanager
    def _handle(self, kind: Kind, *fields: Field) -> Iterator[bytes]:
        handle = self.call(kind, *fields, expected=Kind.HANDLE).string()
        try:
            yield handle
        except (OSError, Withheld):
            with suppress(OSError, Withheld):
                self.call(Kind.CLOSE, handle)
            raise
        self.call(Kind.CLOSE, handle)  # some servers store a file only now

    def _result(self, packet: Packet, expected: Kind) -> Packet:
        """The server's own words are not passed on."""
        if packet.kind == Kind.STATUS and (status := packet.number()) != Status.OK:
            if status in _CODES:
                raise os_error(_CODES[status])
            if status == Status.UNSUPPORTED:
                raise Unsupported
            kind = _End if status == Status.EOF else Faltered if expected == Kind.DATA else Withheld
            raise kind(f"the server failed a request (status {status}); check its disk and its log")
        if packet.kind != expected:
            raise not_sftp()
        return packet


def _step(limit: int, packet: int) -> int:
    """A server gives 0 for a limit that it does not have."""
    room = packet - _HEAD if packet else _LONGEST_STEP
    return max(min(limit or _STEP, room, _LONGEST_STEP), _LEAST_STEP)
