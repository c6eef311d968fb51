"""One run of ssh, over which many threads have requests under way."""

import os
import select
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from queue import Empty, SimpleQueue

from habeas.errors import HostError
from habeas.storage.process import Process, no_ssh
from habeas.storage.stores.driver import too_slow
from habeas.storage.stores.sftp.packets import (
    MAX_PACKET,
    VERSION,
    Field,
    Kind,
    Packet,
    not_sftp,
    pack,
)
from habeas.text import printable

Ticket = SimpleQueue[Packet | None]  # None if the connection has ended
_SLOW_TIMEOUTS = 10


class Lost(HostError):
    """Another connection may do better."""


class Connection:
    def __init__(self, command: Sequence[str], timeout: float) -> None:
        try:
            self._ssh = Process(command)
        except OSError as error:
            raise no_ssh(command[0], error) from None
        os.set_blocking(self._ssh.sink, False)
        self._closed = False
        self.failure: HostError | None = None
        self.extensions: set[bytes] = set()
        self._timeout, self._moved = timeout, 0.0
        self._numbers = count()
        # The greeting has its version where other answers have their request's number.
        self._open: dict[int, Ticket] = {VERSION: (greeting := Ticket())}
        self._slow: set[Ticket] = set()
        self._sending = threading.Lock()
        source = os.dup(self._ssh.source)  # the thread's own, which `close` cannot pull away
        threading.Thread(target=self._receive, args=(source,), daemon=True).start()
        try:
            self._greet(greeting)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._fail(HostError("the connection was closed"))
        with self._sending:
            if not self._closed:
                self._closed = True
                self._ssh.close()

    def ask(self, kind: Kind, *fields: Field) -> Ticket:
        number = next(self._numbers) % 2**32
        self._open[number] = ticket = Ticket()
        self._send(pack(kind, number, *fields))
        return ticket

    def answer(self, ticket: Ticket) -> Packet:
        """Requests share the connection, so each waits for as long as any of them gets on."""
        began = time.monotonic()
        while True:
            with suppress(Empty):
                if packet := ticket.get(timeout=0 if self.failure else self._left(began)):
                    return packet
            if self.failure:
                raise self.failure

    def slow_answer(self, ticket: Ticket) -> Packet:
        """The server may be silent for long, and all other requests may wait behind this one."""
        self._slow.add(ticket)
        try:
            return self.answer(ticket)
        finally:
            self._slow.discard(ticket)

    def _greet(self, ticket: Ticket) -> None:
        try:
            self._send(pack(Kind.INIT, VERSION))
            greeting = self.answer(ticket)
        except Lost:
            raise self._refusal() from None
        if greeting.kind != Kind.VERSION:
            raise not_sftp()
        while greeting.has_more:
            self.extensions.add(greeting.string())
            greeting.string()

    def _send(self, packet: bytes) -> None:
        rest = memoryview(packet)
        began = time.monotonic()
        with self._sending:
            while rest and not self.failure:
                try:
                    rest = rest[os.write(self._ssh.sink, rest) :]
                except BlockingIOError:
                    room = select.poll()
                    room.register(self._ssh.sink, select.POLLOUT)
                    room.poll(1000 * min(self._left(began), 0.2))
                except OSError:
                    self._fail(_lost())
        if self.failure:
            raise self.failure

    def _left(self, began: float) -> float:
        """Ends the connection if no time is left."""
        allowed = self._timeout * (_SLOW_TIMEOUTS if self._slow else 1)
        left = max(began, self._moved) + allowed - time.monotonic()
        if left <= 0:
            self._fail(too_slow(allowed))
        return min(max(left, 0), self._timeout, 3600)

    def _receive(self, descriptor: int) -> None:
        try:
            with open(descriptor, "rb") as source:
                while len(head := source.read(4)) == 4:
                    if (length := int.from_bytes(head)) > MAX_PACKET:
                        raise not_sftp()
                    if len(body := source.read(length)) < length:
                        break
                    packet = Packet(body)
                    if (ticket := self._open.pop(packet.number(), None)) is None:
                        raise not_sftp()
                    self._moved = time.monotonic()
                    ticket.put(packet)
        except HostError as error:
            self._fail(error)
        finally:
            self._fail(_lost())

    def _fail(self, error: HostError) -> None:
        self.failure = self.failure or error
        for ticket in list(self._open.values()):
            ticket.put(None)

    def _refusal(self) -> HostError:
        lines = [line.strip() for line in self._ssh.last_words()]
        if "Host key verification failed." in lines:
            return HostError(
                "its host key is not the one in known_hosts; check it, and log in once with sftp"
            )
        said = f" ({printable(lines[-1][:300])})" if lines else ""
        return HostError(f"cannot connect{said}; check that `sftp` can log in there")


def _lost() -> Lost:
    return Lost("the connection broke; run the command again")
