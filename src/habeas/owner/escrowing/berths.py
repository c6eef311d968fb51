"""Finding, reading and proving the files of escrows at one open location."""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Literal

from msgspec import Struct

from habeas import field
from habeas.entries import Entry
from habeas.errors import HostError
from habeas.field import ELEMENT
from habeas.owner.copies import Claim, Copy, OpenLocation
from habeas.owner.escrowing.index import (
    BERTHS,
    DRAFT,
    INDEX,
    MAX_SIZE,
    Index,
    Unusable,
    name_at,
    verified,
)
from habeas.owner.escrowing.places import Place
from habeas.receipts.escrow import Escrow, Held
from habeas.receipts.pages import Pages
from habeas.receipts.receipt import Head, Receipt
from habeas.storage.base import Meter
from habeas.storage.by_reading import Withheld
from habeas.storage.failures import ABSENT, in_words
from habeas.transport.channel import Refused
from habeas.transport.connect import Reach
from habeas.transport.location import Location

BLOCK = 32 * 1024  # whatever the receipt's own, so that both tags and proofs are small
PORTION = 4 * 1024**2

Harm = Literal["missing", "resized", "unreadable", "damaged"]


class Found(Struct, frozen=True):
    berth: int
    text: bytes
    index: Index | Unusable
    is_draft: bool = False  # a store that cannot rename in one step was cut short


def file_name(location: Location) -> bytes:
    return os.path.basename(location.path.rstrip(b"/"))


def name_in(at: OpenLocation, berth: int, name: str) -> bytes:
    return name_at(file_name(at.location) if at.file else b"", berth, name)


def present(at: OpenLocation, berth: int, names: Iterable[str]) -> dict[str, Entry]:
    """Raises OSError where the host does not say."""
    names = list(names)
    found = at.storage.describe([name_in(at, berth, name) for name in names])
    for code in found:
        if isinstance(code, int) and code not in ABSENT:
            raise OSError(code, in_words(code))
    return {name: e for name, e in zip(names, found, strict=True) if isinstance(e, Entry)}


def indexes(at: OpenLocation, mac_key: Callable[[str], bytes]) -> Iterator[Found]:
    """All that the location has."""
    names = [name_in(at, berth, name) for berth in range(BERTHS) for name in (INDEX, DRAFT)]
    found = at.storage.describe(names)
    for berth, (index, draft) in enumerate(zip(found[::2], found[1::2], strict=True)):
        if isinstance(index, Entry):
            yield Found(berth, *_read_index(at, index, mac_key))
        elif index not in ABSENT:
            yield Found(berth, b"", Unusable.WITHHELD)
        elif isinstance(draft, Entry):
            one = Found(berth, *_read_index(at, draft, mac_key), is_draft=True)
            if isinstance(one.index, Index):
                yield one


def _read_index(
    at: OpenLocation, there: Entry, mac_key: Callable[[str], bytes]
) -> tuple[bytes, Index | Unusable]:
    if not there.is_file or there.size > MAX_SIZE:
        return b"", Unusable.DAMAGED
    try:
        text = b"".join(portions(at, there.path, there.size))
    except (OSError, Refused, Withheld):
        return b"", Unusable.WITHHELD
    return text, verified(text, mac_key)


def portions(at: OpenLocation, name: bytes, size: int) -> Iterator[bytes]:
    """Never more than `size`, whatever the host has. Raises OSError."""
    for offset in range(0, size, PORTION):
        length = min(PORTION, size - offset)
        reading = at.storage.read([(name, size, offset, length, 0)], BLOCK, Meter())
        for _, code, _ in reading.failures:
            raise OSError(code, in_words(code))
        yield bytes(reading.value) or bytes(length)


def digest_and_tags(secret: bytes, file: IO[bytes]) -> tuple[str, bytes]:
    file.seek(0)
    digest, tags = hashlib.sha256(), bytearray()
    while data := file.read(PORTION):
        digest.update(data)
        tags += field.tags(secret, BLOCK, data)
    return digest.hexdigest(), bytes(tags)


