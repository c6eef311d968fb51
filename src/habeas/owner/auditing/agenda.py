"""Which spans an audit takes: all of them here, a part in `schedule` and `sample`."""

from collections.abc import Iterator
from typing import Protocol

from habeas.owner.auditing.spans import Item, Span, items, spans
from habeas.owner.holding import Holding
from habeas.owner.results import Wanted
from habeas.wire.messages import NOT_ASKED


class Agenda(Protocol):
    def spans(self) -> Iterator[Span]: ...

    def settled(self, span: Span) -> None:
        """Hears of each span that is through."""

    def again(self, renamed: dict[bytes, bytes]) -> Iterator[Span]:
        """What was taken of these files, under the names that the host has for them."""


class Everything:
    def __init__(self, holding: Holding, wanted: Wanted) -> None:
        self._holding, self._wanted = holding, wanted

    def spans(self) -> Iterator[Span]:
        return spans(self._holding, self._items(), scoped=True)

    def settled(self, span: Span) -> None:
        pass

    def again(self, renamed: dict[bytes, bytes]) -> Iterator[Span]:
        holding = self._holding
        entries = (entry for entry in holding.entries() if entry.path in renamed)
        return spans(
            holding, ((e, renamed[e.path], holding.size(e)) for e in entries), scoped=False
        )

    def _items(self) -> Iterator[Item]:
        staged = self._holding.receipt.staged
        found = items(self._holding, self._wanted)
        if not staged:
            return found
        return ((entry, path, NOT_ASKED if path in staged else size) for entry, path, size in found)
