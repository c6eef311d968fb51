"""Open locations, and the copies of a receipt's data among them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from habeas.entries import Entry, draft_of
from habeas.errors import HabeasError, HostError
from habeas.owner.expected import Expected
from habeas.owner.findings_log import FindingsLog
from habeas.owner.ledger import Ledger
from habeas.owner.proving.by_proof import AHEAD, ByProof
from habeas.owner.proving.recorder import record_as
from habeas.owner.proving.spans import Span, blocks_in_a_span, spans
from habeas.owner.results import Range
from habeas.owner.sites import Site
from habeas.receipts.receipt import Receipt
from habeas.storage.base import Storage
from habeas.storage.failures import trouble
from habeas.text import show
from habeas.transport.channel import Channel
from habeas.transport.connect import Reach
from habeas.transport.location import Location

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


@dataclass(eq=False)
class Copy(OpenLocation):
    receipt: Receipt = field(kw_only=True)

    @property
    def expected(self) -> Expected:
        return Expected(self.receipt, self.piece)

    @property
    def ledger(self) -> Ledger:
        return Ledger(self.receipt, self.location, self.piece)

    @property
    def label(self) -> bytes:
        return self.receipt.head.label_at(self.piece)

    def draft(self, path: bytes) -> bytes:
        return draft_of(path, self.label)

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
        lacking: defaultdict[bytes, list[Range]] = defaultdict(list)
        with closing(self.prover(None if trace or len(claims) > 1 else 0)) as checker:
            for checked in checker.check(self._spans(claims)):
                span = checked.span
                runs = checked.gaps + checked.damaged + checked.unproven
                for index, start, end in (part for run in runs for part in span.parts(*run)):
                    lacking[span.entries[index].path].append((start, end))
                for fault in checked.faults:
                    lacking.setdefault(span.entries[fault.index].path, [])
                if log and not lacking:
                    record_as(log, span, "proven")
        return Proven(dict(lacking))

    def _spans(self, claims: Sequence[Claim]) -> Iterator[Span]:
        expected = self.expected
        whole = [claim.entry for claim in claims if claim.ranges is None]
        yield from spans(expected, [(e, e.path, expected.size(e)) for e in whole], scoped=False)
        most = blocks_in_a_span(expected.block_size) * expected.block_size
        for entry, ranges, size in claims:
            for start, end in ranges or ():
                sizes = [expected.size(entry) if size is None else size]
                for at in range(start, max(end, start + 1), most):
                    yield Span(
                        expected, [entry], [(entry.path, b"")], sizes, at, min(at + most, end)
                    )


class Proven(NamedTuple):
    """The outcome of `proves`, and true if all was proven."""

    lacking: dict[bytes, list[Range]]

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


def cause(error: HostError | OSError) -> str:
    return trouble(error) if isinstance(error, OSError) else str(error)


def traffic(copies: Iterable[Copy]) -> tuple[int, int]:
    """Bytes sent and received. Of a store, only what was downloaded is known."""
    sent = received = 0
    for copy in copies:
        if channel := getattr(copy.opened, "channel", None):
            sent, received = sent + channel.bytes_sent, received + channel.bytes_received
        received += getattr(copy.opened, "downloaded", 0)
    return sent, received
