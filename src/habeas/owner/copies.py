"""Open locations, and the copies of a receipt's data among them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from habeas.entries import Entry, draft_of
from habeas.errors import HabeasError, HostError
from habeas.owner.absence import holds_none
from habeas.owner.expected import Expected
from habeas.owner.findings_log import FindingsLog
from habeas.owner.ledger import Ledger
from habeas.owner.names import HostNames
from habeas.owner.proving.by_proof import AHEAD, ByProof
from habeas.owner.proving.recorder import record_as
from habeas.owner.proving.spans import Span, blocks_in_a_span, spans
from habeas.owner.results import Range, Vacancy
from habeas.owner.sites import Site
from habeas.receipts.receipt import Receipt
from habeas.schemes.spread import Layout
from habeas.storage.base import Storage
from habeas.storage.disks import disk_of
from habeas.storage.failures import trouble
from habeas.text import show
from habeas.transport.channel import Channel, Refused
from habeas.transport.connect import Reach
from habeas.transport.location import Location
from habeas.wire.messages import Fault

if TYPE_CHECKING:
    from habeas.owner.shelf import Shelf

_AGAIN = ". Nothing is lost: mend that, and the same command will finish the job"


class _Named(HostError):
    """Already says which location it is about."""


@dataclass(eq=False)
class OpenLocation:
    location: Location
    piece: int
    file: bytes  # the name of the one file that it is; empty for a folder
    reach: Reach
    opened: Storage | None = None
    error: str | None = None  # why it cannot be used, or no longer
    writable: bool = False
    created: bool = False  # by this command, so nothing can be in the way there

    def open(self, *, write: bool = False, existing: bool = False) -> None:
        """Sets `error` if that fails. With `existing`, it is not created."""
        self.writable = write
        try:
            self.opened = self.reach.open(self.location, self.file, write=write, existing=existing)
        except (HostError, OSError) as error:
            self.error = cause(error)

    def close(self) -> None:
        if self.opened:
            self.opened.close()

    @property
    def storage(self) -> Storage:
        if self.opened is None:
            raise HostError(self.error)
        return self.opened

    @property
    def channel(self) -> Channel | None:
        return None if self.error else getattr(self.opened, "channel", None)

    def listing(self, folder: bytes) -> list[bytes]:
        """Empty if it cannot be had."""
        try:
            return [] if self.file else self.storage.list_folder(folder).paths
        except (OSError, Refused):
            return []

    @property
    def site(self) -> Site:
        return Site(self.location, self.piece)

    @property
    def is_there(self) -> bool:
        return not self.error and self.storage.found != "nothing"

    @contextmanager
    def writing(
        self, error_type: type[HabeasError] = _Named, hint: str = _AGAIN
    ) -> Iterator[Storage]:
        """Gives any failure the location's name and the next step."""
        try:
            yield self.storage
        except (HostError, OSError) as error:
            if isinstance(error, InterruptedError | _Named):
                raise
            raise error_type(
                f"cannot write to {show(self.location.given)}: {cause(error)}{hint}"
            ) from None


class Claim(NamedTuple):
    """That a copy has its piece of this version, under the entry's path."""

    entry: Entry
    ranges: Sequence[Range] | None = None  # of whole blocks; None for all
    size: int | None = None  # of the file there, if that is not the piece's
    is_raw: bool = False  # the entry is that of the piece itself


