"""A host in this process, for a place with no prover: it downloads what it is asked about."""

import threading
from functools import partial

from habeas.errors import HostError
from habeas.host.policy import Policy
from habeas.host.session import Session
from habeas.host.stream import serve
from habeas.storage.failures import trouble
from habeas.storage.stores.driver import Url
from habeas.storage.stores.opening import open_store
from habeas.storage.stores.store import Store
from habeas.transport.channel import Channel
from habeas.transport.location import Location
from habeas.transport.ssh import ssh_to
from habeas.transport.thread import ThreadLink
from habeas.wire.messages import Hello


def url_of(location: Location, ssh: str | None = None) -> Url:
    url = Url(location.scheme, location.host or "", location.port, location.path)
    if location.scheme == "sftp":
        return url._replace(ssh=(*ssh_to(location, ssh, "-s"), "sftp"))
    return url


def store_at(url: Url, file: bytes, timeout: float, *, write: bool = False) -> Store:
    try:
        return open_store(url, file, timeout, write=write)
    except OSError as error:
        raise HostError(trouble(error)) from None


class DownloadChannel(Channel):
    """Counts the bytes of files that came over the network, not those in its own pipe."""

    def __init__(self, url: Url, hello: Hello, timeout: float, cancel: threading.Event) -> None:
        self._store = store = store_at(url, hello.file, timeout, write=hello.write)
        policy = Policy(allow_write=hello.write, opener=lambda *_: store)
        super().__init__(ThreadLink(partial(serve, Session(policy))), hello, timeout, cancel)

    @property
    def bytes_received(self) -> int:
        return self._store.downloaded

    @bytes_received.setter
    def bytes_received(self, _: int) -> None:
        pass
