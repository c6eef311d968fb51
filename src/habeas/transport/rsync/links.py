"""Starting rsync at a location: over SSH, at a daemon, or on this machine."""

import os
import re
import socket
from collections.abc import Callable
from typing import Protocol

from habeas.errors import HostError, UsageError
from habeas.storage.process import Process
from habeas.text import printable, show
from habeas.transport.connect import Reach
from habeas.transport.location import RSYNC, Location
from habeas.transport.ssh import SshLink

DAEMON_PORT = 873

OnError = Callable[[bytes], None]


class RsyncLink(Protocol):
    source: int  # descriptors
    sink: int

    def last_words(self) -> list[str]:
        """What it said outside the protocol, once it has gone."""

    def close(self) -> None: ...


def start(
    location: Location, path: bytes, options: list[str], reach: Reach, on_error: OnError
) -> RsyncLink:
    """A daemon is told its options later, and has no standard error."""
    if re.search(rb"[\0-\x1f]", path):
        raise UsageError(f"rsync cannot be given the path of {show(location.given)}; rename it")
    if location.scheme == RSYNC:
        return _DaemonLink(location, reach.timeout)
    if location.is_local:
        try:
            return Process(["rsync", *options, ".", os.fsdecode(path)], on_error)
        except OSError as error:
            raise HostError(f"cannot run rsync here ({error.strerror}); install it") from None
    words = [reach.remote_command or "rsync", *options, ".", _quoted(location, path)]
    return SshLink(reach.with_port(location), " ".join(words), reach.ssh, on_error)


def _quoted(location: Location, path: bytes) -> str:
    """With backslashes, which both shells and rrsync understand."""
    if location.scheme == "sftp" and path.startswith(b"/~/"):
        path = path[1:]
    if not path.startswith(b"/"):
        path = b"./" + path.removeprefix(b"~/")  # a session starts in the home folder
    return os.fsdecode(re.sub(rb"([^\w./\x80-\xff-])", rb"\\\1", path))


class _DaemonLink:
    def __init__(self, location: Location, timeout: float) -> None:
        address = ((location.host or "").rpartition("@")[2], location.port or DAEMON_PORT)
        try:
            self._socket = socket.create_connection(address, min(timeout, 3600))
        except (OSError, UnicodeError) as error:
            why = printable(getattr(error, "strerror", None) or str(error))
            raise HostError(
                f"cannot connect to its rsync daemon ({why}); check that it runs"
            ) from None
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.source = self.sink = self._socket.fileno()

    def last_words(self) -> list[str]:
        return []

    def close(self) -> None:
        self._socket.close()
