"""Which spans an audit takes: all of them here, a part in `schedule` and `sample`."""

from collections.abc import Iterator
from typing import Protocol

from habeas.owner.expected import Expected
from habeas.owner.proving.spans import Item, Span, items, spans
from habeas.owner.results import Wanted
from habeas.wire.messages import NOT_ASKED


class Agenda(Protocol):
    def spans(self) -> Iterator[Span]: ...

    def settled(self, span: Span) -> None:
        """Hears of each span that is through."""

    def again(self, renamed: dict[bytes, bytes]) -> Iterator[Span]:
        """What was taken of these files, under the names that the host has for them."""


class Everything:
    def __init__(self, expected: Expected, wanted: Wanted) -> None:
        self._expected, self._wanted = expected, wanted

    def spans(self) -> Iterator[Span]:
        return spans(self._expected, self._items(), scoped=True)

    def settled(self, span: Span) -> None:
        pass

    def again(self, renamed: dict[bytes, bytes]) -> Iterator[Span]:
        expected = self._expected
        entries = (entry for entry in expected.entries() if entry.path in renamed)
        return spans(
            expected, ((e, renamed[e.path], expected.size(e)) for e in entries), scoped=False
        )

    def _items(self) -> Iterator[Item]:
        staged = self._expected.receipt.staged
        found = items(self._expected, self._wanted)
        if not staged:
            return found
        return ((entry, path, NOT_ASKED if path in staged else size) for entry, path, size in found)
