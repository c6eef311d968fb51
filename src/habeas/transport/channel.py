"""The owner's end of a session: requests go out ahead, answers come back in order."""

import os
import select
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from operator import lt
from typing import NamedTuple, Protocol, TypeVar

from msgspec.structs import replace

from habeas.errors import HostError
from habeas.storage.failures import in_words
from habeas.text import printable
from habeas.transport.link import Link
from habeas.transport.patience import Patience
from habeas.wire.framing import MAX_FRAME, Malformed, Parser, encode
from habeas.wire.listing import check_paths
from habeas.wire.messages import (
    VERSION,
    Extras,
    Fingerprint,
    Heartbeat,
    Hello,
    Prove,
    Refusal,
    Request,
    Response,
    Weigh,
    Welcome,
)

MAX_EXTRAS, MAX_EXTRAS_BYTES = 20_000_000, 4 * 1024**3  # in one session
_CHEAP_EXTRAS = 256  # in one request
_TICK = 0.1
_GULP = 512 * 1024
_READ_SIZE = 1024**2

R = TypeVar("R", bound=Response)


class Refused(HostError):
    """The host declined one request. The session goes on."""

    def code_among(self, codes: Iterable[int]) -> int:
        """Or 0. Numbers differ between systems, so the protocol has fixed words for them."""
        return next((code for code in codes if str(self).endswith(in_words(code))), 0)


class Kindness(NamedTuple):
    """How hosts are asked to read."""

    direct: bool = False
    rate: int = 0


class Cancelled(Exception):
    """The owner gave up on the command."""


class Successor(NamedTuple):
    """A link on which a prover has greeted us, with the traffic that it took to get there."""

    link: Link
    heard: bytes
    bytes_sent: int


class Fallback(Protocol):
    def instead(self) -> Successor | None:
        """Called once, if the link ends before the host has greeted us."""

    def greeted(self) -> None: ...


@dataclass
class Ticket:
    """An open request. `size` and `entries` are the most work that it can take."""

    size: int = 0
    entries: int = 0
    on_extras: Callable[[list[bytes]], None] | None = None
    on_progress: Callable[[int], None] | None = None
    quiet_timeouts: int = 0  # how long mere heartbeats may last
    size_done: int = 0
    entries_done: int = 0
    traffic: int = 0
    extras: int = 0
    last_extra: bytes = b""
    first_beat: float = 0
    answer: Response | None = None


