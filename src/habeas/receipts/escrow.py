"""What a receipt knows of its encrypted copies. It is as secret as the rest of the receipt."""

import hashlib
import hmac
from collections.abc import Iterator
from contextlib import contextmanager

from msgspec import Struct, field, msgpack

from habeas.receipts.generations import Generations
from habeas.receipts.keeping import KEEPING, Keeping
from habeas.receipts.owner_file import Recorded
from habeas.receipts.receipt import Receipt
from habeas.receipts.slots import Role, Slot
from habeas.receipts.vault import HEAD, Vault
from habeas.route import Route
from habeas.wire.messages import Element


class Known(Struct):
    """One encrypted file: how to prove it, and what it adds to the files before it."""

    tags: bytes
    rows: dict[int, bytes]  # the start of each one's checksum; empty if it was removed
    pieces: bytes  # their digests, end to end

    def __repr__(self) -> str:
        return "Known(...)"


class Held(Struct):
    """What was last left at one location."""

    berth: int
    index: bytes = b""  # as it is there; empty while the first write is under way
    gist: bytes = b""  # of the receipt that it stands for
    is_sure: bool = False  # or else it may have been replaced since, so no host is blamed
    is_harmed: bool = False


class Chosen(Struct):
    location: Recorded
    is_copy: bool  # it was a recorded location then; or else it is a folder for this alone
    route: Route = Route()


class Escrow(Struct):
    id: str  # of this receipt's escrow among others; not secret
    recipient: str
    mac_key: bytes
    secret: Element  # for the tags of the encrypted files, and for no others
    at: list[Chosen] = []  # if none, all recorded locations
    generations: Generations = field(default_factory=Generations)
    gist: bytes = b""  # at the latest generation
    held: dict[bytes, Held] = {}  # by a location's address
    known: dict[str, int] = {}  # the blob of each file's `Known`, by its SHA-256
    substance: bytes = b""  # at the latest generation
    # Of the key's file when it was last named, so that it is known if it turns up in the source.
    key_size: int = 0
    key_digest: bytes = b""

    def __repr__(self) -> str:
        return "Escrow(...)"

    def digest(self, data: bytes) -> bytes:
        return hmac.digest(self.mac_key, b"habeas key file " + data, "sha256")

    def known_of(self, vault: Vault, digest: str) -> Known:
        return vault.decode(vault.get(self.known[digest]), Known)

    def learn(self, vault: Vault, digest: str, known: Known) -> None:
        if digest not in self.known:
            self.known[digest] = vault.add(msgpack.encode(known))


ESCROW = Slot(Role.ESCROW, Escrow)


def escrow_of(vault: Vault) -> Escrow:
    if (escrow := ESCROW.read(vault)) is None:
        raise vault.damaged()
    return escrow


@contextmanager
def changing(vault: Vault) -> Iterator[Escrow]:
    """Reads it afresh, as another thread or audit may have changed it."""
    with vault.transaction():
        escrow = escrow_of(vault)
        yield escrow
        ESCROW.write(vault, escrow)


def gist_of(receipt: Receipt) -> bytes:
    """Differs once anything does that is sealed, kept or archived. No audit changes it."""
    vault = receipt.vault
    rows = [vault.checksum(number) for number in (HEAD, Role.SHELVES, Role.PATCHES)]
    duration = (KEEPING.read(vault) or Keeping()).duration
    facts = (rows, receipt.pages.state, receipt.absences.state, duration)
    return hashlib.sha256(msgpack.encode(facts)).digest()[:16]


def substance_of(receipt: Receipt) -> bytes:
    """As the gist, but for routes and habits. Copies that agree in it can do each other no harm."""
    vault, head = receipt.vault, receipt.head
    rows = [vault.checksum(role) for role in (Role.SHELVES, Role.PATCHES, Role.GENERATIONS)]
    duration = (KEEPING.read(vault) or Keeping()).duration
    places = [head.source, *(row.address for row in head.locations)]
    facts = (rows, places, receipt.pages.state, receipt.absences.state, duration)
    return hashlib.sha256(msgpack.encode(facts)).digest()[:16]
