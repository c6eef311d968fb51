"""Sealed paths that have left the source, and those that the user has archived."""

import time
from collections.abc import Iterable, Iterator
from enum import IntEnum

from msgspec import Struct

from habeas.batches import batched
from habeas.entries import Entry
from habeas.receipts.pages import PAGE_ENTRIES, PageRef, Pages
from habeas.receipts.slots import Role, Slot
from habeas.receipts.vault import Vault


class Absence(IntEnum):
    """The numbers are stored."""

    GONE = 1
    VANISHED = 2  # with no sign that anyone deleted it
    LEAVING = 3  # archived, and still in the source
    AWAY = 4  # archived, and only on the hosts
    BACK = 5  # archived, and in the source again

    @property
    def is_archived(self) -> bool:
        return self >= Absence.LEAVING


class _Stored(Struct):
    pages: list[PageRef] = []


_SLOT = Slot(Role.ABSENCES, _Stored)
_STATES = {state.value: state for state in Absence}


class Absences:
    """A row has the state for its stamp, and since when for its time."""

    def __init__(self, vault: Vault) -> None:
        self._vault = vault
        self._stored = _SLOT.read(vault) or _Stored()
        self._rows = Pages(vault, self._stored.pages)

    def __bool__(self) -> bool:
        return bool(self._rows.index)

    @property
    def state(self) -> bytes:
        return self._rows.state

    def of(self, path: bytes) -> Absence | None:
        row = self._rows.find(path)
        return _STATES.get(row.stamp) if row else None

    def is_archived(self, path: bytes) -> bool:
        state = self.of(path)
        return state is not None and state.is_archived

    def all(self) -> Iterator[tuple[bytes, Absence]]:
        return ((row.path, _STATES[row.stamp]) for row in self._rows.entries())

    def set(self, states: Iterable[tuple[bytes, Absence | None]]) -> None:
        now = time.time_ns()
        for batch in batched(states, 4 * PAGE_ENTRIES):
            with self._vault.transaction():
                self._rows.apply(
                    {
                        path: Entry(path, 0, 0, now, state.value) if state else None
                        for path, state in batch
                    }
                )
                _SLOT.write(self._vault, self._stored if self._rows.index else None)
