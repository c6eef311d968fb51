"""Speaking to a real server process, message by message."""

import subprocess
from contextlib import contextmanager

from habeas.wire.framing import Parser, encode
from habeas.wire.messages import Extras, Heartbeat, Response
from support.forked import handed_over
from support.run import COMMAND


def frame(body):
    return len(body).to_bytes(4) + body


def encoded(request):
    return request if isinstance(request, bytes) else encode(request)


def talk(requests, *options, program=COMMAND[0]):
    stream = b"".join(map(encoded, requests))
    words = ["serve", "--stdio", *options]
    command = handed_over(*words) if program == COMMAND[0] else [program, *words]
    done = subprocess.run(command, input=stream, capture_output=True)
    assert (done.returncode, done.stderr.decode()) == (0, "")
    parser = Parser(Response, banner=True)
    parser.feed(done.stdout)
    return [message for message in iter(parser.take, None) if not isinstance(message, Heartbeat)]


@contextmanager
def conversation(*command, **options):
    """Gives a function from a request to its extras and its answer."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    parser = Parser(Response, banner=True)

    def ask(request):
        server.stdin.write(encoded(request))
        server.stdin.flush()
        extras = []
        while True:
            while (message := parser.take()) is None:
                data = server.stdout.read1(2**20)
                assert data, f"the prover has left, at {request}"
                parser.feed(data)
            if isinstance(message, Extras):
                extras += message.paths
            elif not isinstance(message, Heartbeat):
                return extras, message

    with subprocess.Popen(command, **pipes, **options) as server:
        ask.pid = server.pid
        yield ask
    assert server.returncode == 0
