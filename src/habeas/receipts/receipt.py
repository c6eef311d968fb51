"""The receipt: a secret, and the tags of every sealed block."""

import os
from typing import Self

import msgspec

from habeas import field
from habeas.entries import Entry
from habeas.field import ELEMENT
from habeas.receipts.pages import PageRef, Pages
from habeas.receipts.vault import HEAD, Format, Vault
from habeas.wire.messages import BlockSize, Element

FORMAT = Format("receipt", application_id=int.from_bytes(b"HBSr"), version=1)
CHUNK_TAGS = 4096
CHUNK_BYTES = CHUNK_TAGS * ELEMENT


class Place(msgspec.Struct, array_like=True):
    """A recorded location."""

    given: bytes
    address: bytes


class Head(msgspec.Struct):
    secret: Element
    block_size: BlockSize
    file: bytes  # the name of the one sealed file; empty for a tree
    source: bytes = b""
    locations: list[Place] = []
    complete: bool = False  # the last seal ran to its end and left nothing out
    pages: list[PageRef] = []
    unfinished: dict[bytes, Entry] = {}  # large files, with the chunks that a killed seal left

    def __repr__(self) -> str:
        return "Head(...)"  # holds the secret


class Receipt:
    def __init__(
        self, path: str | os.PathLike[str], *, write: bool = False, new: Head | None = None
    ) -> None:
        """With `new`, the receipt is created if there is none."""
        head = None if new is None else msgspec.msgpack.encode(new)
        self.vault = Vault(os.fspath(path), FORMAT, write=write, head=head)
        try:
            self.head = self.vault.decode(self.vault.get(HEAD), Head)
        except BaseException:
            self.vault.close()
            raise
        self.pages = Pages(self.vault, self.head.pages)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.vault.close()

    def tags(self, entry: Entry, first: int, count: int) -> bytes:
        """`count` of an entry's tags, from number `first` on."""
        numbers = range(first // CHUNK_TAGS, -(-(first + count) // CHUNK_TAGS))
        held = b"".join(
            self.vault.get(entry.chunks[n]) if n < len(entry.chunks) else entry.tags
            for n in numbers
            if n <= len(entry.chunks)
        )
        tags = held[first % CHUNK_TAGS * ELEMENT :][: count * ELEMENT]
        if len(tags) != count * ELEMENT:
            raise self.vault.damaged()
        return tags

    def extend(self, entry: Entry, tags: bytes) -> None:
        """Add tags to an entry that is being sealed. Full chunks go to the vault."""
        entry.tags += tags
        while len(entry.tags) >= CHUNK_BYTES:
            entry.chunks += (self.vault.add(entry.tags[:CHUNK_BYTES]),)
            entry.tags = entry.tags[CHUNK_BYTES:]

    def discard(self, entry: Entry) -> None:
        """Drop the tags of an entry that will not be sealed after all."""
        for chunk in entry.chunks:
            self.vault.remove(chunk)
        entry.chunks, entry.tags = (), b""

    def commit(self) -> None:
        self.vault.put(HEAD, msgspec.msgpack.encode(self.head))
        self.vault.commit()


def new_head(block_size: int, file: bytes) -> Head:
    return Head(field.random_element(), block_size, file)
