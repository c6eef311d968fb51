"""The blobs that have a fixed role. An older Habeas leaves alone those that it does not know."""

from enum import IntEnum, unique
from typing import Generic, TypeVar

import msgspec

from habeas.receipts.vault import Vault

T = TypeVar("T")


@unique
class Role(IntEnum):
    STOCK = 2
    HISTORY = 3
    GENERATIONS = 4
    SENT_PROVERS = 5
    RECOVERY_NOTE = 6
    PUBLICATION = 7
    PATCHES = 8
    KEEPING = 9
    SHELVES = 10
    ABSENCES = 11
    PAST = 12
    PLACES = 13
    ESCROW = 14
    REMOVABLE = 15  # the last that a vault reserves


class Slot(Generic[T]):
    def __init__(self, role: Role, kind: type[T]) -> None:
        self._number, self._kind = role.value, kind

    def read(self, vault: Vault) -> T | None:
        body = vault.find(self._number)
        return None if body is None else vault.decode(body, self._kind)

    def write(self, vault: Vault, value: T | None) -> None:
        with vault.transaction():
            if value is None:
                vault.remove(self._number)
            else:
                vault.put(self._number, msgspec.msgpack.encode(value))
