"""Bytes to and from an rsync, with its messages taken out. All that it says is bounded."""

import os
import select
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from habeas.errors import HostError
from habeas.text import printable
from habeas.transport.channel import Cancelled
from habeas.transport.connect import Reach
from habeas.transport.location import HOSTS, RSYNC, Location
from habeas.transport.rsync import links

_DATA, _EXIT, _NOT_SENT = 7, 7 + 86, 7 + 102  # the kinds of frame
_ERRORS = (7 + 1, 7 + 3, 7 + 4, 7 + 5, 7 + 8)
_GULP = 256 * 1024
_MOST_UNREAD = 32 * 1024**2
_MOST_LINE = 4096
_LAST_WORDS = 2.0  # seconds; its reason may follow the news that it exits
_KEEP_ALIVE = 5.0  # seconds; a daemon may drop a client that says nothing
EMPTY_FRAME = (_DATA << 24).to_bytes(4, "little")
SFTP_ONLY = (
    "the key or account seems to allow only SFTP. Use one that may run rsync, or audit an sftp:// "
    f"location with a receipt ({HOSTS})"
)


def broken(what: str) -> HostError:
    return HostError(f"it does not answer as rsync does ({what}); check it with rsync itself")


class Stream:
    """Raises HostError for whatever the host does wrong, and once the deadline has passed."""

    def __init__(self, location: Location, path: bytes, options: list[str], reach: Reach) -> None:
        self.bytes_sent = self.bytes_received = 0
        self._errors: deque[bytes] = deque(maxlen=3)  # its last messages
        self.on_error: Callable[[bytes], None] | None = None
        self.on_not_sent: Callable[[int], None] | None = None
        self._timeout, self._cancel = reach.timeout, reach.cancel
        self._link = link = links.start(location, path, options, reach, self._hear_error)
        self._outgoing = bytearray()
        self._frames = bytearray()
        self._data = bytearray()
        self._framed = False
        self._is_ssh = not location.is_local and location.scheme != RSYNC
        self._gone_by = float("inf")
        self._spoke = time.monotonic()
        self.allow(1)
        os.set_blocking(link.source, False)
        os.set_blocking(link.sink, False)

    def close(self) -> None:
        self._link.close()

    def allow(self, timeouts: float) -> None:
        """For all that follows, until the next call. Nothing that the host says adds to it."""
        self._deadline = time.monotonic() + timeouts * self._timeout

    def use_frames(self) -> None:
        """From here on, both ways."""
        self._framed, self._frames, self._data = True, self._data, bytearray()
        self._unframe()

    def send(self, data: bytes) -> None:
        if self._framed:
            self._outgoing += (_DATA << 24 | len(data)).to_bytes(4, "little")
        self._outgoing += data
        while len(self._outgoing) > _GULP:
            self._exchange()

    def take(self, size: int) -> bytes:
        self.wait(lambda: False, size)
        data = bytes(self._data[:size])
        del self._data[:size]
        return data

    def wait(self, is_done: Callable[[], bool], size: int = 1) -> bool:
        """Until there is that much to take, or else `is_done`, which gives False."""
        while len(self._data) < size:
            if is_done():
                return False
            self._exchange()
        return True

    def number(self, size: int = 4) -> int:
        return int.from_bytes(self.take(size), "little", signed=size == 4)

    def line(self) -> bytes:
        line = b""
        while (byte := self.take(1)) != b"\n":
            line += byte
            if len(line) > _MOST_LINE:
                raise broken("a line has no end")
        return line.rstrip(b"\r")

    @property
    def said(self) -> str:
        """The first of its last errors, in brackets: what follows that is only the consequence."""
        lines = [line.decode(errors="replace").strip() for line in list(self._errors)]
        return f" ({printable(lines[0][:300])})" if lines else ""

    def hear_out(self) -> None:
        """Once it has ended, so that all its errors are in."""
        self._link.last_words()

    def _hear_error(self, text: bytes) -> None:
        """Older versions and daemons send errors in frames, the others to standard error."""
        if text.strip():
            self._errors.append(text)
        if self.on_error:
            self.on_error(text)

    def _exchange(self) -> None:
        if self._cancel.is_set():
            raise Cancelled
        now = time.monotonic()
        if now > self._gone_by:
            raise self._gone()
        if now > self._deadline:
            raise HostError("its rsync took too long; try again with a longer --timeout")
        if self._framed and not self._outgoing and now > self._spoke + _KEEP_ALIVE:
            self.send(b"")
        self._write()
        poll = select.poll()
        events = {self._link.sink: select.POLLOUT} if self._outgoing else {}
        events[self._link.source] = events.get(self._link.source, 0) | select.POLLIN
        for descriptor, wanted in events.items():
            poll.register(descriptor, wanted)
        poll.poll(100)
        self._read()

    def _write(self) -> None:
        try:
            sent = os.write(self._link.sink, self._outgoing) if self._outgoing else 0
        except BlockingIOError:
            return
        except OSError:
            self._outgoing.clear()  # the reason is still to be read
            return
        if sent:
            del self._outgoing[:sent]
            self.bytes_sent += sent
            self._spoke = time.monotonic()

    def _read(self) -> None:
        data = b""
        with suppress(ConnectionError, TimeoutError):
            try:
                data = os.read(self._link.source, _GULP)
            except BlockingIOError:
                return
        if not data:
            raise self._gone()
        self.bytes_received += len(data)
        if self._framed:
            self._frames += data
            self._unframe()
        else:
            self._data += data
        if len(self._data) > _MOST_UNREAD:
            raise broken("it talks without listening")

    def _unframe(self) -> None:
        frames = self._frames
        while len(frames) >= 4:
            kind = frames[3]
            end = 4 + int.from_bytes(frames[:3], "little")
            if kind < _DATA:
                raise broken("a frame is of no known kind")
            if len(frames) < end:
                return
            if kind == _DATA:
                self._data += frames[4:end]
            elif kind in _ERRORS:
                self._hear_error(bytes(frames[4 : min(end, 2 * _MOST_LINE)]))
            elif kind == _EXIT and self._gone_by == float("inf"):
                self._outgoing += (_EXIT << 24).to_bytes(4, "little")  # which it waits for
                self._gone_by = min(time.monotonic() + _LAST_WORDS, self._deadline)
            elif kind == _NOT_SENT and end == 8 and self.on_not_sent:
                self.on_not_sent(int.from_bytes(frames[4:end], "little"))
            del frames[:end]

    def _gone(self) -> HostError:
        self.hear_out()
        said = self.said
        if self._framed:
            return HostError(f"its rsync stopped{said}; mend that, and run the command again")
        if self._is_ssh and not (said or self.bytes_received):  # a shell or rsync would say why
            return HostError(f"rsync did not start there; {SFTP_ONLY}")
        return HostError(
            f"rsync did not start there{said}. It must be allowed to receive, though it is sent "
            f"nothing; if it cannot be, {HOSTS}"
        )
