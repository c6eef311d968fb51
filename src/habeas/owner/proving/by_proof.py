"""Checking spans at a location that has a prover."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import replace

from habeas.entries import Entry
from habeas.errors import HostError
from habeas.owner.proving.challenge import Answer, Challenge, OnAdvance, OnExtras, send
from habeas.owner.proving.checker import Checked
from habeas.owner.proving.lanes import Lanes
from habeas.owner.proving.spans import Span
from habeas.owner.results import Range, merged
from habeas.storage.disks import disk_of
from habeas.transport.channel import Channel, Ticket
from habeas.transport.connect import Reach
from habeas.transport.location import Location
from habeas.wire.messages import Differs, Done, Roll

LOCATE_BUDGET = 64 * 1024**2
# However much went on earlier spans, a failed span gets enough to trace one damaged block.
_LEAST_BUDGET = 8 * 1024**2
_GAP_TRIES = 3
AHEAD = 4  # spans under way, to keep the host busy across a slow link


class ByProof:
    """Uses the channel that it is lent, or else one of its own."""

    def __init__(
        self,
        location: Location,
        file: bytes,
        reach: Reach,
        lent: Channel | None,
        budget: int | None = None,
        ahead: int = AHEAD,
        on_wrong: Callable[[Span], None] | None = None,
    ) -> None:
        """`budget` is the traffic that tracing may take. `on_wrong` hears of a span before that."""
        self._on_wrong, self._location = on_wrong, location
        self._lent = lent
        self._channel = self._lent or reach.connect(location, file)
        self._budget: float = LOCATE_BUDGET if budget is None else budget
        if budget is None and location.is_local:
            self._budget = float("inf")
        self._least_budget = min(_LEAST_BUDGET, self._budget)
        self._ahead = ahead
        self._lanes = Lanes(self._channel, location, file, reach)

    @property
    def found(self) -> str:
        return self._channel.welcome().found

    @property
    def files_only(self) -> bool:
        return self._channel.welcome().files_only

    @property
    def traffic(self) -> tuple[int, int]:
        return self._lanes.traffic

    @property
    def identity(self) -> bytes:
        return self._channel.welcome().place

    @property
    def disk(self) -> bytes:
        location = self._location
        return disk_of(location.path) if location.is_local else self._channel.welcome().disk

    def agrees(self, rolls: Iterable[tuple[Roll, int]]) -> Iterator[bool]:
        channel = self._channel
        if channel.lacks("roll"):
            yield from (False for _ in rolls)
            return
        under_way: deque[Ticket] = deque()
        for roll, entries in rolls:
            under_way.append(channel.ask(roll, Ticket(entries=entries)))
            if len(under_way) == self._ahead:
                yield isinstance(channel.answer(under_way.popleft(), Done, Differs), Done)
        for ticket in under_way:
            yield isinstance(channel.answer(ticket, Done, Differs), Done)

    def describe(self, paths: list[bytes]) -> list[Entry | int]:
        from habeas.transport.remote import RemoteStorage

        return RemoteStorage(self._channel).describe(paths)

    def close(self) -> None:
        self._lanes.close()
        if not self._lent:
            self._channel.close()

    def check(
        self,
        spans: Iterable[Span],
        on_extras: OnExtras | None = None,
        on_advance: OnAdvance | None = None,
    ) -> Generator[Checked]:
        under_way: deque[Challenge] = deque()
        for span in spans:
            under_way.append(send(self._lanes.next(), span, None, on_extras, on_advance))
            if len(under_way) == self._ahead:
                yield self._settle(under_way.popleft())
        while under_way:
            yield self._settle(under_way.popleft())

    def _settle(self, challenge: Challenge) -> Checked:
        checked = self._judge(self._lanes.heard(challenge))
        if not checked.gaps_moved or checked.error:
            return checked
        try:  # a file may have changed or gone meanwhile, which is no mark against the others
            again = self._judge(self._again(challenge.span))
        except HostError as error:
            return replace(checked, error=error)
        if not (again.wrong or again.gaps):
            again.wrong, again.transient = True, [(0, challenge.span.blocks)]
        return again

    def _judge(self, challenge: Challenge) -> Checked:
        span = challenge.span
        answer = challenge.answer()
        # A host that picks its gaps for a known point can make the other terms cancel. So a proof
        # with gaps counts only if the host had named just those before it saw the point.
        named: list[Range] = []
        for _ in range(_GAP_TRIES):
            if answer.gaps in ([], named, [(0, span.blocks)]):
                break
            named = answer.gaps
            challenge = self._again(span)
            answer = challenge.answer()
        checked = Checked(span, answer.faults, answer.gaps)
        if answer.gaps not in ([], named, [(0, span.blocks)]):
            checked.doubt()
        elif not answer.passed:
            checked = self._trace(challenge, answer)
        return checked

    def _trace(self, challenge: Challenge, answer: Answer) -> Checked:
        from habeas.owner.proving.tracing import trace

        if self._on_wrong:
            self._on_wrong(challenge.span)
        before = sum(self.traffic)
        checked = trace(self._channel, challenge, answer, max(self._budget, self._least_budget))
        self._budget -= sum(self.traffic) - before
        # A second guess at a block must not pass for having it.
        if checked.transient and not self._is_right_now(checked):
            checked.doubt()
        return checked

    def _is_right_now(self, checked: Checked) -> bool:
        if checked.damaged or checked.unproven or checked.error:
            return False
        try:
            answer = self._again(checked.span).answer()
        except HostError as error:
            checked.error = error
            return False
        return answer.passed and tuple(answer.gaps) == merged(checked.gaps)

    def _again(self, span: Span) -> Challenge:
        return send(self._channel, replace(span, scope=None))