class Channel:
    """Raises HostError for whatever the host does wrong. Threads may share it."""

    def __init__(
        self,
        link: Link,
        hello: Hello,
        timeout: float,
        cancel: threading.Event,
        fallback: Fallback | None = None,
    ) -> None:
        self._fallback, self._identifies = fallback, hello.identify
        self._unheard: list[memoryview] = []  # all that was asked before the greeting
        self.bytes_sent = self.bytes_received = 0
        self.kindness = Kindness()
        self.on_place: Callable[[bytes], None] | None = None  # hears where the location is
        self._creates = hello.write and not hello.existing
        self._link = link
        self._cancel = cancel
        self._patience = Patience(timeout)
        self._parser: Parser[Response] = Parser(Response, banner=True)
        self._outgoing: deque[memoryview] = deque()
        self._open: deque[Ticket] = deque()
        self._extras = self._extras_bytes = self._waiting = 0
        self._sending = threading.RLock()
        self._receiving = threading.Lock()
        self._failure: HostError | None = None
        self._buffer = memoryview(bytearray(_READ_SIZE))
        os.set_blocking(link.source, False)
        os.set_blocking(link.sink, False)
        self._hello = self.ask(hello)

    def close(self) -> None:
        self._link.close()

    def welcome(self) -> Welcome:
        welcome = self._await(self._hello, Welcome)
        if not 1 <= welcome.version <= VERSION:
            raise HostError(f"it speaks protocol {welcome.version}; update Habeas on both sides")
        if self.on_place and welcome.place and (self._creates or welcome.found != "nothing"):
            self.on_place(welcome.place)
        return welcome

    def lacks(self, offer: str) -> bool:
        """Only a host that was asked to identify itself says what it offers."""
        return self._identifies and offer not in self.welcome().offers

    def ask(self, request: Request, ticket: Ticket | None = None) -> Ticket:
        ticket = ticket or Ticket()
        if any(self.kindness) and isinstance(request, Prove | Weigh | Fingerprint):
            request = replace(request, **self.kindness._asdict())
        frame = memoryview(encode(request))
        with self._sending:
            if self._fallback:
                self._unheard.append(frame)
            self._outgoing.append(frame)
            self._open.append(ticket)
            self._write()
        return ticket

    def answer(self, ticket: Ticket, *kinds: type[R]) -> R:
        """Wait for the answer, which must be of one of these kinds."""
        self.welcome()
        return self._await(ticket, *kinds)

    def _await(self, ticket: Ticket, *kinds: type[R]) -> R:
        with self._sending:
            if not self._waiting:
                self._patience.renew()  # while no one listened, no time was the host's
            self._waiting += 1
        try:
            while ticket.answer is None:
                with self._receiving:
                    if ticket.answer is None:
                        self._step()
        finally:
            with self._sending:
                self._waiting -= 1
        if isinstance(ticket.answer, Refusal):
            raise Refused(f"the host refused: {printable(ticket.answer.reason)}")
        if not isinstance(ticket.answer, kinds):
            raise broken_protocol(Malformed(f"it answered with {type(ticket.answer).__name__}"))
        return ticket.answer

    def _step(self) -> None:
        if self._failure:
            raise self._failure
        try:
            if (message := self._parser.take()) is None:
                self._exchange()
            else:
                self._deliver(message)
        except (Malformed, HostError) as error:
            self._failure = broken_protocol(error) if isinstance(error, Malformed) else error
            raise self._failure from None

    def _deliver(self, message: Response) -> None:
        if self._fallback:
            self._fallback.greeted()
            self._fallback, self._unheard = None, []
        ticket = self._open[0]
        if isinstance(message, Heartbeat):
            size = max(ticket.size_done, min(message.bytes, ticket.size))
            # An entry may be listed, examined and opened.
            entries = max(
                ticket.entries_done, min(message.entries - ticket.extras, 3 * ticket.entries)
            )
            self._patience.credit(
                read=size - ticket.size_done, entries=entries - ticket.entries_done
            )
            if self.kindness.rate and size > ticket.size_done:  # it was asked to be slow
                self._patience.grant(2 * (size - ticket.size_done) / self.kindness.rate)
            ticket.size_done, ticket.entries_done = size, entries
            if ticket.quiet_timeouts:
                ticket.first_beat = ticket.first_beat or time.monotonic()
                quiet = time.monotonic() - ticket.first_beat
                if quiet < ticket.quiet_timeouts * self._patience.timeout:
                    self._patience.renew()
            if ticket.on_progress:
                ticket.on_progress(size)
        elif isinstance(message, Extras):
            self._take_extras(ticket, message.paths)
        else:
            self._open.popleft().answer = message
            self._patience.renew()

    def _take_extras(self, ticket: Ticket, paths: list[bytes]) -> None:
        self._extras += len(paths)
        self._extras_bytes += sum(map(len, paths))
        too_many = self._extras > MAX_EXTRAS or self._extras_bytes > MAX_EXTRAS_BYTES
        if not ticket.on_extras or too_many:
            raise Malformed("it lists files unasked, or more than the limit")
        check_paths(paths)
        if not all(map(lt, [ticket.last_extra, *paths], paths)):
            raise Malformed("it lists files twice, or out of order")
        began = time.monotonic()
        ticket.on_extras(paths)
        self._patience.grant(time.monotonic() - began)  # that time was not the host's
        # The first few count as entries do, so that a slow disk may have some.
        cheap = min(len(paths), max(_CHEAP_EXTRAS - ticket.extras, 0))
        self._patience.credit(entries=cheap, extras=len(paths))
        ticket.extras, ticket.last_extra = ticket.extras + len(paths), paths[-1]

    def _exchange(self) -> None:
        if self._cancel.is_set():
            raise Cancelled
        if self._patience.left <= 0:
            raise HostError(
                f"the host made too little progress in {self._patience.timeout:g} s; "
                "try again, with a longer --timeout if it is only slow"
            )
        poll = select.poll()
        poll.register(self._link.source, select.POLLIN)
        if self._outgoing:
            poll.register(self._link.sink, select.POLLOUT)
        began = time.monotonic()
        poll.poll(_TICK * 1000)
        if time.monotonic() - began > 20 * _TICK:  # this process was suspended, not the host
            self._patience.renew()
        before = self.bytes_sent + self.bytes_received
        with self._sending:
            self._write()
            backlog = sum(map(len, self._outgoing)) + self._parser.lacking
        self._read()
        # ssh moves a few KiB at a time. Waking for each costs more than letting its pipe fill.
        moved = self.bytes_sent + self.bytes_received - before
        if sys.platform == "linux" and moved < _GULP < backlog - moved:
            time.sleep(0.001)

    def _read(self) -> None:
        try:
            size = os.readv(self._link.source, [self._buffer])
        except BlockingIOError:
            return
        if not size:
            if self._parser.awaits_banner and self._start_again():
                return
            raise HostError(self._link.obituary(not self._parser.awaits_banner))
        self.bytes_received += size
        # A long answer may take its time to arrive, but only as much as one message can fill:
        # a flood of heartbeats must not buy time for ever.
        counted = min(size, MAX_FRAME - self._open[0].traffic)
        self._open[0].traffic += counted
        self._patience.credit(traffic=counted)
        self._parser.feed(self._buffer[:size])

    def _start_again(self) -> bool:
        """No prover has read a request, so all may be sent once more."""
        if not (self._fallback and (successor := self._fallback.instead())):
            return False
        os.set_blocking(successor.link.source, False)
        with self._sending:
            self._link.close()
            self._link, self._outgoing = successor.link, deque(self._unheard)
            self.bytes_sent = successor.bytes_sent
        self._parser = Parser(Response, banner=True)
        self._parser.feed(successor.heard)
        self._patience.renew()
        return True

    def _write(self) -> None:
        while self._outgoing:
            try:
                size = os.write(self._link.sink, self._outgoing[0])
            except BlockingIOError:
                return
            except OSError:
                self._outgoing.clear()  # what the host said before it left is still to be read
                return
            self.bytes_sent += size
            self._patience.credit(traffic=size)
            if rest := self._outgoing.popleft()[size:]:
                self._outgoing.appendleft(rest)


def broken_protocol(error: Malformed) -> HostError:
    return HostError(
        f"the host does not speak the Habeas protocol ({printable(str(error))}); "
        "check that it runs `habeas serve --stdio`"
    )


def require(condition: object) -> None:
    """For what a well-formed answer must also satisfy."""
    if not condition:
        raise broken_protocol(Malformed("its answer does not fit the request"))
