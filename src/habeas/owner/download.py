"""Auditing a location that has no prover: fetch blocks, and compare their tags."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

from habeas.entries import Entry
from habeas.errors import HostError, UsageError
from habeas.field import ELEMENT, ZERO
from habeas.host import prover
from habeas.owner.challenge import Answer
from habeas.owner.copies import Copy
from habeas.owner.examine import Examination
from habeas.owner.holding import Holding
from habeas.owner.locate import Located
from habeas.owner.results import LocationResult, Range, merged
from habeas.owner.sample import Sample, parse_amount
from habeas.owner.spans import Span, spans
from habeas.receipts.receipt import Receipt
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
from habeas.wire.messages import NOT_ASKED, Fault


def check_agreed(
    receipt: Receipt,
    hosts: list[Copy],
    wanted: Callable[[bytes], bool] | None,
    download: bool,
    sample: str | None,
) -> None:
    """Downloads cost money, so they must be asked for."""
    if download and sample is not None:
        raise UsageError("--download checks everything and --sample a part; choose one")
    if sample is not None:
        parse_amount(sample)
        return
    stores = [copy for copy in hosts if not copy.location.has_prover]
    if stores and not download:
        size = sum(Holding(receipt, copy.host).total(wanted) for copy in stores)
        raise UsageError(
            f"no prover runs at {', '.join(show(copy.location.given) for copy in stores)}, so a "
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
        self._meter = Meter()
        self._withheld = False

    def run(self, reach: Reach, lent: Channel | None, error: str | None) -> LocationResult:
        holding, tally, downloaded = self._holding, self._tally, 0
        self._total = total = holding.total(self._wanted)
        size = self._amount * total if isinstance(self._amount, Fraction) else self._amount
        if size is not None and size < total:
            self._total = max(int(size), 1)
            self._sample = Sample(holding, self._wanted, self._total)
        try:
            if error:
                raise HostError(error)
            file = holding.receipt.head.file
            with closing(store_at(self.location, file, reach.timeout)) as store:
                try:
                    self._fetch_all(store, reach)
                finally:
                    downloaded = store.downloaded
            # What was not looked at must be neither mended nor counted on.
            self.finished = not (self._sample or self._withheld)
        except HostError as failure:
            tally.flush()
            tally.report("unreachable", None, detail=str(failure))
        return LocationResult(
            location=self.location.given,
            verdict=tally.verdict(max(self._done, 1) if self._sample else total),
            files_proven=tally.files_proven,
            bytes_proven=tally.bytes_proven,
            bytes_sent=0,
            bytes_received=downloaded,
            sample=self._sample.result(self._done) if self._sample else None,
        )

    def _fetch_all(self, store: Store, reach: Reach) -> None:
        holding, strays = self._holding, self._tally.strays
        self._advance(0)
        self._fetch(store, reach, self._surveyed(store, spans(holding, self._items(), scoped=True)))
        if not self._tally.bytes_proven and not self._tally.files_proven:
            self._check_kind(store.found)
        self.renamed = strays.match()
        for path in sorted(strays.missing):
            self._tally.report("missing", path)
        again = [
            (entry, name, holding.size(entry))
            for path, name in sorted(self.renamed.items())
            if (entry := holding.receipt.pages.find(path))
        ]
        if self._sample:
            blocks = ((item, at) for item in again for at in self._deferred.get(item[0].path, ()))
            self._fetch(store, reach, (self._block(*item, at) for item, at in blocks))
        else:
            self._fetch(store, reach, spans(holding, again, scoped=False))
        self._tally.flush()

    def _surveyed(self, store: Store, all_spans: Iterable[Span]) -> Iterator[Span]:
        """Compares the listing with each span, and passes on what is to be fetched of it."""
        walker, tally = Walker(store), self._tally
        for span in all_spans:
            assert span.scope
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
                under_way += sum(extent[3] for extent in portion.extents)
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
                    tally.report("unproven", span.entries[index_of[path]].path)
                    tally.files_proven -= 1  # an empty file has no block to count against it
        answer = Answer(ZERO, gaps, tuple(faults.values()))
        tally.add(span, self._excused(span, answer) if store.files_only else answer, located)
        for run in merged(run for outcome in outcomes for run in outcome.transient):
            for index, start, end in span.parts(*run):
                detail = "a wrong read was right when repeated"
                tally.report("transient", span.entries[index].path, ((start, end),), detail)
        self._done += span.size
        self._advance(0)
