"""From a span's outcome to marks in a location's coverage."""

from collections.abc import Iterator, Mapping
from itertools import groupby, pairwise

from habeas.entries import after, with_implied
from habeas.owner.findings_log import FindingsLog
from habeas.owner.proving.spans import Span
from habeas.owner.results import Range
from habeas.receipts.coverage import END, Position, State
from habeas.wire.messages import NOT_ASKED

# By an entry's index in its span: what is wrong, and where in the file; None if all over.
Harms = Mapping[int, list[tuple[State, Range | None]]]


def record(log: FindingsLog, span: Span, harms: Harms, *, proofs: bool = True) -> None:
    """All of the span that has no harm is proven. Without `proofs`, only the harm is noted."""
    if proofs:
        record_as(log, span, "proven")
    for index in sorted(harms):
        path = span.entries[index].path
        for state, where in harms[index]:
            start = (path, where[0]) if where else _start(span, index)
            if where and where[1] < span.sizes[index]:
                log.mark(start, (path, where[1]), state)
            else:
                log.mark(start, _end(span, index), state)


def record_as(log: FindingsLog, span: Span, state: State) -> None:
    for first, last in _runs(span):
        log.mark(_start(span, first), _end(span, last), state)


def _runs(span: Span) -> Iterator[tuple[int, int]]:
    """First and last index of each row of entries that are neighbours, and were all asked for."""
    if span.scope is None:  # its entries may come from anywhere
        firsts = [i for i in range(len(span.sizes)) if i not in span.following]
        rows = pairwise([*firsts, len(span.sizes)])
        yield from ((first, end - 1) for first, end in rows if span.sizes[first] != NOT_ASKED)
        return
    asked = [size != NOT_ASKED or _is_implied(span, i) for i, size in enumerate(span.sizes)]
    at = 0
    for is_asked, row in groupby(asked):
        first = at
        at += len(list(row))
        if is_asked and max(span.sizes[first:at]) != NOT_ASKED:  # folders alone are no news
            yield first, at - 1


def _is_implied(span: Span, index: int) -> bool:
    _, implied = next(with_implied(span.entries[index : index + 2]))
    return implied


def _start(span: Span, index: int) -> Position:
    return span.entries[index].path, 0 if index else span.offset


def _end(span: Span, index: int) -> Position:
    """Up to the next thing that can be asked for, so that neighbouring stretches touch."""
    path = span.entries[index].path
    if index == len(span.entries) - 1 and span.limit is not None and span.limit < span.sizes[index]:
        return path, span.limit
    for entry, implied in with_implied(span.expected.receipt.pages.entries(after(path))):
        if not implied:
            return entry.path, 0
    return END
