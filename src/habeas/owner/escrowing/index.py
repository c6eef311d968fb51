"""The index: the one file that says which encrypted files make up an escrow. No I/O.

age does not say who wrote a file. So the index has their digests, under a MAC.
"""

import hashlib
import hmac
from collections.abc import Callable
from enum import Enum
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

FORMAT = 1
MAX_SIZE = 16 * 1024
BERTHS = 16  # escrows that one location can hold
MOST_CHANGES = 10  # files after the base
# A new file takes a name that the index does not use, so the last good ones stay.
BASES = ("base-0.age", "base-1.age")
CHANGES = tuple(f"change-{number}.age" for number in range(MOST_CHANGES + 1))
INDEX, DRAFT = "index", "next.part"


class Part(Struct, frozen=True):
    name: str
    size: int
    sha256: str
    runs: int = 1  # the commands whose changes it has


class _Header(Struct, frozen=True):
    """What every format will have."""

    format: int
    id: Annotated[str, Meta(pattern=r"\A[0-9a-f]{16}\Z")]


class Index(_Header, frozen=True):
    generation: int
    mark: str
    time: int  # nanoseconds
    name: bytes  # of the receipt's file, encrypted
    parts: tuple[Part, ...]  # the base, and then each change


class Unusable(Enum):
    DAMAGED = "is damaged"
    FOREIGN = "was made with another key, or is forged"
    NEWER = "is of a newer format; update Habeas"
    WITHHELD = "cannot be read"


def signed(index: Index, mac_key: bytes) -> bytes:
    return _lines(msgspec.json.encode(index), mac_key)


def verified(text: bytes, mac_key: Callable[[str], bytes]) -> Index | Unusable:
    """`text` is hostile. The checksum only tells a changed byte from a wrong key."""
    if text[-17:] != _checksum(text[:-17]):
        return Unusable.DAMAGED
    line = text.partition(b"\n")[0]
    try:
        header = msgspec.json.decode(line, type=_Header)
    except (msgspec.DecodeError, ValueError, RecursionError):
        return Unusable.FOREIGN
    key = mac_key(header.id)
    if not (key and hmac.compare_digest(text, _lines(line, key))):
        return Unusable.FOREIGN
    return parsed(text) if header.format == FORMAT else Unusable.NEWER


def parsed(text: bytes) -> Index:
    """One of our own."""
    return msgspec.json.decode(text.partition(b"\n")[0], type=Index)


def name_at(file: bytes, berth: int, name: str) -> bytes:
    """`file` is the name of a location that is a single file, beside which nothing can be listed.

    So every name follows from the address alone. Only names like a draft's can be reached there.
    """
    mark = hashlib.sha256(b"%d %s" % (berth, file)).hexdigest()[:8]
    return f".habeas-escrow-{mark}-{name}{'.part' if file and name != DRAFT else ''}".encode()


def _lines(line: bytes, mac_key: bytes) -> bytes:
    text = b"%s\n%s\n" % (line, hmac.digest(mac_key, line, "sha256").hex().encode())
    return text + _checksum(text)


def _checksum(text: bytes) -> bytes:
    return hashlib.sha256(text).hexdigest()[:16].encode() + b"\n"
