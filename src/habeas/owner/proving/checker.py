"""What the audit loop needs of a way to check spans: by proof, or by download."""

from collections.abc import Collection, Generator, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Protocol

from habeas.entries import Entry
from habeas.errors import HostError
from habeas.owner.proving.challenge import OnAdvance, OnExtras
from habeas.owner.proving.spans import Span
from habeas.owner.results import Range, merged
from habeas.wire.messages import Fault, Roll


@dataclass
class Checked:
    """A span's outcome. Ranges are runs of its blocks, and those in none of them are proven."""

    span: Span
    faults: tuple[Fault, ...] = ()
    gaps: list[Range] = field(default_factory=list)  # not read
    damaged: list[Range] = field(default_factory=list)
    unproven: list[Range] = field(default_factory=list)
    transient: list[Range] = field(default_factory=list)  # wrong once, and right when asked again
    wrong: bool = False  # a proof failed; without that, what is unproven was only withheld
    gaps_moved: bool = False  # during the tracing, which could then not go on
    withheld: dict[int, str] = field(default_factory=dict)  # by an entry's index: why
    error: HostError | None = None  # that cut the tracing short

    def withhold(self, indexes: Collection[int], why: str) -> None:
        """What the host has admitted of these entries is not held against it."""
        starts = self.span.starts
        own = merged((starts[i], starts[i + 1]) for i in indexes if starts[i] < starts[i + 1])
        self.faults = tuple(fault for fault in self.faults if fault.index not in indexes)
        self.withheld |= dict.fromkeys(indexes, why)
        self.unproven += own
        between = list(
            zip([0, *(end for _, end in own)], [*(s for s, _ in own), starts[-1]], strict=True)
        )
        cuts = ((max(a, c), min(b, d)) for a, b in self.gaps for c, d in between)
        self.gaps = [(first, end) for first, end in cuts if first < end]

    def doubt(self) -> None:
        """Nothing in the span counts as proven."""
        self.wrong = True
        self.transient = []
        self.unproven = []
        at = 0
        for first, end in (*merged(self.gaps + self.damaged), (self.span.blocks, 0)):
            if at < first:
                self.unproven.append((at, first))
            at = end


class Checker(Protocol):
    """Raises HostError."""

    @property
    def found(self) -> str:
        """What is at the location."""

    @property
    def files_only(self) -> bool: ...

    @property
    def traffic(self) -> tuple[int, int]:
        """Bytes sent and received."""

    @property
    def identity(self) -> bytes:
        """What the host calls the location, if it says."""

    @property
    def disk(self) -> bytes:
        """Likewise, its file system."""

    def agrees(self, rolls: Iterable[tuple[Roll, int]]) -> Iterator[bool]:
        """Whether it has just these names and sizes. Each comes with its number of entries."""

    def describe(self, paths: list[bytes]) -> list[Entry | int]: ...

    def check(
        self, spans: Iterable[Span], on_extras: OnExtras, on_advance: OnAdvance
    ) -> Generator[Checked]: ...

    def close(self) -> None: ...
