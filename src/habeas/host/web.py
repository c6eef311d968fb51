"""Sessions over HTTP. Frames pass through unread, so any request that a session knows works."""

import asyncio
import hashlib
import hmac
import secrets
import threading
import time
from contextlib import suppress

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import Receive, Scope, Send

from habeas.host.policy import Policy
from habeas.host.session import Session, refusal
from habeas.host.stream import HEARTBEAT_SECONDS, unknown_request
from habeas.storage.base import Meter
from habeas.wire import messages as m
from habeas.wire import web
from habeas.wire.framing import MAX_FRAME, Parser, Undecodable, encode

_ABANDONED = 3600.0  # seconds, after which a quiet session goes even if its place is not needed
_STALLED = 60.0  # seconds that a client may take over one piece of a body, in either direction
_LEAST_RATE = 4096  # bytes a second, below which a request's body uses that time up
_HEADERS = [
    (b"content-type", web.MEDIA_TYPE.encode()),
    (b"cache-control", b"no-store, no-transform"),
    (b"x-accel-buffering", b"no"),  # or nginx would hold heartbeats back
]


class _Client:
    """Has one request at a time, so that a limit on clients is one on work and on memory."""

    def __init__(self, policy: Policy) -> None:
        self.session = Session(policy)
        self.seen = time.monotonic()
        self.busy = self.gone = False
        self.meter = Meter()


class Server:
    """All but the sessions' own work happens on the event loop, and so needs no lock."""

    def __init__(self, policy: Policy, token: str | None, max_clients: int) -> None:
        """Without a token, it serves anyone."""
        self._policy, self._max_clients = policy, max_clients
        self._digest = None if token is None else hashlib.sha256(token.encode()).digest()
        self._clients: dict[str, _Client] = {}
        self.app = Starlette(
            routes=[
                Route(web.HEALTH, self._health),
                Route(web.SESSIONS, self._open, methods=["POST"]),
                Route(web.SESSIONS + "/{name}", self._ask, methods=["POST"]),
                Route(web.SESSIONS + "/{name}", self._close, methods=["DELETE"]),
            ]
        )

    async def _health(self, request: Request) -> Response:
        return PlainTextResponse("ok\n")

    async def _open(self, request: Request) -> Response:
        self._authorize(request)
        for name, client in sorted(self._clients.items(), key=lambda pair: pair[1].seen):
            limit = web.IDLE_SECONDS if len(self._clients) >= self._max_clients else _ABANDONED
            if not client.busy and time.monotonic() - client.seen > limit:
                self._drop(name)
        if len(self._clients) >= self._max_clients:
            raise HTTPException(503, "busy", {"Retry-After": "1"})
        name = secrets.token_urlsafe(24)
        self._clients[name] = _Client(self._policy)
        return PlainTextResponse(name, 201)

    async def _close(self, request: Request) -> Response:
        self._drop(self._find(request)[0])
        return Response(status_code=204)

    async def _ask(self, request: Request) -> Response:
        name, client = self._find(request)
        if client.busy:
            raise HTTPException(409, "the last request is still open")
        client.busy = True
        try:
            frame = await _frame(request)
        except BaseException:
            client.gone = True
            self.release(name)
            raise
        if frame:
            return _Answer(self, name, client, frame)
        self.release(name)
        return Response()

    def release(self, name: str) -> None:
        client = self._clients[name]
        client.busy, client.seen = False, time.monotonic()
        if client.gone:
            self._drop(name)

    def _drop(self, name: str) -> None:
        """A client keeps its place until the work for it has really stopped."""
        client = self._clients[name]
        client.gone = True
        client.meter.stop()
        if not client.busy:
            del self._clients[name]
            threading.Thread(target=client.session.close, daemon=True).start()

    def _find(self, request: Request) -> tuple[str, _Client]:
        self._authorize(request)
        name = request.path_params["name"]
        if name not in self._clients or self._clients[name].gone:
            raise HTTPException(410, "no such session")
        return name, self._clients[name]

    def _authorize(self, request: Request) -> None:
        """Digests are compared, so that not even the token's length shows in the time taken."""
        if self._digest is None:
            return
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        right = hmac.compare_digest(hashlib.sha256(token.encode()).digest(), self._digest)
        if not right or scheme.lower() != "bearer":
            raise HTTPException(401, "wrong token", {"WWW-Authenticate": "Bearer"})


