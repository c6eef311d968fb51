"""Auditing one location against a receipt."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from habeas.entries import Entry
from habeas.errors import HostError
from habeas.owner.challenge import Answer, Challenge
from habeas.owner.holding import Holding
from habeas.owner.locate import Located, locate
from habeas.owner.observer import Observer
from habeas.owner.results import LocationResult, OnFinding, Range
from habeas.owner.spans import Item, Span, items, spans
from habeas.owner.tally import Tally
from habeas.transport.channel import Channel
from habeas.transport.connect import Reach
from habeas.transport.location import Location
from habeas.wire.messages import NOT_ASKED

LOCATE_BUDGET = 64 * 1024**2
# However much went on earlier spans, a failed span gets enough to trace one damaged block.
_LEAST_BUDGET = 8 * 1024**2
_AHEAD = 4  # spans under way, to keep the host busy across a slow link


class Examination:
    def __init__(
        self,
        holding: Holding,
        location: Location,
        observer: Observer,
        found: OnFinding,
        wanted: Callable[[bytes], bool] | None = None,
        locate_budget: float | None = None,
    ) -> None:
        self.location = location
        self.warning: str | None = None
        self.finished = False  # all that is not proven has a finding
        self.renamed: dict[bytes, bytes] = {}  # the host's path, where it is not the sealed one
        self._holding = holding
        self._observer = observer
        self._wanted = wanted
        self._tally = Tally(location.given, found, wanted)
        if locate_budget is None:
            locate_budget = math.inf if location.is_local else LOCATE_BUDGET
        self._budget = locate_budget
        self._least_budget = min(_LEAST_BUDGET, locate_budget)
        self._done = self._total = 0
        self._traffic = (0, 0)

    def run(self, reach: Reach, lent: Channel | None, error: str | None) -> LocationResult:
        """`error` is why the host is already known to be out of reach."""
        tally = self._tally
        try:
            if error:
                raise HostError(error)
            with self._channel(reach, lent) as channel:
                self._total = self._holding.total(self._wanted)
                self._advance(0)
                self._examine(channel)
            self.finished = True
        except HostError as failure:
            tally.flush()
            tally.report("unreachable", None, detail=str(failure))
        return LocationResult(
            location=self.location.given,
            verdict=tally.verdict(self._total),
            files_proven=tally.files_proven,
            bytes_proven=tally.bytes_proven,
            bytes_sent=self._traffic[0],
            bytes_received=self._traffic[1],
        )

    def probe(
        self, reach: Reach, lent: Channel | None, entry: Entry, name: bytes, size: int
    ) -> list[Range]:
        """The bad ranges of a file that has the wrong size. Never none: its end must be set."""
        holding = self._holding
        sealed, block_size = holding.size(entry), holding.block_size
        shared = min(size, sealed - 1) // block_size * block_size
        bad = [(max(shared, 0), sealed)]
        with self._channel(reach, lent) as channel:
            for span in spans(holding, [(entry, name, shared)] * (shared > 0), scoped=False):
                span.sizes, span.limit = [size], span.limit or shared
                answer, located = self._answer(channel, Challenge(channel, span))
                runs = answer.gaps + located.gaps + located.damaged + located.unproven
                bad += [part[1:] for run in runs for part in span.parts(*run)]
        return bad

    @contextmanager
    def _channel(self, reach: Reach, lent: Channel | None) -> Iterator[Channel]:
        channel = lent or reach.connect(self.location, self._holding.receipt.head.file)
        try:
            yield channel
        finally:
            self._traffic = (channel.bytes_sent, channel.bytes_received)
            if not lent:
                channel.close()

    def _examine(self, channel: Channel) -> None:
        holding, strays = self._holding, self._tally.strays
        self._challenge(channel, spans(holding, self._items(), scoped=True))
        if not self._tally.bytes_proven and not self._tally.files_proven:
            self._check_kind(channel.welcome().found)
        self.renamed = strays.match()
        for path in sorted(strays.missing):
            self._tally.report("missing", path)
        if self.renamed:
            again = (
                (entry, self.renamed[entry.path], holding.size(entry))
                for entry in holding.entries()
                if entry.path in self.renamed
            )
            self._challenge(channel, spans(holding, again, scoped=False))

    def _items(self) -> Iterator[Item]:
        """A file that a put was renaming may be in either version, through no fault of the host."""
        staged = self._holding.receipt.staged
        for entry, path, size in items(self._holding, self._wanted):
            if staged and path in staged and size != NOT_ASKED:
                self._tally.report("unproven", path, detail="a put was cut short; run it again")
                size = NOT_ASKED
            yield entry, path, size

    def _challenge(self, channel: Channel, all_spans: Iterable[Span]) -> None:
        under_way: deque[Challenge] = deque()
        for span in all_spans:
            extras = self._tally.strays.add_extras
            under_way.append(Challenge(channel, span, None, extras, self._advance))
            if len(under_way) == _AHEAD:
                self._settle(channel, under_way.popleft())
        while under_way:
            self._settle(channel, under_way.popleft())

    def _answer(self, channel: Channel, challenge: Challenge) -> tuple[Answer, Located]:
        answer, located = challenge.answer(), Located()
        if not answer.passed:
            before = channel.bytes_sent + channel.bytes_received
            located = locate(channel, challenge, answer, max(self._budget, self._least_budget))
            self._budget -= channel.bytes_sent + channel.bytes_received - before
        return answer, located

    def _settle(self, channel: Channel, challenge: Challenge) -> None:
        answer, located = self._answer(channel, challenge)
        if channel.welcome().files_only:
            answer = self._excused(challenge.span, answer)
        self._tally.add(challenge.span, answer, located)
        if located.error:
            raise located.error
        self._done += challenge.span.size
        self._advance(0)

    def _excused(self, span: Span, answer: Answer) -> Answer:
        """A bucket is not blamed for what it cannot hold."""
        faults = tuple(fault for fault in answer.faults if span.entries[fault.index].is_file)
        if faults != answer.faults and not self.warning:
            self.warning = "holds files only; `habeas get` makes links and empty folders anew"
        return replace(answer, faults=faults)

    def _advance(self, beyond: int) -> None:
        self._observer.advanced(self.location.given, self._done + beyond, self._total)

    def _check_kind(self, found: str) -> None:
        sealed = "file" if self._holding.receipt.head.file else "folder"
        if found == "nothing":
            self.warning = "does not exist; check the path, and that its disk is mounted"
        elif found not in (sealed, "other"):
            self.warning = f"is a {found}, but a {sealed} was sealed; name the copy itself"
