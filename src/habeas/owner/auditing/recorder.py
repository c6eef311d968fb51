"""Writing down what an audit learns of one location, as it goes."""

import os
import time
from collections.abc import Iterator, Mapping
from itertools import groupby

from habeas.entries import after, with_implied
from habeas.errors import HabeasError
from habeas.owner import places
from habeas.owner.auditing.spans import Span
from habeas.owner.checkpoints import Checkpoints
from habeas.owner.results import LocationResult, Range
from habeas.receipts.coverage import END, Coverage, Position, State
from habeas.receipts.history import History, Record, Run
from habeas.receipts.vault import Vault
from habeas.transport.location import Location
from habeas.wire.messages import NOT_ASKED

# By an entry's index in its span: what is wrong, and where in the file; None if all over.
Harms = Mapping[int, list[tuple[State, Range | None]]]


class Recorder:
    """An audit goes on when nothing can be written; `failure` then says why."""

    def __init__(self, vault: Vault, location: Location, host: int, *, enabled: bool = True):
        self.began = time.time_ns()
        self.failure: str | None = None
        self._enabled = enabled
        self.marks_proofs = True
        self._vault, self._key = vault, places.key(location)
        self._given, self._host = os.fsencode(location.given), host
        self._pending: list[tuple[Position, Position, State]] = []
        self._checkpoints = Checkpoints(first=0.25, longest=4.0)

    def discard(self) -> None:
        """Save nothing of this audit."""
        self._enabled = False

    def earlier(self) -> Record:
        with self._vault.mutex:
            record = History(self._vault).find(self._key)
        return record if record and record.host == self._host else Record(self._given, self._host)

    def coverage(self) -> Coverage:
        """As it is now, whether or not this audit could save its part."""
        coverage = self.earlier().coverage
        for mark in self._pending:
            coverage.set(*mark, self.began)
        return coverage

    def add(self, span: Span, harms: Harms) -> None:
        """All of the span that has no harm is proven. Both are saved together, or neither."""
        marks: list[tuple[Position, Position, State]] = []
        if self.marks_proofs:
            marks += [
                (_start(span, first), _end(span, last), "proven") for first, last in _runs(span)
            ]
        for index in sorted(harms):
            path = span.entries[index].path
            for state, where in harms[index]:
                start = (path, where[0]) if where else _start(span, index)
                inside = where and where[1] < span.sizes[index]
                marks.append(
                    (start, (path, where[1]) if where and inside else _end(span, index), state)
                )
        self._pending += marks

    def save_if_due(self) -> None:
        if self._pending and self._checkpoints.due:
            self.save()
            self._checkpoints.passed()

    def save(self, result: LocationResult | None = None, *, reached: bool = True) -> None:
        if self.failure or not self._enabled or not (self._pending or result):
            return
        vault, blank = self._vault, Record(self._given, self._host)
        with vault.mutex:
            try:
                with History(vault).changing(self._key, blank) as record:
                    if record.host != self._host:
                        record.host, record.marks = self._host, []
                    coverage = record.coverage
                    for mark in self._pending:
                        coverage.set(*mark, self.began)
                    if result:
                        record.runs.append(Run(self.began, result.verdict, result.bytes_proven))
                        since = record.unreachable_since or self.began
                        record.unreachable_since = None if reached else since
                vault.commit()
                self._pending = []
            except BaseException as error:
                vault.rollback()
                if not isinstance(error, HabeasError):
                    raise
                self.failure = f"this audit recorded nothing more: {error}"


def _runs(span: Span) -> Iterator[tuple[int, int]]:
    """First and last index of each row of entries that are neighbours, and were all asked for."""
    if span.scope is None:  # its entries may come from anywhere
        yield from ((i, i) for i, size in enumerate(span.sizes) if size != NOT_ASKED)
        return
    pairs = zip(span.sizes, with_implied(span.entries), strict=True)
    asked = [size != NOT_ASKED or implied for size, (_, implied) in pairs]
    at = 0
    for is_asked, row in groupby(asked):
        first, at = at, at + len(list(row))
        if is_asked and max(span.sizes[first:at]) != NOT_ASKED:  # folders alone are no news
            yield first, at - 1


def _start(span: Span, index: int) -> Position:
    return span.entries[index].path, 0 if index else span.offset


def _end(span: Span, index: int) -> Position:
    """Up to the next thing that can be asked for, so that neighbouring stretches touch."""
    path = span.entries[index].path
    if index == len(span.entries) - 1 and span.limit is not None and span.limit < span.sizes[index]:
        return path, span.limit
    for entry, implied in with_implied(span.holding.receipt.pages.entries(after(path))):
        if not implied:
            return entry.path, 0
    return END
