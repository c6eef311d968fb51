"""Speaking to a real server process, message by message."""

import subprocess

from habeas.wire.framing import Parser, encode
from habeas.wire.messages import Heartbeat, Response
from support.run import COMMAND


def frame(body):
    return len(body).to_bytes(4) + body


def talk(requests, *options):
    stream = b"".join(r if isinstance(r, bytes) else encode(r) for r in requests)
    done = subprocess.run(
        [*COMMAND, "serve", "--stdio", *options], input=stream, capture_output=True
    )
    assert (done.returncode, done.stderr) == (0, b"")
    parser = Parser(Response, banner=True)
    parser.feed(done.stdout)
    return [message for message in iter(parser.take, None) if not isinstance(message, Heartbeat)]
