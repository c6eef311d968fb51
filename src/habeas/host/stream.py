"""Serving one session over a pair of descriptors."""

import os
import select
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial

from habeas.host.session import Session, refusal
from habeas.storage.base import Meter
from habeas.storage.pipes import widen
from habeas.wire.framing import BANNER, Malformed, Parser, Undecodable, encode
from habeas.wire.messages import Heartbeat, Prove, Request, Response

HEARTBEAT_SECONDS = 1.0
READ_SIZE = 1024**2
_PROOFS_AT_ONCE = 4


def serve(session: Session, source: int, sink: int) -> None:
    """Answer until the client leaves. Raises Malformed if its bytes are not messages."""
    with (
        closing(session),
        closing(_Speaker(sink)) as speaker,
        closing(_Overlap(session, speaker)) as overlap,
    ):
        for request in _requests(source):
            if isinstance(request, Prove) and session.overlaps and not request.rate:
                overlap.start(request)
            elif isinstance(request, Undecodable):
                overlap.wait()
                speaker.send(unknown_request(request))
            else:
                overlap.wait()
                speaker.finish(session.answer(request, speaker.begin(), speaker.send))
            if speaker.left:
                return
        overlap.wait()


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
    """Sends whole messages, and heartbeats for the oldest request that is open.

    A failed write means that the client has left, and stops the work done for it.
    """

    def __init__(self, sink: int) -> None:
        self._sink = sink
        self._lock = threading.RLock()
        self._meters: deque[Meter] = deque()
        self._closed = threading.Event()
        self.left = False
        self._write(BANNER)
        threading.Thread(target=self._beat, daemon=True).start()

    def begin(self) -> Meter:
        with self._lock:
            self._meters.append(meter := Meter())
        return meter

    def stop(self) -> None:
        with self._lock:
            for meter in self._meters:
                meter.stop()

    def send(self, message: Response) -> None:
        self._write(encode(message))

    def finish(self, answer: Response) -> None:
        with self._lock:
            self._meters.popleft()
            self.send(answer)

    def close(self) -> None:
        with self._lock:
            self._meters.clear()
        self._closed.set()

    def _beat(self) -> None:
        while not self._closed.wait(HEARTBEAT_SECONDS):
            with self._lock:
                if self._meters:
                    self.send(Heartbeat(self._meters[0].bytes_read, self._meters[0].entries))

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
            if self.left:
                self.stop()


class _Overlap:
    """Works on the proofs that were asked for ahead, and still answers them in order."""

    def __init__(self, session: Session, speaker: _Speaker) -> None:
        self._session, self._speaker = session, speaker
        self._threads: deque[threading.Thread] = deque()

    def start(self, request: Prove) -> None:
        self.wait(_PROOFS_AT_ONCE - 1)
        before = self._threads[-1] if self._threads else None
        arguments = (request, self._speaker.begin(), before)
        self._threads.append(threading.Thread(target=self._answer, args=arguments, daemon=True))
        self._threads[-1].start()

    def wait(self, left: int = 0) -> None:
        while len(self._threads) > left:
            self._threads[0].join()
            self._threads.popleft()

    def close(self) -> None:
        self._speaker.stop()
        self.wait()

    def _answer(self, request: Prove, meter: Meter, before: threading.Thread | None) -> None:
        def in_turn(say: Callable[[Response], None], message: Response) -> None:
            if before:
                before.join()
            say(message)

        answer: Response = refusal("it failed; see its log")
        try:
            answer = self._session.answer(request, meter, partial(in_turn, self._speaker.send))
        finally:
            in_turn(self._speaker.finish, answer)
