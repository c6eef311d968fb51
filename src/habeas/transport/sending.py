"""Handing the prover to a host that runs the script of `sent_script`."""

import os
import re
import select
import threading
import time
import warnings

from habeas.errors import HostError, Notice
from habeas.text import printable, show, show_size
from habeas.transport import provers
from habeas.transport.channel import Cancelled, Successor
from habeas.transport.ssh import OTHER_WAYS, SshLink
from habeas.wire.framing import BANNER, MAX_GREETING

_MARKER = re.compile(rb"\nhabeas-(send|kept|unknown|nowhere|lacks) ([^\n]*)\n")
_MOST_UPLOADS = 6  # one for each folder that the script tries


def send_prover(link: SshLink, host: str, timeout: float, cancel: threading.Event) -> Successor:
    """Returns once a prover has greeted us. A forced command does so at once."""
    heard = b""
    outgoing = memoryview(b"")
    at = uploads = sent = size = 0
    deadline = time.monotonic() + timeout
    os.set_blocking(link.sink, False)
    while BANNER not in heard:
        if cancel.is_set():
            raise Cancelled
        if time.monotonic() > deadline:
            raise HostError("sending the prover took too long; try again with a longer --timeout")
        if len(heard) > MAX_GREETING or uploads > _MOST_UPLOADS:
            raise HostError(f"its shell answers with something else; {OTHER_WAYS}")
        poll = select.poll()
        poll.register(link.source, select.POLLIN)
        poll.register(link.sink, select.POLLOUT if outgoing else 0)
        ready = dict(poll.poll(100))
        if link.sink in ready and outgoing:
            done = _write(link.sink, outgoing)
            outgoing, sent = outgoing[done:], sent + done
        if link.source not in ready:
            continue
        if not (data := os.read(link.source, 2**16)):
            raise HostError(link.obituary(False))
        heard += data
        for marker in _MARKER.finditer(heard, at):
            at = marker.end()
            rest = show(marker[2][:200])
            if marker[1] == b"send" and rest in provers.carried():
                outgoing = memoryview(provers.program(rest))
                size = len(outgoing)
                uploads += 1
                deadline = time.monotonic() + timeout
            elif marker[1] == b"kept":
                text = f"sent a prover of {show_size(size)} to {show(host)}; it stays in {rest}"
                warnings.warn(Notice(text), stacklevel=1)
            else:
                raise _cannot(marker[1], rest)
    return Successor(link, heard, sent)


def _write(sink: int, data: memoryview) -> int:
    try:
        return os.write(sink, data)
    except BlockingIOError:
        return 0
    except OSError:
        return len(data)  # the host has left, and its reason is still to be read


def _cannot(marker: bytes, rest: str) -> HostError:
    if marker == b"lacks":
        return HostError(
            f"it has no `{rest}` on its PATH, so no prover can be sent; install that, or copy the "
            f"file from `habeas prover` there and name it with --remote-command, or {OTHER_WAYS}"
        )
    if marker == b"nowhere":
        return HostError(
            f"the prover for {rest} can run in none of its folders, which may be read-only, full "
            f"or noexec; put the file from `habeas prover` where programs may run, or {OTHER_WAYS}"
        )
    lacking = [name for name in provers.PLATFORMS if name not in provers.carried()]
    more = f"for {', '.join(lacking)}, {provers.REINSTALL}; else " if lacking else ""
    return HostError(
        f"it has no Habeas, and there is no prover to send to '{printable(rest)}'; "
        f"{more}{OTHER_WAYS}"
    )
