"""One run of ssh, over which many threads have requests under way."""

import os
import select
import subprocess
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from queue import Empty, SimpleQueue

from habeas.errors import HostError
from habeas.storage.pipes import widen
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
from habeas.text import printable, show

_KEPT_ERRORS = 4096

Ticket = SimpleQueue[Packet | None]  # None if the connection has ended


class Lost(HostError):
    """Another connection may do better."""


class Connection:
    def __init__(self, command: Sequence[str], timeout: float) -> None:
        pipe = subprocess.PIPE
        try:
            self._ssh = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe)
        except OSError as error:
            raise HostError(
                f"cannot run {show(command[0])} ({error.strerror}); "
                "install an SSH client, or name one with --ssh or HABEAS_SSH"
            ) from None
        assert self._ssh.stdin and self._ssh.stdout
        self._sink = self._ssh.stdin
        os.set_blocking(self._sink.fileno(), False)
        widen(self._sink.fileno())
        widen(self._ssh.stdout.fileno())
        self.failure: HostError | None = None
        self.extensions: set[bytes] = set()
        self._timeout, self._moved, self._errors = timeout, 0.0, b""
        self._numbers = count()
        # The greeting has its version where other answers have their request's number.
        self._open: dict[int, Ticket] = {VERSION: (greeting := Ticket())}
        self._sending = threading.Lock()
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()
        threading.Thread(target=self._receive, daemon=True).start()
        try:
            self._greet(greeting)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._fail(HostError("the connection was closed"))
        with self._sending:
            self._sink.close()
        self._ssh.terminate()
        try:
            self._ssh.wait(2)
        except subprocess.TimeoutExpired:
            self._ssh.kill()
            self._ssh.wait()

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
        rest, began = memoryview(packet), time.monotonic()
        with self._sending:
            while rest and not self.failure:
                try:
                    rest = rest[os.write(self._sink.fileno(), rest) :]
                except BlockingIOError:
                    room = select.poll()
                    room.register(self._sink, select.POLLOUT)
                    room.poll(1000 * min(self._left(began), 0.2))
                except OSError:
                    self._fail(_lost())
        if self.failure:
            raise self.failure

    def _left(self, began: float) -> float:
        """Ends the connection if no time is left."""
        left = max(began, self._moved) + self._timeout - time.monotonic()
        if left <= 0:
            self._fail(too_slow(self._timeout))
        return min(max(left, 0), 3600)

    def _receive(self) -> None:
        assert self._ssh.stdout
        try:
            with self._ssh.stdout as source:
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

    def _listen(self) -> None:
        assert self._ssh.stderr
        with self._ssh.stderr as errors:
            while data := os.read(errors.fileno(), _KEPT_ERRORS):
                self._errors = (self._errors + data)[-_KEPT_ERRORS:]

    def _refusal(self) -> HostError:
        self._listener.join(2)
        lines = [line.strip() for line in self._errors.decode(errors="replace").splitlines()]
        lines = [line for line in lines if line]
        if "Host key verification failed." in lines:
            return HostError(
                "its host key is not the one in known_hosts; check it, and log in once with sftp"
            )
        said = f" ({printable(lines[-1][:300])})" if lines else ""
        return HostError(f"cannot connect{said}; check that `sftp` can log in there")


def _lost() -> Lost:
    return Lost("the connection broke; run the command again")
