"""Checking spans at a location that has no prover: fetch blocks, and compare their tags."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from typing import NamedTuple

from habeas.entries import Entry
from habeas.field import ELEMENT
from habeas.host.faults import fault, name_faults
from habeas.owner.expected import Expected
from habeas.owner.proving.challenge import OnAdvance, OnExtras
from habeas.owner.proving.checker import Checked
from habeas.owner.proving.spans import Span
from habeas.owner.results import Range, merged
from habeas.schemes.proofs import blocks_in
from habeas.storage.base import Extent, Meter, Reading
from habeas.storage.by_reading import Withheld, each
from habeas.storage.walk import Walker
from habeas.storage.workers import in_order, slices
from habeas.transport.channel import Cancelled
from habeas.transport.connect import Reach
from habeas.transport.download import store_at
from habeas.transport.location import Location
from habeas.wire.messages import NOT_ASKED, Fault, Roll


class _Portion(NamedTuple):
    span: Span
    extents: list[Extent]
    first: int  # its first block's number in the span
    tags: bytes
    last: bool  # of its span


@dataclass
class _Outcome:
    """Runs of blocks in a span. Those in none of them matched their tags."""

    damaged: list[Range] = field(default_factory=list)
    transient: list[Range] = field(default_factory=list)
    gaps: list[Range] = field(default_factory=list)
    withheld: list[tuple[bytes, Range, str]] = field(default_factory=list)
    failures: list[tuple[bytes, int, int]] = field(default_factory=list)


class ByDownload:
    def __init__(self, expected: Expected, location: Location, reach: Reach) -> None:
        self._expected, self._reach = expected, reach
        self._meter = Meter()
        self._pace = Meter()
        self._pace.be_kind(False, reach.read_rate or 0)
        self.store = store_at(reach.store_url(location), expected.receipt.head.file, reach.timeout)
        self._walker = Walker(self.store, notes=False)

    @property
    def found(self) -> str:
        return self.store.found

    @property
    def files_only(self) -> bool:
        return self.store.files_only

    @property
    def traffic(self) -> tuple[int, int]:
        return 0, self.store.downloaded

    @property
    def identity(self) -> bytes:
        return b""

    @property
    def disk(self) -> bytes:
        return b""

    def agrees(self, rolls: Iterable[tuple[Roll, int]]) -> Iterator[bool]:
        return (False for _ in rolls)  # a store can only list them

    def describe(self, paths: list[bytes]) -> list[Entry | int]:
        return self.store.describe(paths)

    def close(self) -> None:
        self.store.close()

    def unseen(self, span: Span, on_extras: OnExtras) -> set[bytes]:
        """Compares the store's listing with the span's, and returns the paths that it lacks."""
        if span.scope is None:
            return set()
        unseen = {path for path, _ in span.names}
        for path, _ in self._walker.between(span.scope.start, span.scope.end):
            if path in unseen:
                unseen.remove(path)
            else:
                on_extras([path])
        return unseen

    def check(
        self, spans: Iterable[Span], on_extras: OnExtras, on_advance: OnAdvance
    ) -> Generator[Checked]:
        def portions() -> Iterator[_Portion]:
            for span in spans:
                self.unseen(span, on_extras)
                yield from self._portions(span)

        jobs = self._reach.jobs or self.store.jobs
        outcomes, under_way = [], 0
        with closing(in_order(self._check, portions(), jobs, self._meter, 2)) as results:
            for portion, outcome in results:
                outcomes.append(outcome)
                size = sum(extent[3] for extent in portion.extents)
                under_way += size
                self._pace.cells[0] += size
                self._pace.pace()
                on_advance(under_way)
                if portion.last:
                    yield self._conclude(portion.span, outcomes)
                    outcomes, under_way = [], 0

    def _portions(self, span: Span) -> Iterator[_Portion]:
        block_size, first = self._expected.block_size, 0
        extents = [
            (span.names[i][0], span.sizes[i], 0 if i else span.offset, span.lengths[i], 0)
            for i, entry in enumerate(span.entries)
            if entry.is_file and span.sizes[i] != NOT_ASKED
        ]
        cut = list(slices(extents, block_size, self.store.portion)) or [[]]
        for some in cut:
            end = first + sum(blocks_in(extent[3], block_size) for extent in some)
            yield _Portion(
                span, some, first, span.tags[first * ELEMENT : end * ELEMENT], some is cut[-1]
            )
            first = end

    def _check(self, portion: _Portion) -> _Outcome:
        if self._reach.cancel.is_set():
            raise Cancelled
        outcome = _Outcome()
        for first, end in merged(self._compare(portion, outcome)):
            # No block is called damaged on one reading.
            tags = portion.tags[(first - portion.first) * ELEMENT : (end - portion.first) * ELEMENT]
            span = portion.span
            extents = [
                (span.names[index][0], span.sizes[index], start, stop - start, 0)
                for index, start, stop in span.parts(first, end)
            ]
            again = _Portion(span, extents, first, tags, False)
            outcome.damaged += self._compare(again, outcome, outcome.transient)
        return outcome

    def _compare(
        self, portion: _Portion, outcome: _Outcome, right: list[Range] | None = None
    ) -> list[Range]:
        """The blocks that were read and are wrong. Those not read are noted in `outcome`."""
        _, extents, first, tags, _ = portion
        block_size = self._expected.block_size
        try:
            reading = self._tags(extents)
        except Withheld as error:
            if len(extents) == 1:
                run = (first, first + len(tags) // ELEMENT)
                outcome.withheld.append((extents[0][0], run, str(error)))
                return []
            wrong, at = [], 0
            for extent in extents:  # one archived object must not hide the state of the others
                start = at
                at += blocks_in(extent[3], block_size)
                own = tags[start * ELEMENT : at * ELEMENT]
                one = portion._replace(extents=[extent], first=first + start, tags=own)
                wrong += self._compare(one, outcome, right)
            return wrong
        outcome.failures += [(extents[i][0], code, size) for i, code, size in reading.failures]
        found = bytes(reading.value)
        wrong = []
        for i in range(len(tags) // ELEMENT):
            run = (first + i, first + i + 1)
            tag = slice(i * ELEMENT, (i + 1) * ELEMENT)
            if reading.gaps[i]:
                outcome.gaps.append(run)
            elif found[tag] != tags[tag]:
                wrong.append(run)
            elif right is not None:
                right.append(run)
        return wrong

    def _tags(self, extents: list[Extent]) -> Reading:
        receipt, block_size = self._expected.receipt, self._expected.block_size
        if not receipt.is_public:
            return self.store.tags(extents, block_size, self._meter, receipt.head.secret)
        reading = self.store.read(extents, block_size, self._meter)
        tags = b"".join(map(receipt.tags_of, each(extents, reading)))
        return reading._replace(value=tags or bytes(ELEMENT * len(reading.gaps)))

    def _conclude(self, span: Span, outcomes: list[_Outcome]) -> Checked:
        index_of = {name[0]: i for i, name in enumerate(span.names)}
        others = [i for i, e in enumerate(span.entries) if not e.is_file and span.sizes[i] >= 0]
        faults: dict[int, Fault] = name_faults(self.store, span.names, others)
        checked = Checked(span)
        for outcome in outcomes:
            checked.damaged += outcome.damaged
            checked.transient += outcome.transient
            checked.gaps += outcome.gaps
            for path, code, size in outcome.failures:
                faults.setdefault(index_of[path], fault(index_of[path], code, size))
            for path, run, why in outcome.withheld:
                checked.withheld[index_of[path]] = why
                if run[0] < run[1]:
                    checked.unproven.append(run)
        checked.faults = tuple(faults.values())
        return checked
