"""What `status` gives."""

from dataclasses import dataclass
from typing import NamedTuple

from habeas.owner.archiving.standing import OnlyOnHosts
from habeas.owner.results import Escrowed, Finding, KeptFiles, Protection, UndoFile
from habeas.owner.summarizing.groups import Group
from habeas.receipts.coverage import State
from habeas.receipts.history import Run


class Cell(NamedTuple):
    """A stretch of the sealed bytes, in the order of their paths."""

    first: bytes
    size: int
    state: State
    time: int


@dataclass(frozen=True, kw_only=True)
class LocationStatus:
    """Times are in nanoseconds. Bytes are the sealed files', also where a host has pieces."""

    location: str
    recorded: bool  # audits go there unasked
    cells: tuple[Cell, ...]
    findings: tuple[Finding, ...]
    open_findings: int
    groups: tuple[Group, ...]  # of all the open findings, the worst first; likewise capped
    runs: tuple[Run, ...]
    unreachable_since: int | None
    kept: KeptFiles | None = None
    removable: bool = False  # so `unreachable_since` says since when it is away
    route: str = ""  # how it is reached, where that is remembered

    def bytes_in(self, *states: str) -> int:
        return sum(cell.size for cell in self.cells if cell.state in states)

    @property
    def oldest_proof(self) -> int | None:
        return min((cell.time for cell in self.cells if cell.state == "proven"), default=None)


@dataclass(frozen=True)
class Published:
    """A public receipt, and how many files were added, changed or dropped since it was written."""

    public_file: str
    fingerprint: str
    files_outdated: int


@dataclass(frozen=True, kw_only=True)
class Status:
    """`kind` is "receipt", "book" or "public receipt".

    `complete` is false if it covers only part of its source.
    """

    kind: str
    files: int
    size: int
    complete: bool
    data_hosts: int
    parity_hosts: int
    tokens_left: int | None
    locations: tuple[LocationStatus, ...]
    undo_files: tuple[UndoFile, ...]  # oldest first
    protection: Protection | None = None  # if the receipt has a recovery file
    published: Published | None = None
    escrow: tuple[Escrowed, ...] | None = None  # if the receipt has one
    keep: float = 0  # seconds for which hosts keep what is replaced or deleted; it may be infinite
    only_on_hosts: OnlyOnHosts | None = None
    deletes: bool = False  # a put in the short form deletes from the hosts what the source has lost
    source: str = ""
    repository: str = ""
    exclude: tuple[str, ...] = ()
    exclude_from: tuple[str, ...] = ()
    options: tuple[str, ...] = ()  # all that the short form remembers, as it would be typed
