"""From a stretch of a location's coverage to the entries that lie in it."""

from collections.abc import Iterator
from typing import cast

from habeas.entries import Entry, with_implied
from habeas.owner.expected import Outline
from habeas.owner.results import Finding, Kind
from habeas.receipts.coverage import Mark, Position
from habeas.text import show_time

EntryRange = tuple[Entry, int, int]  # with a byte range of the host's piece


def parts(expected: Outline, start: Position, end: Position) -> Iterator[EntryRange]:
    """What lies between two positions, but for folders that their contents speak for."""
    for entry, implied in with_implied(expected.pages.entries(start[0])):
        if (entry.path, 0) >= end:
            return
        if not implied:
            size = expected.size(entry)
            low = start[1] if entry.path == start[0] else 0
            high = min(end[1], size) if entry.path == end[0] else size
            if low < high or low == size == 0:
                yield entry, low, high


def open_findings(
    expected: Outline, location: str, start: Position, end: Position, mark: Mark
) -> Iterator[Finding]:
    """What an earlier audit found in this stretch."""
    kind = cast(Kind, mark.state)
    for entry, low, high in parts(expected, start, end):
        ranges = ((low, high),) if high and kind not in ("missing", "resized") else ()
        detail = f"found {show_time(mark.time)}"
        yield Finding(kind, location, entry.path.rstrip(b"/"), ranges, detail)
