"""Auditing a location that has no prover: fetch blocks, and compare their tags."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, NamedTuple

from habeas.entries import Entry
from habeas.errors import UsageError
from habeas.field import ELEMENT, ZERO
from habeas.host import prover
from habeas.owner.challenge import Answer
from habeas.owner.examine import Examination
from habeas.owner.locate import Located
from habeas.owner.results import LocationResult, Range, merged
from habeas.owner.sample import Sample, parse_amount
from habeas.owner.schedule import Limits
from habeas.owner.spans import Span
from habeas.schemes.proofs import blocks_in
from habeas.storage.base import Extent, Meter
from habeas.storage.derived import Withheld
from habeas.storage.stores.store import Store
from habeas.storage.walk import Walker
from habeas.storage.workers import in_order, slices
from habeas.text import show, show_size
from habeas.transport.channel import Cancelled, Channel
from habeas.transport.connect import Reach
from habeas.transport.download import store_at
from habeas.transport.location import Location
from habeas.wire.messages import NOT_ASKED, Fault


def check_agreed(
    stores: list[Location], size: int, download: bool, sample: str | None, limits: Limits
) -> None:
    """Downloads cost money, so they must be asked for. `size` is what a full audit would fetch."""
    if sample is not None:
        if download or limits.partial:
            raise UsageError("--sample does not go with --download or a time limit; choose one")
        parse_amount(sample)
    elif stores and not download:
        raise UsageError(
            f"no prover runs at {', '.join(show(store.given) for store in stores)}, so a "
            f"full audit would download {show_size(size)}; add --download for that, add "
            "--sample 1% to check a part, or run `habeas serve --root` near the data"
        )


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


class Download(Examination):
    def __init__(self, *arguments: Any, sample: str | None = None) -> None:
        super().__init__(*arguments)
        self._amount = None if sample is None else parse_amount(sample)
        self._sample: Sample | None = None
        self._deferred: dict[bytes, list[int]] = {}  # sampled offsets in files not found so far
        self._meter, self._pace = Meter(), Meter()
        self._withheld = False

    @property
    def _is_partial(self) -> bool:
        return super()._is_partial or self._sample is not None

    def _plan(self) -> None:
        super()._plan()
        size = self._amount * self._total if isinstance(self._amount, Fraction) else self._amount
        if size is not None and size < self._total:
            self._total = max(int(size), 1)
            self._sample = Sample(self._holding, self._wanted, self._total)
            self.recorder.marks_proofs = False  # scattered blocks would only fragment the coverage

    def _examine(self, reach: Reach, lent: Channel | None) -> None:
        self._pace.be_kind(False, reach.read_rate or 0)
        with closing(
            store_at(self.location, self._holding.receipt.head.file, reach.timeout)
        ) as store:
            try:
                self._passes(
                    lambda spans: self._fetch(store, reach, self._surveyed(store, spans)),
                    lambda: store.found,
                )
            finally:
                self._traffic = (0, store.downloaded)
        # What was not looked at must be neither mended nor counted on.
        self.finished = not (self._is_partial or self._withheld)

    def _result(self) -> LocationResult:
        result = super()._result()
        if self._sample is None:
            return result
        verdict = self._tally.verdict(max(self._done, 1))
        return replace(result, verdict=verdict, sample=self._sample.result(self._done))

    def _again(self) -> Iterable[Span]:
        if self._sample is None:
            return super()._again()
        return (
            self._block(entry, name, self._holding.size(entry), offset)
            for path, name in sorted(self.renamed.items())
            if (entry := self._holding.receipt.pages.find(path))
            for offset in self._deferred.get(path, ())
        )

    def _surveyed(self, store: Store, all_spans: Iterable[Span]) -> Iterator[Span]:
        """Compares the listing with each span, and passes on what is to be fetched of it."""
        walker, tally = Walker(store), self._tally
        for span in all_spans:
            if span.scope is None:
                yield span
                continue
            unseen = {path for path, _ in span.names}
            for path, _ in walker.between(span.scope.start, span.scope.end):
                if path in unseen:
                    unseen.remove(path)
                else:
                    tally.strays.add_extras([path])
            if not self._sample:
                yield span
                continue
            # The listing is there anyway, so even a sample misses no file that is gone.
            absent = [
                index
                for index, (entry, size) in enumerate(zip(span.entries, span.sizes, strict=True))
                if entry.path in unseen and entry.is_file and size != NOT_ASKED
            ]
            faults = prover.name_faults(store, span.names, absent)
            for index, fault in faults.items():
                path, gone = span.names[index][0], fault.kind == "missing"
                if not (gone and tally.strays.hold_missing(path)) and (index or not span.offset):
                    tally.report("missing" if gone else "unreadable", path, detail=fault.detail)
            for index, at in self._sample.blocks(span):
                entry = span.entries[index]
                if index not in faults:
                    yield self._block(entry, entry.path, span.sizes[index], at)
                elif entry.path in tally.strays.missing:
                    self._deferred.setdefault(entry.path, []).append(at)

    def _block(self, entry: Entry, name: bytes, size: int, offset: int) -> Span:
        end = min(offset + self._holding.block_size, size)
        return Span(self._holding, [entry], [(name, b"")], [size], offset, end)

    def _fetch(self, store: Store, reach: Reach, all_spans: Iterable[Span]) -> None:
        def check(portion: _Portion) -> _Outcome:
            if reach.cancel.is_set():
                raise Cancelled
            return self._check(store, portion)

        portions = (portion for span in all_spans for portion in self._portions(span, store))
        outcomes, under_way = [], 0
        with closing(
            in_order(check, portions, reach.jobs or store.jobs, self._meter, 2)
        ) as results:
            for portion, outcome in results:
                outcomes.append(outcome)
                size = sum(extent[3] for extent in portion.extents)
                under_way += size
                self._pace.cells[0] += size
                self._pace.pace()
                self._advance(under_way)
                if portion.last:
                    self._conclude(store, portion.span, outcomes)
                    outcomes, under_way = [], 0

    def _portions(self, span: Span, store: Store) -> Iterator[_Portion]:
        block_size, first = self._holding.block_size, 0
        extents = [
            (span.names[i][0], span.sizes[i], 0 if i else span.offset, span.lengths[i], 0)
            for i, entry in enumerate(span.entries)
            if entry.is_file and span.sizes[i] != NOT_ASKED
        ]
        cut = list(slices(extents, block_size, store.portion)) or [[]]
        for some in cut:
            end = first + sum(blocks_in(extent[3], block_size) for extent in some)
            yield _Portion(
                span, some, first, span.tags[first * ELEMENT : end * ELEMENT], some is cut[-1]
            )
            first = end

    def _check(self, store: Store, portion: _Portion) -> _Outcome:
        outcome = _Outcome()
        for first, end in merged(self._compare(store, portion, outcome)):
            # No block is called damaged on one reading.
            tags = portion.tags[(first - portion.first) * ELEMENT : (end - portion.first) * ELEMENT]
            span = portion.span
            extents = [
                (span.names[index][0], span.sizes[index], start, stop - start, 0)
                for index, start, stop in span.parts(first, end)
            ]
            again = _Portion(span, extents, first, tags, False)
            outcome.damaged += self._compare(store, again, outcome, outcome.transient)
        return outcome

    def _compare(
        self, store: Store, portion: _Portion, outcome: _Outcome, right: list[Range] | None = None
    ) -> list[Range]:
        """The blocks that were read and are wrong. Those not read are noted in `outcome`."""
        _, extents, first, tags, _ = portion
        block_size, secret = self._holding.block_size, self._holding.receipt.head.secret
        try:
            reading = store.tags(extents, block_size, self._meter, secret)
        except Withheld as error:
            if len(extents) == 1:
                run = (first, first + len(tags) // ELEMENT)
                outcome.withheld.append((extents[0][0], run, str(error)))
                return []
            wrong, at = [], 0
            for extent in extents:  # one archived object must not hide the state of the others
                start, at = at, at + blocks_in(extent[3], block_size)
                own = tags[start * ELEMENT : at * ELEMENT]
                one = portion._replace(extents=[extent], first=first + start, tags=own)
                wrong += self._compare(store, one, outcome, right)
            return wrong
        outcome.failures += [(extents[i][0], code, size) for i, code, size in reading.failures]
        found, wrong = bytes(reading.value), []
        for i in range(len(tags) // ELEMENT):
            run, tag = (first + i, first + i + 1), slice(i * ELEMENT, (i + 1) * ELEMENT)
            if reading.gaps[i]:
                outcome.gaps.append(run)
            elif found[tag] != tags[tag]:
                wrong.append(run)
            elif right is not None:
                right.append(run)
        return wrong

    def _conclude(self, store: Store, span: Span, outcomes: list[_Outcome]) -> None:
        tally, index_of = self._tally, {name[0]: i for i, name in enumerate(span.names)}
        others = [i for i, e in enumerate(span.entries) if not e.is_file and span.sizes[i] >= 0]
        faults: dict[int, Fault] = prover.name_faults(store, span.names, others)
        located, gaps = Located(), []
        for outcome in outcomes:
            located.damaged += outcome.damaged
            gaps += outcome.gaps
            for path, code, size in outcome.failures:
                faults.setdefault(index_of[path], prover.fault(index_of[path], code, size))
            for path, run, why in outcome.withheld:
                self._withheld, self.warning = True, f"withholds some files: {why}"
                if run[0] < run[1]:
                    located.unproven.append(run)
                else:
                    self.recorder.marks_proofs = False  # it has no block to mark as withheld
                    tally.report("unproven", span.entries[index_of[path]].path)
                    tally.files_proven -= 1  # an empty file has no block to count against it
        answer = Answer(ZERO, gaps, tuple(faults.values()), b"")
        answer = self._excused(span, answer) if store.files_only else answer
        self._count(span, answer, located, store.found)
        for run in merged(run for outcome in outcomes for run in outcome.transient):
            for index, start, end in span.parts(*run):
                detail = "a wrong read was right when repeated"
                tally.report("transient", span.entries[index].path, ((start, end),), detail)
