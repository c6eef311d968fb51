"""Checking spans at a location that has a prover."""

from collections import deque
from collections.abc import Generator, Iterable

from habeas.owner.auditing.challenge import Challenge, OnAdvance, OnExtras, send
from habeas.owner.auditing.checker import Checked
from habeas.owner.auditing.spans import Span
from habeas.owner.auditing.tracing import trace
from habeas.owner.copies import Copy
from habeas.transport.connect import Reach

LOCATE_BUDGET = 64 * 1024**2
# However much went on earlier spans, a failed span gets enough to trace one damaged block.
_LEAST_BUDGET = 8 * 1024**2
AHEAD = 4  # spans under way, to keep the host busy across a slow link


class ByProof:
    """Uses the copy's channel if it has one open."""

    def __init__(
        self, copy: Copy, file: bytes, reach: Reach, budget: int | None = None, ahead: int = AHEAD
    ) -> None:
        """`budget` is the traffic that tracing may take."""
        self._lent = copy.channel
        self._channel = self._lent or reach.connect(copy.location, file)
        self._budget: float = LOCATE_BUDGET if budget is None else budget
        if budget is None and copy.location.is_local:
            self._budget = float("inf")
        self._least_budget = min(_LEAST_BUDGET, self._budget)
        self._ahead = ahead

    @property
    def found(self) -> str:
        return self._channel.welcome().found

    @property
    def files_only(self) -> bool:
        return self._channel.welcome().files_only

    @property
    def traffic(self) -> tuple[int, int]:
        return self._channel.bytes_sent, self._channel.bytes_received

    def close(self) -> None:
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
            under_way.append(send(self._channel, span, None, on_extras, on_advance))
            if len(under_way) == self._ahead:
                yield self._settle(under_way.popleft())
        while under_way:
            yield self._settle(under_way.popleft())

    def _settle(self, challenge: Challenge) -> Checked:
        answer = challenge.answer()
        if answer.passed:
            return Checked(challenge.span, answer.faults, answer.gaps)
        before = sum(self.traffic)
        checked = trace(self._channel, challenge, answer, max(self._budget, self._least_budget))
        self._budget -= sum(self.traffic) - before
        return checked
