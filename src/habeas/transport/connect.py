"""From a location to an open channel."""

import os
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from habeas.errors import UsageError
from habeas.storage.base import Storage, open_storage
from habeas.transport.channel import Channel, Fallback, Kindness
from habeas.transport.link import Link
from habeas.transport.location import WEB, Location
from habeas.transport.settings import Settings
from habeas.wire.messages import VERSION, Hello

if TYPE_CHECKING:
    from habeas.storage.stores.driver import Url


class Reach(Settings):
    """Opens locations."""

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
            place=self.places.get(location.relative_key, b""),
        )
        if location.has_prover:
            link, fallback = self._link(location, write)
            channel = Channel(link, hello, self.timeout, self.cancel, fallback)
        else:
            from habeas.transport.download import DownloadChannel

            channel = DownloadChannel(self.store_url(location), hello, self.timeout, self.cancel)
        channel.kindness = Kindness(self.direct, self.read_rate or 0)
        if location.relative_key:
            channel.on_place = partial(self.places.__setitem__, location.relative_key)
        return channel

    def open(
        self, location: Location, file: bytes, *, write: bool = False, existing: bool = False
    ) -> Storage:
        """The location's bytes. With `existing`, it is not created. Raises HostError or OSError."""
        location.check_is_not_rsync()
        reopen: Callable[..., Storage]
        if location.is_local and not self.device:
            from habeas.storage.local import LocalStorage

            path = location.path if location.is_resolved else os.path.realpath(location.path)
            reopen = partial(LocalStorage, path, file)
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

    def store_url(self, location: Location) -> "Url":
        from habeas.transport.download import url_of
        from habeas.transport.routes import chosen_endpoint

        location.check_is_not_rsync()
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