class _Tagged(Receipt):
    """Stands for a receipt of the encrypted files, whose entries have all their tags with them."""

    def __init__(self, receipt: Receipt, secret: bytes) -> None:
        self.head = Head(secret, BLOCK, b"", receipt.head.label)
        self.pages = Pages(receipt.vault, [])

    def tags(self, entry: Entry, first: int, count: int) -> bytes:
        return entry.tags[first * ELEMENT : (first + count) * ELEMENT]


class Keeper:
    """A place, and what it has of this receipt's escrow. Raises HostError and OSError."""

    def __init__(self, receipt: Receipt, escrow: Escrow, place: Place, reach: Reach) -> None:
        self.place, self.address = place, place.location.address
        self.held = escrow.held.get(self.address)
        self._receipt, self._escrow = receipt, escrow
        if place.route:
            reach.routes.append((place.location, place.route))
        file = b"" if place.piece is None else receipt.head.file
        self.copy = Copy(place.location, place.piece or 0, file, reach, receipt=receipt)

    def close(self) -> None:
        self.copy.close()

    def indexes(self) -> list[Found]:
        """Those of other receipts are foreign, as they have other MAC keys."""
        escrow = self._escrow
        return list(indexes(self.copy, lambda id: escrow.mac_key if id == escrow.id else b""))

    def is_later(self, index: Index) -> bool:
        """It was written by a copy of the receipt that knows something that this one does not."""
        return not self._escrow.generations.include(index.generation, index.mark)

    def harm_to_index(self, berth: int, text: bytes, name: str = INDEX) -> Harm | None:
        return self.harm_to(berth, name, len(text), field.tags(self._escrow.secret, BLOCK, text))

    def harms(self, held: Held, index: Index, *, download: bool) -> dict[str, Harm]:
        """By name. Where no prover runs, without `download` only sizes count for the parts."""
        found = {INDEX: self.harm_to_index(held.berth, held.index)}
        found |= self.harms_to_parts(held.berth, index, download=download)
        return {name: harm for name, harm in found.items() if harm}

    def harms_to_parts(self, berth: int, index: Index, *, download: bool) -> dict[str, Harm | None]:
        """In order, as far as this receipt knows them."""
        found = {}
        for part in index.parts:
            if part.sha256 not in self._escrow.known:
                break
            tags = self._escrow.known_of(self._receipt.vault, part.sha256).tags
            is_read = download or self.place.location.has_prover
            found[part.name] = self.harm_to(berth, part.name, part.size, tags if is_read else None)
        return found

    def harm_to(self, berth: int, name: str, size: int, tags: bytes | None) -> Harm | None:
        """None if it is proven. Nothing is called damaged on one answer."""
        path = name_in(self.copy, berth, name)
        (there,) = self.copy.storage.describe([path])
        if isinstance(there, int):
            return "missing" if there in ABSENT else "unreadable"
        if there.size != size:
            return "resized"
        if tags is None:
            return None
        entry = Entry(path, 0o100600, size, tags=tags)
        return self._harm_by_bytes(entry) and self._harm_by_bytes(entry)

    def _harm_by_bytes(self, entry: Entry) -> Harm | None:
        copy, tagged = self.copy, _Tagged(self._receipt, self._escrow.secret)
        if copy.location.has_prover:
            asked = Copy(copy.location, 0, copy.file, copy.reach, copy.opened, receipt=tagged)
            proven = asked.proves([Claim(entry)])
            return None if proven else "unreadable" if proven.faults else "damaged"
        try:
            tags = b"".join(map(tagged.tags_of, portions(copy, entry.path, entry.size)))
        except OSError:
            return "unreadable"
        return None if tags == entry.tags else "damaged"


def check_open(at: OpenLocation) -> None:
    if at.error:
        raise HostError(at.error)
    if not at.is_there:
        raise HostError("it does not exist; check the path, and that its disk is mounted")