async def _frame(request: Request) -> bytearray:
    too_large = HTTPException(413, "a body is at most one frame", {"Connection": "close"})
    if int(request.headers.get("content-length", 0)) > 4 + MAX_FRAME:
        raise too_large
    body = bytearray()
    pieces = request.stream()
    deadline = time.monotonic() + _STALLED
    try:
        while piece := await asyncio.wait_for(anext(pieces), deadline - time.monotonic()):
            deadline = min(deadline + len(piece) / _LEAST_RATE, time.monotonic() + _STALLED)
            body += piece
            if len(body) > 4 + MAX_FRAME:
                raise too_large
    except (ClientDisconnect, TimeoutError):
        raise HTTPException(408, "the body did not arrive") from None
    if body and int.from_bytes(body[:4]) != len(body) - 4:
        raise HTTPException(400, "a body is exactly one frame")
    return body


class _Answer(Response):
    """Streams heartbeats while a thread works, and stops that thread if the client leaves."""

    def __init__(self, server: Server, name: str, client: _Client, frame: bytearray) -> None:
        self._server = server
        self._name = name
        self._client = client
        self._frame = frame
        self._answered = False
        self._loop = asyncio.get_running_loop()
        self._out: asyncio.Queue[bytes | None] = asyncio.Queue()
        self._room = threading.Semaphore(4)  # so that a slow reader holds the work back

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        client = self._client
        meter = client.meter = Meter()

        def leave() -> None:
            client.gone = True
            meter.stop()

        async def watch() -> None:
            while (await receive())["type"] != "http.disconnect":
                pass
            leave()

        async def say(**message: object) -> None:
            try:
                async with asyncio.timeout(None if client.gone else _STALLED):
                    if not client.gone:
                        await send(message)
            except OSError:
                leave()

        watcher = asyncio.create_task(watch())
        threading.Thread(target=self._work, args=(meter,), daemon=True).start()
        await say(type="http.response.start", status=200, headers=_HEADERS)
        try:
            while (data := await self._next(meter)) is not None:
                await say(type="http.response.body", body=data, more_body=True)
        finally:
            watcher.cancel()
        self._server.release(self._name)
        await say(type="http.response.body")

    async def _next(self, meter: Meter) -> bytes | None:
        try:
            async with asyncio.timeout(HEARTBEAT_SECONDS):
                data = await self._out.get()
        except TimeoutError:
            # None may follow the answer, where it would be taken for the next request's.
            beat = m.Heartbeat(meter.bytes_read, meter.entries)
            return b"" if self._answered else bytes(encode(beat))
        self._room.release()
        return data

    def _work(self, meter: Meter) -> None:
        parser: Parser[m.Request] = Parser(m.Request)
        parser.feed(memoryview(self._frame))
        answer: m.Response = refusal("it failed; see its log")
        try:
            request = parser.take()
            assert request is not None
            answer = self._client.session.answer(request, meter, self._emit)
        except Undecodable as error:
            answer = unknown_request(error)
        finally:
            self._answered = True
            try:
                self._emit(answer)
            finally:
                self._post(None)

    def _emit(self, message: m.Response) -> None:
        self._room.acquire()
        self._post(bytes(encode(message)))

    def _post(self, data: bytes | None) -> None:
        with suppress(RuntimeError):  # the server has shut down
            self._loop.call_soon_threadsafe(self._out.put_nowait, data)
