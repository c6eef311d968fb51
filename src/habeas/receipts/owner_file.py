"""What receipts and books have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Protocol, Self

import msgspec

from habeas.entries import Entry
from habeas.receipts.pages import Pages
from habeas.receipts.vault import HEAD, Vault
from habeas.route import Route
from habeas.schemes.spread import Layout


class Recorded(msgspec.Struct, array_like=True):
    """A location."""

    given: bytes
    address: bytes
    written: bool = False  # put has made sure that no stranger has a sealed path there


class CommonHead(Protocol):
    file: bytes
    source: bytes
    locations: list[Recorded]
    routes: dict[bytes, Route]
    complete: bool

    @property
    def layout(self) -> Layout: ...


class OwnerFile(ABC):
    """A list of files and their locations, in a vault."""

    is_public = False
    vault: Vault
    head: CommonHead
    pages: Pages

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.vault.close()

    @property
    @abstractmethod
    def secret(self) -> bytes: ...

    def apply(self, changes: Mapping[bytes, Entry | None]) -> None:
        self.pages.apply(changes)

    def commit(self) -> None:
        """The head, and all that has changed so far."""
        self.vault.put(HEAD, msgspec.msgpack.encode(self.head))
        self.vault.commit()

    @contextmanager
    def transaction(self, *, rehearsal: bool = False) -> Iterator[None]:
        """All or nothing, the head included. After a `rehearsal`, the file is not to be used."""
        try:
            self.vault.begin()
            yield
            if not rehearsal:
                self.commit()
        finally:
            self.vault.rollback()