@dataclass(eq=False)
class Copy(OpenLocation):
    receipt: Receipt = field(kw_only=True)
    _audited: int = field(default=0, init=False)  # bytes that audits have downloaded

    @property
    def expected(self) -> Expected:
        return Expected(self.receipt, self.piece)

    @property
    def ledger(self) -> Ledger:
        return Ledger(self.receipt, self.location, self.piece)

    @property
    def label(self) -> bytes:
        return self.receipt.head.label_at(self.piece)

    @cached_property
    def shelf(self) -> "Shelf":
        from habeas.owner.shelf import Shelf  # an audit starts without it

        return Shelf(self.receipt, self.ledger.keys, self.piece)

    @cached_property
    def names(self) -> HostNames:
        return HostNames(lambda folder: [] if self.created else self.listing(folder), self._is_ours)

    @property
    def is_vacant(self) -> bool:
        """It has none of the files that it had, like a disk that is not mounted."""
        return not self.is_there or holds_none(self.storage, self.ledger.holdings().versions)

    @property
    def vacancy(self) -> Vacancy | None:
        """Why it is vacant, as far as its file system tells."""
        if self.error or not self.is_vacant:
            return None
        disk = self.channel.welcome().disk if self.channel else b""
        if self.location.is_local:
            disk = disk_of(self.location.path)
        if not (disk and (earlier := self.ledger.read().disk)):
            return "unknown"
        return "emptied" if disk == earlier else "unmounted"

    def draft(self, path: bytes) -> bytes:
        return draft_of(self.names.in_its_folder(path), self.label)

    def look(self, paths: Sequence[bytes]) -> list[Entry | int]:
        """What stands for each sealed path, under the host's name for it."""
        return self.storage.describe(
            [p if p.isascii() else self.names.standing_for(p) for p in paths]
        )

    def _is_ours(self, path: bytes) -> bool:
        if self.receipt.pages.find(path):
            return True
        return self.ledger.holdings().pruned(path) is not None

    def traffic_after(self, audit: tuple[int, int]) -> tuple[int, int]:
        """All of this command's. An audit of a store counts only its own connection."""
        if self.location.has_prover:
            return audit
        self._audited += audit[1]
        sent, received = traffic([self])
        return sent, received + self._audited

    def prover(
        self,
        budget: int | None,
        ahead: int = AHEAD,
        on_wrong: Callable[[Span], None] | None = None,
    ) -> ByProof:
        return ByProof(self.location, self.file, self.reach, self.channel, budget, ahead, on_wrong)

    def proves(
        self, claims: Sequence[Claim], *, trace: bool = False, log: FindingsLog | None = None
    ) -> "Proven":
        """Without `trace`, a single claim that fails is not looked into. `log` hears of proofs."""
        proven = Proven({}, {})
        if not claims:
            return proven
        with closing(self.prover(None if trace or len(claims) > 1 else 0)) as checker:
            for checked in checker.check(self._spans(claims)):
                if checked.error:
                    raise checked.error
                span = checked.span
                for run in checked.gaps + checked.damaged + checked.unproven + checked.transient:
                    for index, start, end in span.parts(*run):
                        proven.lacking.setdefault(span.entries[index].path, []).append((start, end))
                for fault in checked.faults:
                    proven.lacking.setdefault(span.entries[fault.index].path, [])
                    proven.faults[span.entries[fault.index].path] = fault
                if log and proven:
                    record_as(log, span, "proven")
            return proven._replace(traffic=checker.traffic)

    def _spans(self, claims: Sequence[Claim]) -> Iterator[Span]:
        expected = self.expected
        for is_raw, sized in ((False, expected), (True, Expected(self.receipt, layout=Layout()))):
            whole = [c.entry for c in claims if c.ranges is None and c.is_raw == is_raw]
            yield from spans(sized, [(e, e.path, sized.size(e)) for e in whole], scoped=False)
        most = blocks_in_a_span(expected.block_size) * expected.block_size
        for entry, ranges, size, _ in claims:
            for start, end in ranges or ():
                sizes = [expected.size(entry) if size is None else size]
                for at in range(start, max(end, start + 1), most):
                    yield Span(
                        expected, [entry], [(entry.path, b"")], sizes, at, min(at + most, end)
                    )


class Proven(NamedTuple):
    """The outcome of `proves`, and true if all was proven."""

    lacking: dict[bytes, list[Range]]
    faults: dict[bytes, Fault]  # what the host admits
    traffic: tuple[int, int] = (0, 0)  # of its channel so far

    def __bool__(self) -> bool:
        return not self.lacking


def check_some_reached(copies: Sequence[OpenLocation]) -> None:
    if all(copy.error for copy in copies):
        raise HostError(f"cannot reach {show(copies[0].location.given)}: {copies[0].error}")


def check_some_there(copies: Sequence[OpenLocation]) -> None:
    check_some_reached(copies)
    if not any(copy.is_there for copy in copies):
        absent = next(copy for copy in copies if not copy.error)
        raise HostError(
            f"{show(absent.location.given)} does not exist; "
            "check the path, and that its disk is mounted"
        )


def cause(error: HabeasError | OSError) -> str:
    return trouble(error) if isinstance(error, OSError) else str(error)


def traffic(copies: Iterable[Copy]) -> tuple[int, int]:
    """Bytes sent and received. Of a store, only the bytes of files are known."""
    sent = received = 0
    for copy in copies:
        if channel := getattr(copy.opened, "channel", None):
            sent, received = sent + channel.bytes_sent, received + channel.bytes_received
        sent += getattr(copy.opened, "uploaded", 0)
        received += getattr(copy.opened, "downloaded", 0)
    return sent, received
