"""An HTTP proxy in front of a test server, which can spoil what passes."""

import http.client
import threading
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@dataclass
class Reply:
    status: int
    headers: dict
    body: bytes


def error(status, code, message=""):
    body = f"<Error><Code>{code}</Code><Message>{message}</Message></Error>".encode()
    return Reply(status, {"content-length": len(body)}, body)


@contextmanager
def spoiling(port, spoil):
    """`spoil(request, forward)` gives the reply; `forward(without=header)` gets the true one."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def answer(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))

            def forward(without=""):
                headers = {k: v for k, v in self.headers.items() if k not in (without, "Expect")}
                with closing(http.client.HTTPConnection("127.0.0.1", port)) as server:
                    server.request(self.command, self.path, body, headers)
                    got = server.getresponse()
                    heard = {k.lower(): v for k, v in got.getheaders()}
                    heard.pop("transfer-encoding", None)  # the body is passed on whole
                    return Reply(got.status, heard, got.read())

            reply = spoil(self, forward)
            self.send_response_only(reply.status)
            for name, value in (reply.headers | {"connection": "close"}).items():
                self.send_header(name, value)
            with suppress(OSError):
                self.end_headers()
                self.wfile.write(reply.body if self.command != "HEAD" else b"")

        do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = answer
        do_PROPFIND = do_MKCOL = do_MOVE = answer

        def log_message(self, *_):
            pass

    ThreadingHTTPServer.request_queue_size = 64
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as proxy:
        threading.Thread(target=proxy.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield proxy.server_port
        finally:
            proxy.shutdown()
