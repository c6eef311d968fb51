"""Which spans an audit takes: all of them here, a part in `schedule` and `sample`."""

from collections.abc import Iterator
from typing import Protocol

from habeas.owner.auditing.spans import Item, Span, items, spans
from habeas.owner.auditing.tally import Tally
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
    def __init__(self, holding: Holding, wanted: Wanted, tally: Tally) -> None:
        self._holding, self._wanted, self._tally = holding, wanted, tally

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
        """A file that a put was renaming may be in either version, through no fault of the host."""
        staged = self._holding.receipt.staged
        for entry, path, size in items(self._holding, self._wanted):
            if staged and path in staged and size != NOT_ASKED:
                self._tally.report("unproven", path, detail="a put was cut short; run it again")
                size = NOT_ASKED
            yield entry, path, size
