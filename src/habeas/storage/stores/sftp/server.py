"""A server, with the one connection that all of this process's work there shares.

A command opens a location several times, and each login may cost the user a password.
"""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import ClassVar, TypeVar

from habeas.errors import HostError
from habeas.storage.by_reading import Withheld
from habeas.storage.stores.driver import ATTEMPTS
from habeas.storage.stores.sftp.client import Client, Unsupported
from habeas.storage.stores.sftp.connection import Lost
from habeas.storage.stores.sftp.turns import Turns

_AT_ONCE = 16  # each holds at most one file open, and SFTPGo denies the 21st

R = TypeVar("R")


class Server:
    _in_use: ClassVar[dict[tuple[tuple[str, ...], float], "Server"]] = {}
    _counting = threading.Lock()

    def __init__(self, command: tuple[str, ...], timeout: float) -> None:
        self._way = (command, timeout)
        self.unreadable: set[bytes] = set()  # keys of files
        self.syncs = True  # until a trial shows that it only offers to
        self._turns = Turns(_AT_ONCE)
        self._users = 0
        self._client: Client | None = None
        self._refusal: HostError | None = None
        self._connecting = threading.Lock()

    @classmethod
    def join(cls, command: tuple[str, ...], timeout: float) -> "Server":
        with cls._counting:
            server = cls._in_use.get((command, timeout))
            if server is None or server._refusal:
                server = cls._in_use[command, timeout] = cls(command, timeout)
            server._users += 1
        return server

    def leave(self) -> None:
        with self._counting:
            self._users -= 1
            if self._users:
                return
            if self._in_use.get(self._way) is self:
                del self._in_use[self._way]
        if self._client:
            self._client.close()

    def do(self, work: Callable[[Client], R]) -> R:
        """`work` is repeated alone if it is refused, and on a new connection if that is lost."""
        try:
            with self._turns.take(alone=False):
                return self._persist(work)
        except Unsupported:
            raise
        except (PermissionError, Withheld):
            with self._turns.take(alone=True):
                return self._persist(work)

    def _persist(self, work: Callable[[Client], R]) -> R:
        for _ in range(ATTEMPTS - 1):
            with suppress(Lost):
                return work(self._connected())
        return work(self._connected())

    def _connected(self) -> Client:
        with self._connecting:
            if (old := self._client) and old.failure:
                self._client = None
                old.close()
                if not isinstance(old.failure, Lost):
                    self._refusal = old.failure
            if self._refusal:  # or each thread would wait for it, or ask for a password, in turn
                raise self._refusal
            if self._client is None:
                try:
                    self._client = Client(*self._way)
                except HostError as error:
                    self._refusal = error
                    raise
            return self._client
