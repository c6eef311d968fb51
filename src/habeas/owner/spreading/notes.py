"""The note in which a host of a spread says who it is: which spread, piece and generation.

It holds no secret. A host can forge it, but that only keeps us from writing.
"""

import hashlib
import os
import re
import time

import msgspec

from habeas.entries import Entry, draft_of, note_of
from habeas.errors import HostError
from habeas.owner import sites
from habeas.owner.copies import Copy, OpenLocation
from habeas.owner.sites import ORIGINAL
from habeas.owner.spreading.catalogue import Edition
from habeas.owner.writing.gate import Gate
from habeas.receipts import generations
from habeas.receipts.receipt import Receipt
from habeas.schemes.proofs import MAX_BLOCK
from habeas.schemes.spread import MAX_HOSTS
from habeas.storage.base import Meter
from habeas.text import show
from habeas.transport.location import Location
from habeas.wire.messages import BlockSize

_MAX_SIZE = 4096


class Note(msgspec.Struct, frozen=True):
    spread: str
    piece: int
    data: int
    parity: int
    generation: int
    mark: str
    block_size: BlockSize
    catalogue: Edition | None = None


def read(copy: Copy) -> Note | None:
    """None if it has none of this spread that can be read and is sound."""
    head = copy.receipt.head
    try:
        note = read_named(copy, _name(copy))
    except HostError:
        return None
    fits = note and (note.spread, note.data, note.parity) == (head.label.hex(), *head.layout)
    return note if fits else None


def read_named(copy: OpenLocation, name: bytes) -> Note | None:
    """Raises HostError if the host does not hand it over."""
    try:
        (there,) = copy.storage.describe([name])
        if not (isinstance(there, Entry) and there.is_file and there.size <= _MAX_SIZE):
            return None
        text = copy.storage.read([(name, there.size, 0, there.size, 0)], MAX_BLOCK, Meter()).value
        line = bytes(text).partition(b"\n")[0]
        note = msgspec.json.decode(line, type=Note) if text == _checked(line) else None
    except (OSError, msgspec.DecodeError, ValueError):
        return None
    if not (
        note and re.fullmatch("[0-9a-f]{8}", note.spread) and note.data > 0 and note.parity >= 0
    ):
        return None
    return note if 0 <= note.piece < note.data + note.parity <= MAX_HOSTS else None


def due(copy: Copy, catalogue: Edition | None) -> Note:
    receipt = copy.receipt
    head = receipt.head
    now = generations.read(receipt.vault)
    return Note(
        head.label.hex(), copy.piece, *head.layout, now.number, now.mark, head.block_size, catalogue
    )


def write(gate: Gate, copy: Copy, note: Note) -> None:
    """It is on the disk when this returns."""
    text = _checked(msgspec.json.encode(note))
    with copy.writing():
        gate.unlock(())
        gate.put_own(_name(copy), text, 0o644, time.time_ns())
        gate.sync()


def objection(copy: Copy, note: Note) -> str | None:
    """Why this receipt must not write to a host with this note."""
    receipt = copy.receipt
    if copy.piece not in (note.piece, ORIGINAL):
        return swapped(copy, note.piece)
    if not generations.read(receipt.vault).include(note.generation, note.mark):
        return outdated(show(copy.location.given), receipt)
    return None


def swapped(copy: Copy, piece: int) -> str:
    other = sites.recorded(copy.receipt.head.locations)[piece]
    return (
        f"{show(copy.location.given)} holds {show(other.given)}'s pieces; put the disks back in "
        "their places, or record the new ones with `habeas repair --replace OLD=NEW`"
    )


def outdated(what: str, receipt: Receipt) -> str:
    return (
        f"the hosts are newer than {receipt.vault.name}: {what} was written with a later copy of "
        "this old receipt; use the latest one, or without it, `habeas salvage`"
    )


def beside_file(location: Location) -> bytes:
    """The name of a single file's note. Beside one, only a draft's name can be reached."""
    return draft_of(os.path.basename(location.path), b"note")


def _name(copy: Copy) -> bytes:
    return beside_file(copy.location) if copy.file else note_of(copy.receipt.head.label)


def _checked(line: bytes) -> bytes:
    return b"%s\n%s\n" % (line, hashlib.sha256(line).hexdigest()[:16].encode())
