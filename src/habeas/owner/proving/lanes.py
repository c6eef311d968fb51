"""A second session with an HTTPS host that is faster with several proofs under way.

Over HTTPS a session carries one request at a time. Over SSH the host itself reads ahead.
"""

from habeas.errors import HostError
from habeas.owner.proving.challenge import Challenge, send
from habeas.storage.base import OVERLAP
from habeas.transport.channel import Channel
from habeas.transport.connect import Reach
from habeas.transport.location import WEB, Location
from habeas.wire.messages import Differs, Proof


class Lanes:
    def __init__(self, first: Channel, location: Location, file: bytes, reach: Reach) -> None:
        """`first` stays the caller's."""
        self._first = first
        self._location = location
        self._file = file
        self._reach = reach
        self._second: Channel | None = None
        self._may_overlap = location.scheme in WEB and not reach.read_rate
        self._turn = 0

    @property
    def traffic(self) -> tuple[int, int]:
        both = [channel for channel in (self._first, self._second) if channel]
        return sum(c.bytes_sent for c in both), sum(c.bytes_received for c in both)

    def close(self) -> None:
        if self._second:
            self._second.close()

    def next(self) -> Channel:
        self._turn += 1
        if self._turn % 2 or not self._may_overlap or OVERLAP not in self._first.welcome().offers:
            return self._first
        self._second = self._second or self._reach.connect(self._location, self._file)
        return self._second

    def heard(self, challenge: Challenge) -> Challenge:
        """A server may have no place for a second session. Then the first does it all."""
        if challenge.channel is self._second:
            try:
                challenge.channel.answer(challenge.ticket, Proof, Differs)
            except HostError:
                self._may_overlap, advance = False, challenge.ticket.on_progress
                return send(self._first, challenge.span, None, challenge.on_extras, advance)
        return challenge
