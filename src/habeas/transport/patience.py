"""How long to wait for a host.

The deadline starts one timeout away. Work that the host does moves it later, but never to more
than one timeout from now. So silence, empty heartbeats and a trickle all end the wait.
"""

import time

# What earns one whole timeout.
READ_BYTES = 16 * 1024**2
ENTRIES = 64
TRAFFIC_BYTES = 256 * 1024
EXTRAS = 4096  # many, as a host can make them up


class Patience:
    def __init__(self, timeout: float) -> None:
        self.timeout = timeout
        self.renew()

    def renew(self) -> None:
        self._deadline = time.monotonic() + self.timeout

    def credit(self, *, read: int = 0, entries: int = 0, traffic: int = 0, extras: int = 0) -> None:
        earned = read / READ_BYTES + entries / ENTRIES + traffic / TRAFFIC_BYTES + extras / EXTRAS
        self.grant(earned * self.timeout)

    def grant(self, seconds: float) -> None:
        self._deadline = min(self._deadline + seconds, time.monotonic() + self.timeout)

    @property
    def left(self) -> float:
        return self._deadline - time.monotonic()
