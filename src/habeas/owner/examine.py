"""Auditing one location against a receipt."""

import math
from collections import deque
from collections.abc import Callable, Iterable

from habeas.errors import HostError
from habeas.owner.challenge import Challenge
from habeas.owner.holding import Holding
from habeas.owner.locate import Located, locate
from habeas.owner.observer import Observer
from habeas.owner.results import LocationResult
from habeas.owner.spans import Span, items, spans
from habeas.owner.tally import Tally
from habeas.transport.channel import Channel
from habeas.transport.connect import Reach
from habeas.transport.location import Location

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
        wanted: Callable[[bytes], bool] | None = None,
        locate_budget: float | None = None,
    ) -> None:
        self.location = location
        self.warning: str | None = None
        self._holding = holding
        self._observer = observer
        self._wanted = wanted
        self._tally = Tally(location.given, observer.found, wanted)
        if locate_budget is None:
            locate_budget = math.inf if location.is_local else LOCATE_BUDGET
        self._budget = locate_budget
        self._least_budget = min(_LEAST_BUDGET, locate_budget)
        self._done = self._total = 0

    def run(self, reach: Reach) -> LocationResult:
        tally, channel = self._tally, None
        try:
            channel = reach.connect(self.location, self._holding.receipt.head.file)
            self._total = self._holding.total(self._wanted)
            self._advance(0)
            self._examine(channel)
        except HostError as error:
            tally.flush()
            tally.report("unreachable", None, detail=str(error))
        finally:
            if channel:
                channel.close()
        return LocationResult(
            location=self.location.given,
            verdict=tally.verdict(self._total),
            files_proven=tally.files_proven,
            bytes_proven=tally.bytes_proven,
            bytes_sent=channel.bytes_sent if channel else 0,
            bytes_received=channel.bytes_received if channel else 0,
        )

    def _examine(self, channel: Channel) -> None:
        holding, strays = self._holding, self._tally.strays
        self._challenge(channel, spans(holding, items(holding, self._wanted), scoped=True))
        self._check_kind(channel.welcome().found)
        renamed = strays.match()
        for path in sorted(strays.missing):
            self._tally.report("missing", path)
        if renamed:
            again = (
                (entry, renamed[entry.path], holding.size(entry))
                for entry in holding.entries()
                if entry.path in renamed
            )
            self._challenge(channel, spans(holding, again, scoped=False))

    def _challenge(self, channel: Channel, all_spans: Iterable[Span]) -> None:
        under_way: deque[Challenge] = deque()
        for span in all_spans:
            extras = self._tally.strays.add_extras
            under_way.append(Challenge(channel, span, None, extras, self._advance))
            if len(under_way) == _AHEAD:
                self._settle(channel, under_way.popleft())
        while under_way:
            self._settle(channel, under_way.popleft())

    def _settle(self, channel: Channel, challenge: Challenge) -> None:
        answer, located = challenge.answer(), Located()
        if not answer.passed:
            before = channel.bytes_sent + channel.bytes_received
            located = locate(channel, challenge, answer, max(self._budget, self._least_budget))
            self._budget -= channel.bytes_sent + channel.bytes_received - before
        self._tally.add(challenge.span, answer, located)
        if located.error:
            raise located.error
        self._done += challenge.span.size
        self._advance(0)

    def _advance(self, beyond: int) -> None:
        self._observer.advanced(self.location.given, self._done + beyond, self._total)

    def _check_kind(self, found: str) -> None:
        sealed = "file" if self._holding.receipt.head.file else "folder"
        if found == "nothing":
            self.warning = "does not exist; check the path, and that its disk is mounted"
        elif found not in (sealed, "other"):
            self.warning = f"is a {found}, but a {sealed} was sealed; name the copy itself"
