"""Auditing one location against a receipt."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from habeas.entries import Entry
from habeas.errors import HostError
from habeas.owner import places
from habeas.owner.challenge import Answer, Challenge
from habeas.owner.holding import Holding
from habeas.owner.locate import Located, locate
from habeas.owner.observer import Observer
from habeas.owner.recorder import Recorder
from habeas.owner.results import LocationResult, OnFinding, Range
from habeas.owner.schedule import Limits, Schedule, open_findings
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
_NO_LIMITS = Limits()


class Examination:
    def __init__(
        self,
        holding: Holding,
        location: Location,
        observer: Observer,
        found: OnFinding,
        wanted: Callable[[bytes], bool] | None = None,
        locate_budget: float | None = None,
        limits: Limits = _NO_LIMITS,
    ) -> None:
        self.recorder = Recorder(holding.receipt.vault, location, holding.host)
        self._limits = limits
        self._schedule: Schedule | None = None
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
        tally, reached = self._tally, False
        try:
            if error:
                raise HostError(error)
            self._plan()
            self._advance(0)
            self._examine(reach, lent)
            reached = True
        except HostError as failure:
            tally.flush()
            tally.report("unreachable", None, detail=str(failure))
        finally:
            self.recorder.save()  # an interrupted audit keeps its finished spans
        if self._is_partial:
            self._recall_damage()
        result = self._result()
        self.recorder.save(result, reached=reached)
        return result

    @property
    def _is_partial(self) -> bool:
        return self._limits.partial

    def _plan(self) -> None:
        if not self._limits.partial:
            self._total = self._holding.total(self._wanted)
            return
        coverage = self.recorder.coverage()
        self._schedule = Schedule(self._holding, coverage, self._wanted, self._limits)
        self._total = self._schedule.bytes_due()

    def _result(self) -> LocationResult:
        tally, asked = self._tally, self._done if self._schedule else self._total
        return LocationResult(
            location=self.location.given,
            verdict=tally.verdict(asked),
            files_proven=tally.files_proven,
            bytes_proven=tally.bytes_proven,
            bytes_sent=self._traffic[0],
            bytes_received=self._traffic[1],
            bytes_left=self._total - asked,
        )

    def _recall_damage(self) -> None:
        """Damage that this run did not get to is still damage."""
        recorder = self.recorder
        for start, end, mark in recorder.coverage().stretches():
            if mark.is_harm and mark.time != recorder.began:
                for found in open_findings(self._holding, self.location.given, start, end, mark):
                    if self._wanted is None or self._wanted(found.path or b""):
                        self._tally.report(found.kind, found.path, found.ranges, found.detail)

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

    def _examine(self, reach: Reach, lent: Channel | None) -> None:
        with self._channel(reach, lent) as channel:
            self._passes(partial(self._challenge, channel), lambda: channel.welcome().found)

    def _passes(self, check: Callable[[Iterable[Span]], None], found: Callable[[], str]) -> None:
        """All that is asked for, and then what the host has under the other Unicode form."""
        holding, strays, schedule = self._holding, self._tally.strays, self._schedule
        if schedule is None:
            check(spans(holding, self._items(), scoped=True))
        else:
            check(schedule.spans())
            self._tally.flush()
            if strays.missing or (schedule.finished and self._done):  # compare the names alone
                check(spans(holding, items(holding, lambda _: False), scoped=True))
        if found() == "nothing" or not (self._tally.bytes_proven or self._tally.files_proven):
            self._check_kind(found())
        self.renamed = strays.match()
        for path in sorted(strays.missing):
            self._tally.report("missing", path)
        if self.renamed:
            if schedule:
                self._done -= sum(span.size for span in self._again())
            check(self._again())
        self._tally.flush()
        self.finished = not self._is_partial

    def _again(self) -> Iterable[Span]:
        if self._schedule:
            return self._schedule.again(self.renamed)
        holding, renamed = self._holding, self.renamed
        again = (
            (e, renamed[e.path], holding.size(e)) for e in holding.entries() if e.path in renamed
        )
        return spans(holding, again, scoped=False)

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
            if len(under_way) == (2 if self._schedule else _AHEAD):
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
        self._count(challenge.span, answer, located, channel.welcome().found)
        if located.error:
            raise located.error

    def _count(self, span: Span, answer: Answer, located: Located, found: str) -> None:
        if found == "nothing" and not self.recorder.earlier().runs and not self._is_recorded():
            self.recorder.enabled = False  # a mistyped path is not worth remembering
        self.recorder.add(span, self._tally.add(span, answer, located))
        if self._schedule:
            self._schedule.settled(span)
        self._done += span.size
        self._advance(0)

    def _is_recorded(self) -> bool:
        known = places.recorded(self._holding.receipt.head.locations)
        return any(map(self.location.same_as, known))

    def _excused(self, span: Span, answer: Answer) -> Answer:
        """A bucket is not blamed for what it cannot hold."""
        faults = tuple(fault for fault in answer.faults if span.entries[fault.index].is_file)
        if faults != answer.faults and not self.warning:
            self.warning = "holds files only; `habeas get` makes links and empty folders anew"
        return replace(answer, faults=faults)

    def _advance(self, beyond: int) -> None:
        self.recorder.save_if_due()
        self._observer.advanced(self.location.given, self._done + beyond, self._total)

    def _check_kind(self, found: str) -> None:
        sealed = "file" if self._holding.receipt.head.file else "folder"
        if found == "nothing":
            self.warning = "does not exist; check the path, and that its disk is mounted"
        elif found not in (sealed, "other"):
            self.warning = f"is a {found}, but a {sealed} was sealed; name the copy itself"
