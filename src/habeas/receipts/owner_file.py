"""What receipts and books have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Protocol, Self

import msgspec

from habeas.entries import Entry, is_name, leads_out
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


def check_names(file: bytes = b"", paths: Iterable[bytes] = ()) -> None:
    """For a head that is being decoded. Checksums show nothing of a file from someone else."""
    if (file and not is_name(file)) or any(map(leads_out, paths)):
        raise ValueError("a name leads out of its location")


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
    def is_foreign(self) -> bool:
        """The user takes it for a stranger's: it is a public receipt, or is named like one."""
        return self.is_public or self.vault.given.lower().endswith(".public")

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
