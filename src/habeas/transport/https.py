"""A host behind `serve --listen`. Each request's frame is one POST, whose answer streams back."""

import http.client
import os
import re
import select
import socket
import ssl
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain

from habeas.errors import HostError
from habeas.storage.pipes import pipe
from habeas.transport.bearer import name_of, token_for
from habeas.transport.location import Location
from habeas.wire import web
from habeas.wire.framing import BANNER

_CHUNK = 256 * 1024
_FRESH = 2.0  # seconds; a proxy may be closing a connection that was idle for longer
_REFUSALS = {
    401: "the server refused the token; check HABEAS_TOKEN",
    410: "the server has dropped this session; run the command again",
    413: "a proxy refused a request as too large; let it take bodies of 17 MiB",
    503: "the server is busy; try again later",
}


class HttpsLink:
    def __init__(self, location: Location, timeout: float, anonymous: bool = False) -> None:
        """With `anonymous`, the server may be a stranger's, and gets a token only by name."""
        assert location.host
        self._headers = {"Content-Type": web.MEDIA_TYPE}
        if token := token_for(location, anonymous):
            self._headers["Authorization"] = f"Bearer {token}"
        self._http: http.client.HTTPConnection
        if location.scheme == "https":
            port = location.port or 443
            trust = ssl.create_default_context()
            # Python 3.13 would refuse a CA as plain `openssl req -x509` makes it.
            trust.verify_flags &= ~ssl.VERIFY_X509_STRICT
            self._http = http.client.HTTPSConnection(location.host, port, context=trust)
        else:
            self._http = http.client.HTTPConnection(location.host, location.port or 80)
        self._http.timeout = self._timeout = timeout
        self._name = name_of(location)
        self._session = self._obituary = ""
        self._used = 0.0
        self._asking = False
        self._closed = threading.Event()
        self._requests, self.sink = pipe()
        self.source, self._answers = pipe()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def obituary(self, answered: bool) -> str:
        return self._obituary

    def close(self) -> None:
        self._closed.set()
        os.close(self.sink)
        os.close(self.source)
        self._thread.join(0.05)
        if self._asking and (connection := self._http.sock):
            with suppress(OSError):  # the server takes this as the sign to stop working
                socket.socket.shutdown(connection, socket.SHUT_RDWR)
        self._thread.join(1)

    def _run(self) -> None:
        try:
            self._open()
            self._pass_on(BANNER)
            while not self._closed.is_set():
                self._relay()
        except EOFError:
            pass
        except (HostError, OSError, ValueError, http.client.HTTPException) as error:
            self._obituary = _in_words(error, bool(self._session))
            self._http.close()
        finally:
            os.close(self._requests)
            os.close(self._answers)
            with suppress(OSError, http.client.HTTPException):
                if self._session:
                    self._send("DELETE", self._session)
            self._http.close()

    def _open(self) -> None:
        """Waits for a busy server, but not so long that the channel would call it silent."""
        deadline = time.monotonic() + self._timeout / 2
        pause = 0.1
        while True:
            response = self._send("POST", web.SESSIONS)
            name = response.read(256)
            if response.status == 401 and "Authorization" not in self._headers:
                raise HostError(
                    "the server wants a token, and was shown none; if HABEAS_TOKEN is for this "
                    f"server, set HABEAS_TOKEN_HOST={self._name}"
                )
            if response.status != 503 or time.monotonic() + pause > deadline:
                break
            self._http.close()
            if self._closed.wait(pause):
                raise EOFError
            pause = min(2 * pause, 2.0)
        if response.status != 201 or not re.fullmatch(rb"[\w-]{1,128}", name):
            raise _refusal(response.status)
        self._session = f"{web.SESSIONS}/{name.decode()}"

    def _relay(self) -> None:
        waiting = select.poll()
        waiting.register(self._requests, select.POLLIN)
        head, length = b"", 0  # an empty body only keeps the session alive
        if waiting.poll(web.IDLE_SECONDS / 3 * 1000):
            head = b"".join(self._take(4))
            length = int.from_bytes(head)
        self._asking = True
        body = chain([head + b"".join(self._take(min(length, 4096)))], self._take(length - 4096))
        response = self._send("POST", self._session, body, len(head) + length)
        if response.status != 200:
            raise _refusal(response.status)
        while data := response.read1(_CHUNK):
            self._pass_on(data)
        if response.length:
            raise http.client.IncompleteRead(b"")
        response.close()
        self._asking, self._used = False, time.monotonic()

    def _send(
        self, method: str, route: str, body: Iterable[bytes] = (), length: int = 0
    ) -> http.client.HTTPResponse:
        if time.monotonic() - self._used > _FRESH or self._hung_up():
            self._http.close()
        self._http.request(method, route, body, self._headers | {"Content-Length": str(length)})
        response = self._http.getresponse()
        self._used = time.monotonic()
        return response

    def _hung_up(self) -> bool:
        if not self._http.sock:
            return False
        waiting = select.poll()
        waiting.register(self._http.sock, select.POLLIN)
        return bool(waiting.poll(0))

    def _take(self, length: int) -> Iterator[bytes]:
        while length > 0:
            if not (data := os.read(self._requests, min(length, _CHUNK))):
                self._http.close()
                raise EOFError
            length -= len(data)
            yield data

    def _pass_on(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            rest = rest[os.write(self._answers, rest) :]


def _refusal(status: int) -> HostError:
    other = f"the server answered HTTP {status}; check that it runs `habeas serve --listen`"
    return HostError(_REFUSALS.get(status, other))


def _in_words(error: Exception, answered: bool) -> str:
    if isinstance(error, HostError):
        return str(error)
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"its certificate is not trusted ({error.verify_message}); "
            "name its issuer's certificate in SSL_CERT_FILE"
        )
    cause = getattr(error, "reason", None) or getattr(error, "strerror", None)
    cause = cause or type(error).__name__
    if answered:
        return f"the connection broke ({cause}); run the command again"
    return f"cannot connect ({cause}); check the URL, and that `habeas serve --listen` runs there"
