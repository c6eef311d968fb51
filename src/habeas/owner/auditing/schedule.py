"""What a partial audit takes, and in which order: known damage, the never proven, the oldest."""

import math
import time
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

from habeas.entries import Entry
from habeas.errors import UsageError
from habeas.owner.expected import Expected
from habeas.owner.proving.spans import MAX_NAMES, Span, blocks_in_a_span
from habeas.owner.proving.stretches import EntryRange, parts
from habeas.owner.results import Wanted
from habeas.receipts.coverage import Coverage, Mark, Position
from habeas.schemes.proofs import blocks_in
from habeas.wire.messages import MAX_ENTRIES

_URGENCY = {"never": 1, "proven": 2}  # known damage is 0
# While later kinds wait, damage gets a third of the time and the never proven the time up to
# three quarters. Otherwise unmended damage, or a busy folder, would starve all the rest.
_SHARES = (1 / 3, 3 / 4, 1)
_FIRST_SPAN = 1024**2
_ENTRY_WEIGHT = 32 * 1024  # opening a file takes about as long as reading this much

_Part = tuple[
    Entry, int, int, bool
]  # a range of it, and whether it follows the last in the receipt


class Limits(NamedTuple):
    """In seconds."""

    max_duration: float | None = None
    max_age: float | None = None
    is_closing: bool = False  # as for a put: they choose only among what was proven before

    @property
    def partial(self) -> bool:
        return (self.max_duration, self.max_age) != (None, None)

    def check(self) -> None:
        if not all(limit is None or limit >= 0 for limit in (self.max_duration, self.max_age)):
            raise UsageError("a duration or an age cannot be negative")


class Schedule:
    def __init__(
        self,
        expected: Expected,
        coverage: Coverage,
        wanted: Wanted,
        limits: Limits,
    ) -> None:
        self.finished = False  # all that was due has been handed out
        self._expected, self._wanted = expected, wanted
        self._duration = math.inf if limits.max_duration is None else limits.max_duration
        self._is_closing = limits.is_closing
        self._began = time.monotonic()
        now = time.time_ns()
        # Handed out, with names that have another Unicode form.
        self._foreign: list[EntryRange] = []
        self._issued = self._settled = 0
        self._leaves_some = False
        self._kinds: list[list[tuple[Position, Position]]] = [[], [], []]

        def age(mark: Mark) -> float:
            """A proof from the future shows a wrong clock, and is not relied on."""
            return (now - mark.time) / 1e9 if mark.time <= now else math.inf

        for start, end, mark in sorted(coverage.stretches(), key=lambda s: -age(s[2])):
            if mark.state != "proven" or age(mark) >= (limits.max_age or 0):
                self._kinds[_URGENCY.get(mark.state, 0)].append((start, end))
            elif not self._leaves_some:
                self._leaves_some = next(parts(expected, start, end), None) is not None

    def bytes_due(self) -> int:
        return sum(high - low for _, low, high, _ in self._parts(chain(*self._kinds)))

    @property
    def takes_all(self) -> bool:
        return self._duration == math.inf and not self._leaves_some

    def settled(self, span: Span) -> None:
        self._settled += _weight(span)

    def spans(self) -> Iterator[Span]:
        """At least one of each kind, so that even the shortest run gets somewhere."""
        queues = [self._spans(self._parts(stretches)) for stretches in self._kinds]
        emptied = set()
        if self._is_closing:
            duration, self._duration = self._duration, math.inf
            yield from map(self._issue, chain(*queues[:2]))
            self._duration, emptied = duration, {0, 1}
        for number, share in [*enumerate(_SHARES), (0, 0), (1, 0), (2, 0)]:
            while number not in emptied and (share or self._has_time(1)):
                if (span := next(queues[number], None)) is None:
                    emptied.add(number)
                    break
                yield self._issue(span)
                if share and not self._has_time(share):
                    break
        self.finished = all(n in emptied or next(queues[n], None) is None for n in range(3))

    def again(self, renamed: dict[bytes, bytes]) -> Iterator[Span]:
        """What was handed out of these files, under the names that the host has for them."""
        for entry, low, high in self._foreign:
            if name := renamed.get(entry.path):
                size = self._expected.size(entry)
                limit = high if high < size else None
                yield Span(self._expected, [entry], [(name, entry.target)], [size], low, limit)

    @property
    def time_is_up(self) -> bool:
        return self._elapsed() >= self._duration

    def _elapsed(self) -> float:
        return max(time.monotonic() - self._began, 1e-6)

    def _issue(self, span: Span) -> Span:
        self._issued += _weight(span)
        for index, entry in enumerate(span.entries):
            if not entry.path.isascii():
                low = 0 if index else span.offset
                self._foreign.append((entry, low, low + span.lengths[index]))
        return span

    def _has_time(self, share: float) -> bool:
        """Counting what is under way at the speed so far."""
        ahead = self._issued / self._settled if self._settled else 1
        return self._elapsed() * ahead < share * self._duration

    def _most(self) -> float:
        """Spans grow while there is time, as each costs a block of traffic, then shrink."""
        if self._duration == math.inf:
            return math.inf
        in_time = self._settled / self._elapsed() * (self._duration - self._elapsed()) / 8
        return max(min(in_time, 2 * self._settled), 1) if self._settled else _FIRST_SPAN

    def _parts(self, stretches: Iterable[tuple[Position, Position]]) -> Iterator[_Part]:
        staged = self._expected.receipt.staged
        for stretch in stretches:
            follows = False
            for entry, low, high in parts(self._expected, *stretch):
                path = entry.path
                is_taken = path not in staged and (self._wanted is None or self._wanted(path))
                if is_taken:
                    yield entry, low, high, follows
                follows = is_taken

    def _spans(self, all_parts: Iterator[_Part]) -> Iterator[Span]:
        """Only a span's first entry can start late, and only its last can end early."""
        expected, block_size = self._expected, self._expected.block_size
        part = next(all_parts, None)
        while part:
            span = Span(expected, offset=part[1])
            names = 0
            room = self._most()
            blocks = blocks_in_a_span(block_size)
            while part and span.limit is None and blocks and names < MAX_NAMES:
                entry, low, high, follows = part
                if span.entries and (low or room <= 0 or len(span.entries) == MAX_ENTRIES):
                    break
                allowed = (
                    blocks if room == math.inf else min(blocks, blocks_in(int(room), block_size))
                )
                stop = min(high, low + max(allowed, 1) * block_size)
                size = expected.size(entry)
                if follows and span.entries:
                    span.following.add(len(span.entries))
                span.entries.append(entry)
                span.names.append((entry.path, entry.target))
                span.sizes.append(size)
                span.limit = stop if stop < size else None
                names += len(entry.path) + len(entry.target)
                blocks -= blocks_in(stop - low, block_size)
                room -= stop - low + _ENTRY_WEIGHT
                part = (entry, stop, high, False) if stop < high else next(all_parts, None)
            yield span


def _weight(span: Span) -> int:
    return span.size + _ENTRY_WEIGHT * len(span.entries)
