"""Serving one session over a pair of descriptors."""

import os
import select
import threading
import time
from collections.abc import Iterator
from contextlib import closing

from habeas.host.session import Session, refusal
from habeas.storage.base import Meter
from habeas.storage.pipes import widen
from habeas.wire.framing import BANNER, Malformed, Parser, Undecodable, encode
from habeas.wire.messages import Heartbeat, Request, Response

HEARTBEAT_SECONDS = 1.0
READ_SIZE = 1024**2


def serve(session: Session, source: int, sink: int) -> None:
    """Answer until the client leaves. Raises Malformed if its bytes are not messages."""
    with closing(session), closing(_Speaker(sink)) as speaker:
        for request in _requests(source):
            if isinstance(request, Undecodable):
                speaker.send(unknown_request(request))
                continue
            meter = speaker.begin()
            speaker.finish(session.answer(request, meter, speaker.send))
            if speaker.left:
                return


def unknown_request(error: Undecodable) -> Response:
    return refusal(f"it does not know this request ({error}); update it")


def _requests(source: int) -> Iterator[Request | Undecodable]:
    parser: Parser[Request] = Parser(Request)
    roomy = widen(source)
    while True:
        try:
            request = parser.take()
        except Undecodable as error:
            yield error
            continue
        if request is not None:
            yield request
        elif data := _read(source):
            parser.feed(data)
            # sshd hands over a few KiB at a time. Waking for each costs more than a short nap.
            if roomy and len(data) < READ_SIZE // 2 < parser.lacking:
                time.sleep(0.001)
        elif parser.pending:
            raise Malformed("the input ends in the middle of a message")
        else:
            return


def _read(source: int) -> bytes:
    while True:
        try:
            return os.read(source, READ_SIZE)
        except BlockingIOError:
            select.select([source], [], [])
        except ConnectionError:
            return b""


class _Speaker:
    """Sends whole messages, and heartbeats while a request is open.

    A failed write means that the client has left, and stops the work done for it.
    """

    def __init__(self, sink: int) -> None:
        self._sink = sink
        self._lock = threading.RLock()
        self._meter: Meter | None = None
        self._closed = threading.Event()
        self.left = False
        self._write(BANNER)
        threading.Thread(target=self._beat, daemon=True).start()

    def begin(self) -> Meter:
        self._meter = Meter()
        return self._meter

    def send(self, message: Response) -> None:
        self._write(encode(message))

    def finish(self, answer: Response) -> None:
        with self._lock:
            self._meter = None
            self.send(answer)

    def close(self) -> None:
        with self._lock:
            self._meter = None
        self._closed.set()

    def _beat(self) -> None:
        while not self._closed.wait(HEARTBEAT_SECONDS):
            with self._lock:
                if meter := self._meter:
                    self.send(Heartbeat(meter.bytes_read, meter.entries))

    def _write(self, data: bytes | bytearray) -> None:
        rest = memoryview(data)
        with self._lock:
            while rest and not self.left:
                try:
                    rest = rest[os.write(self._sink, rest) :]
                except BlockingIOError:
                    select.select([], [self._sink], [])
                except OSError:
                    self.left = True
            if self.left and self._meter:
                self._meter.stop()
