"""From a location to an open channel."""

import threading
from dataclasses import dataclass, field
from functools import partial

from habeas.errors import UsageError
from habeas.storage.workers import MAX_JOBS
from habeas.transport.channel import Channel
from habeas.transport.link import Link
from habeas.transport.location import Location
from habeas.wire.messages import VERSION, Hello

DEFAULT_TIMEOUT = 60.0


@dataclass(frozen=True)
class Reach:
    """How to reach hosts, and the switch that abandons them all."""

    ssh: str | None = None
    remote_command: str | None = None
    timeout: float = DEFAULT_TIMEOUT
    jobs: int | None = None
    cancel: threading.Event = field(default_factory=threading.Event)

    def __post_init__(self) -> None:
        if not self.timeout > 0:
            raise UsageError("the timeout must be longer than zero")
        if self.jobs is not None and not 1 <= self.jobs <= MAX_JOBS:
            raise UsageError(f"jobs must be from 1 to {MAX_JOBS}")

    def connect(self, location: Location, file: bytes) -> Channel:
        hello = Hello(VERSION, location.path, file, self.jobs or 0)
        return Channel(self._link(location), hello, self.timeout, self.cancel)

    def _link(self, location: Location) -> Link:
        if location.is_local:
            from habeas.host.policy import Policy
            from habeas.host.session import Session
            from habeas.host.stream import serve
            from habeas.transport.thread import ThreadLink

            return ThreadLink(partial(serve, Session(Policy(jobs=self.jobs))))
        from habeas.transport.ssh import SshLink

        return SshLink(location, f"{self.remote_command or 'habeas'} serve --stdio", self.ssh)
