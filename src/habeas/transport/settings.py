"""What a command was told about how to reach its hosts."""

import threading
from dataclasses import dataclass, field
from typing import get_args

from habeas.errors import UsageError
from habeas.route import Prover, Route
from habeas.storage.workers import MAX_JOBS
from habeas.transport.location import Location

DEFAULT_TIMEOUT = 60.0
MIN_RATE = 64 * 1024  # a block must not take much of the timeout


@dataclass
class Settings:
    """With what the command learns of them, and the switch that abandons them all."""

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
    # By `Location.relative_key`: where hosts have found their paths.
    places: dict[bytes, bytes] = field(default_factory=dict)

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

    def route_to(self, location: Location) -> Route:
        return next((route for at, route in self.routes if at.same_as(location)), Route())

    def with_port(self, location: Location) -> Location:
        """With the one that is remembered for it, unless something else names one."""
        port = self.route_to(location).port
        if port and not location.port and self.ssh is None:
            return location._replace(port=port)
        return location
