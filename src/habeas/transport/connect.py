"""From a location to an open channel."""

import os
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, get_args

from habeas.errors import UsageError
from habeas.route import Prover, Route
from habeas.storage.base import Storage, open_storage
from habeas.storage.workers import MAX_JOBS
from habeas.transport.channel import Channel, Fallback, Kindness
from habeas.transport.link import Link
from habeas.transport.location import WEB, Location
from habeas.wire.messages import VERSION, Hello

if TYPE_CHECKING:
    from habeas.storage.stores.driver import Url

DEFAULT_TIMEOUT = 60.0
MIN_RATE = 64 * 1024  # a block must not take much of the timeout


@dataclass(frozen=True)
class Reach:
    """How to reach hosts, and the switch that abandons them all."""

    ssh: str | None = None
    remote_command: str | None = None
    timeout: float = DEFAULT_TIMEOUT
    jobs: int | None = None
    cancel: threading.Event = field(default_factory=threading.Event)
    read_rate: int | None = None  # bytes a second that a host should read at most
    direct: bool = False  # hosts should read past their page cache
    device: int = 0  # if set, the location is this many bytes of a block device
    cluster: str | None = None  # a Dask scheduler, whose workers tag what is opened
    # As a receipt remembers them. Options and the environment prevail.
    routes: list[tuple[Location, Route]] = field(default_factory=list)
    prover: Prover = "auto"
    anonymous: bool = False  # an HTTPS host may be a stranger's, and need no token
    sent: dict[str, bool] = field(default_factory=dict)  # by SSH host: it runs the sent prover

    def __post_init__(self) -> None:
        if self.prover not in get_args(Prover):
            raise UsageError(f"the prover is one of {', '.join(get_args(Prover))}")
        if self.prover == "sent" and self.remote_command is not None:
            raise UsageError("--remote-command names an installed prover; drop it or --prover sent")
        if not self.timeout > 0:
            raise UsageError("the timeout must be longer than zero")
        if self.read_rate is not None and not MIN_RATE <= self.read_rate < 2**63:
            raise UsageError("a read rate is in bytes a second; give 64K or more")
        if self.jobs is not None and not 1 <= self.jobs <= MAX_JOBS:
            raise UsageError(f"jobs must be from 1 to {MAX_JOBS}")

    def connect(
        self, location: Location, file: bytes, *, write: bool = False, existing: bool = False
    ) -> Channel:
        location.check_is_not_rsync()
        # The path of an HTTPS location starts at the server's root.
        path = location.path[1:] if location.scheme in WEB else location.path
        hello = Hello(
            VERSION,
            path,
            file,
            self.jobs or 0,
            write,
            self.device,
            existing,
            identify=not location.is_local,
        )
        if location.has_prover:
            link, fallback = self._link(location, write)
            channel = Channel(link, hello, self.timeout, self.cancel, fallback)
        else:
            from habeas.transport.download import DownloadChannel

            channel = DownloadChannel(self.store_url(location), hello, self.timeout, self.cancel)
        channel.kindness = Kindness(self.direct, self.read_rate or 0)
        return channel

    def open(
        self, location: Location, file: bytes, *, write: bool = False, existing: bool = False
    ) -> Storage:
        """The location's bytes. With `existing`, it is not created. Raises HostError or OSError."""
        location.check_is_not_rsync()
        reopen: Callable[..., Storage]
        if location.is_local and not self.device:
            from habeas.storage.local import LocalStorage

            reopen = partial(LocalStorage, os.path.realpath(location.path), file)
        elif not location.has_prover:
            from habeas.transport.download import store_at

            reopen = partial(store_at, self.store_url(location), file, self.timeout)
        elif self.cluster is None:
            from habeas.transport.remote import RemoteStorage

            return RemoteStorage(self.connect(location, file, write=write, existing=existing))
        else:
            raise UsageError("--cluster reads a shared folder or a store, not a host; name one")
        if self.cluster is None:
            return open_storage(reopen, write, existing)[0]
        from habeas.storage.cluster import Clustered

        return Clustered(reopen(write=write), reopen, self.cluster, self.timeout)

    def route_to(self, location: Location) -> Route:
        return next((route for at, route in self.routes if at.same_as(location)), Route())

    def with_port(self, location: Location) -> Location:
        """With the one that is remembered for it, unless something else names one."""
        port = self.route_to(location).port
        if port and not location.port and self.ssh is None:
            return location._replace(port=port)
        return location

    def store_url(self, location: Location) -> "Url":
        from habeas.transport.download import url_of
        from habeas.transport.routes import chosen_endpoint

        remembered = self.route_to(location).endpoint if chosen_endpoint() is None else ""
        return url_of(location, self.ssh)._replace(endpoint=remembered)

    def _link(self, location: Location, write: bool) -> tuple[Link, Fallback | None]:
        if location.is_local:
            from habeas.host.policy import Policy
            from habeas.host.session import Session
            from habeas.host.stream import serve
            from habeas.transport.thread import ThreadLink

            session = Session(Policy(jobs=self.jobs, allow_write=write))
            return ThreadLink(partial(serve, session)), None
        if location.scheme in WEB:
            from habeas.transport.https import HttpsLink

            return HttpsLink(location, self.timeout, self.anonymous), None
        from habeas.transport.approach import Approach

        approach = Approach(self, location, write)
        return approach.link, approach
