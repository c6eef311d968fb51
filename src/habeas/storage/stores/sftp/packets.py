"""The packets of SFTP version 3, as in draft-ietf-secsh-filexfer-02. No I/O."""

import struct
from enum import IntEnum
from typing import NamedTuple

from habeas.errors import HostError

VERSION = 3
MAX_PACKET = 1024**2
READ, WRITE, CREATE, TRUNCATE = 1, 2, 8, 16  # ways to open a file
_SIZE, _OWNER, _MODE, _TIMES, _EXTENDED = 1, 2, 4, 8, 1 << 31  # the attributes that follow


class Kind(IntEnum):
    INIT = 1
    VERSION = 2
    OPEN = 3
    CLOSE = 4
    READ = 5
    WRITE = 6
    LSTAT = 7
    FSTAT = 8
    SETSTAT = 9
    FSETSTAT = 10
    OPENDIR = 11
    READDIR = 12
    REMOVE = 13
    MKDIR = 14
    RMDIR = 15
    REALPATH = 16
    STAT = 17
    RENAME = 18
    READLINK = 19
    SYMLINK = 20
    STATUS = 101
    HANDLE = 102
    DATA = 103
    NAME = 104
    ATTRS = 105
    EXTENDED = 200
    EXTENDED_REPLY = 201


class Status(IntEnum):
    OK = 0
    EOF = 1
    NO_SUCH_FILE = 2
    PERMISSION_DENIED = 3
    UNSUPPORTED = 8


class Offset(int):
    """Takes eight bytes, where other numbers take four."""


class Attributes(NamedTuple):
    size: int | None = None
    mode: int | None = None
    seconds: int | None = None


Field = int | bytes | memoryview | Attributes


def pack(kind: Kind, *fields: Field) -> bytes:
    pieces: list[bytes | memoryview] = [bytes([kind])]
    for field in fields:
        if isinstance(field, Attributes):
            pieces.append(_attributes(field))
        elif isinstance(field, int):
            pieces.append(field.to_bytes(8 if isinstance(field, Offset) else 4))
        else:
            pieces += [len(field).to_bytes(4), field]
    return b"".join([sum(map(len, pieces)).to_bytes(4), *pieces])


def _attributes(given: Attributes) -> bytes:
    flags, rest = 0, b""
    if given.size is not None:
        flags = _SIZE
        rest = given.size.to_bytes(8)
    if given.mode is not None:
        flags |= _MODE
        rest += given.mode.to_bytes(4)
    if given.seconds is not None:
        flags |= _TIMES
        rest += struct.pack(">II", given.seconds, given.seconds)
    return flags.to_bytes(4) + rest


class Packet:
    """One that came in, without its length. Each method takes the next field."""

    def __init__(self, body: bytes) -> None:
        self._body, self._at = body, 0
        self.kind = self.number(1)

    @property
    def has_more(self) -> bool:
        return self._at < len(self._body)

    def number(self, length: int = 4) -> int:
        return int.from_bytes(self._take(length))

    def string(self) -> bytes:
        return self._take(self.number())

    def attributes(self) -> Attributes:
        flags = self.number()
        size = self.number(8) if flags & _SIZE else None
        self._take(8 if flags & _OWNER else 0)
        mode = self.number() if flags & _MODE else None
        self._take(4 if flags & _TIMES else 0)  # of the last access
        seconds = self.number() if flags & _TIMES else None
        for _ in range(2 * self.number() if flags & _EXTENDED else 0):
            self.string()
        return Attributes(size, mode, seconds)

    def _take(self, length: int) -> bytes:
        start, self._at = self._at, self._at + length
        if self._at > len(self._body):
            raise not_sftp()
        return self._body[start : self._at]


def not_sftp() -> HostError:
    return HostError(
        "the server does not speak SFTP; check that `sftp` can log in, "
        "and that the login prints nothing"
    )
