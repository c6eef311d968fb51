"""What commands find, as values."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

from msgspec import Struct

Verdict = Literal["proven", "failed", "unchecked"]
Kind = Literal[
    "damaged",
    "missing",
    "resized",
    "unreadable",
    "unproven",
    "transient",
    "extra",
    "wrong-answer",
    "unreachable",
]
ChangeKind = Literal["new", "changed", "moved", "gone", "suspect"]
Vacancy = Literal["unmounted", "emptied", "unknown"]
EscrowState = Literal["current", "behind", "damaged", "absent", "unknown"]
Range = tuple[int, int]

GREW = "it grew, and the sealed part is intact"  # how the detail of such a finding ends
FAILING: frozenset[Kind] = frozenset(
    ("damaged", "missing", "resized", "unreadable", "wrong-answer")
)


@dataclass(frozen=True, slots=True)
class Finding:
    """`path` is relative to `location`, and None if no one file is meant.

    `ranges` are half-open byte ranges. `detail` is for people, and its wording may change.
    `behind` is set where an earlier version was the last one written or proven there.
    """

    kind: Kind
    location: str
    path: bytes | None = None
    ranges: tuple[Range, ...] = ()
    detail: str = ""
    behind: bool = False


@dataclass(frozen=True, slots=True)
class Progress:
    """Bytes done at a location, out of `total`."""

    location: str
    done: int
    total: int


class Change(Struct, frozen=True, gc=False):  # quicker to make than a dataclass
    """How one file or link of the source differs from the receipt.

    A `suspect` one has other bytes under its sealed modification time. `origin` is where a file
    was before it moved. `held` means that it stays as sealed, and `accepted` that it would have,
    had the caller not accepted it.
    """

    kind: ChangeKind
    path: bytes
    origin: bytes | None = None
    held: bool = False
    accepted: bool = False
    excluded: bool = False  # it counts as gone only because a pattern now leaves it out


@dataclass(frozen=True, kw_only=True)
class Changes:
    """How many there are of each kind.

    `share` is how much of the receipt they replace or drop: of its files or of its bytes,
    whichever is more.
    """

    new: int = 0
    changed: int = 0
    moved: int = 0
    gone: int = 0
    suspect: int = 0
    share: float = 0.0


@dataclass(frozen=True, slots=True)
class Sealed:
    """A file, or with a `target`, a link. `mtime` is in nanoseconds, and 0 if it is not kept."""

    path: bytes
    size: int
    mode: int
    mtime: int
    target: bytes = b""


@dataclass(frozen=True, slots=True, kw_only=True)
class Kept(Sealed):
    """A version that `location` keeps aside, under `name`. `why` is for people.

    It was replaced or deleted at `time`, and may be dropped from `expires` on, unless that is None.
    Both are in nanoseconds.
    """

    location: str
    name: bytes
    time: int
    why: str
    expires: int | None


@dataclass(frozen=True)
class KeptFiles:
    """All that a location keeps aside. The size is the files', also where a host has pieces."""

    files: int
    size: int
    next_expiry: int | None  # nanoseconds; None if all stays until it is dropped


@dataclass(frozen=True)
class Escrowed:
    """The encrypted receipt at one location. It was written at `time`, in nanoseconds.

    It is "unknown" after a fetch from elsewhere or a kill, until it is next audited or written.
    """

    location: str
    state: EscrowState
    time: int | None = None
    size: int = 0


@dataclass(frozen=True)
class UndoFile:
    """`older` more lie beside the same receipt, with `older_size` bytes in all."""

    path: str
    size: int
    older: int
    older_size: int


@dataclass(frozen=True)
class Sampled:
    """A loss of the share `loss` of the bytes is missed with at most `miss_chance`."""

    bytes_unchecked: int
    loss: float
    miss_chance: float


@dataclass(frozen=True, kw_only=True)
class LocationResult:
    location: str
    verdict: Verdict
    files_proven: int
    bytes_proven: int
    bytes_sent: int
    bytes_received: int
    bytes_left: int = 0  # that were due, and that a time limit or a sample left for later
    sample: Sampled | None = None  # if set, the verdict speaks of the sampled blocks alone
    files_kept: int | None = None  # that were proven too, if that was asked for
    bytes_kept: int | None = None
    rest_compared: bool = False  # a partial audit compared the names and sizes of all other files
    away_since: int | None = None  # nanoseconds; it is removable, and was left out as it is away


@dataclass(frozen=True)
class Mendable:
    """The harmed files at a location, by whether recovery data alone can make them whole.

    A file is `uncertain` if that depends on how much is left of what is resized or unproven.
    """

    location: str
    files_mendable: int
    files_beyond: int
    files_uncertain: int


@dataclass(frozen=True, kw_only=True)
class Protection:
    """Among the protected bytes, it mends any `bears_bytes` in a row, or any `bears_blocks` blocks.

    Both figures leave out the `damage` that is known. `trouble` says why the file cannot be used.
    """

    recovery_file: str
    recovery_bytes: int = 0
    bytes_protected: int = 0
    bytes_unprotected: int = 0
    bears_bytes: int = 0
    bears_blocks: int = 0
    damage: tuple[Mendable, ...] = ()
    trouble: str = ""


@dataclass(frozen=True, kw_only=True)
class ProtectResult:
    """True only if all that is sealed is protected. `findings` has what no copy could give."""

    protection: Protection
    complete: bool
    bytes_read: int  # of the data, here or by hosts
    bytes_sent: int
    bytes_received: int
    stripes_renewed: int
    findings: tuple[Finding, ...]
    warnings: tuple[str, ...]

    def __bool__(self) -> bool:
        return self.complete


@dataclass(frozen=True, kw_only=True)
class AuditResult:
    """The counts are sums over `locations`. Only the verdict "proven" means that all is well.

    It does not speak of removable locations that are away.

    `warnings` are sentences on what even a pass does not show. `seal_complete` is false if the
    last seal was cut short or left files out, so that the receipt covers only part of its source.
    For a spread, `recoverable` says whether the proven pieces give everything back, and
    `hosts_to_spare` how many more hosts may then be lost. With `part_only`, both speak only of
    the paths that `only` chose. `alerts` are those warnings that must not go unseen.
    """

    verdict: Verdict
    locations: tuple[LocationResult, ...]
    findings: tuple[Finding, ...]
    warnings: tuple[str, ...] = ()
    seal_complete: bool = True
    recoverable: bool | None = None
    hosts_to_spare: int | None = None
    tokens_left: int | None = None  # for a book
    partial: bool = False  # a time limit or an age limit chose what was audited
    part_only: bool = False
    pieces: bool = False  # the hosts are those of a spread
    alerts: tuple[str, ...] = ()
    mix_ups: tuple[str, ...] = ()  # those warnings that explain findings by a mistake on this side
    protection: Protection | None = None  # if the receipt has a recovery file
    # The locations that hold none of their files. "unmounted" is for another file system there.
    vacant: tuple[tuple[str, Vacancy], ...] = ()
    report_error: str = ""  # why the textfile for Prometheus could not be written

    @property
    def files_proven(self) -> int:
        return sum(location.files_proven for location in self.locations)

    @property
    def bytes_proven(self) -> int:
        return sum(location.bytes_proven for location in self.locations)

    @property
    def bytes_sent(self) -> int:
        return sum(location.bytes_sent for location in self.locations)

    @property
    def bytes_received(self) -> int:
        return sum(location.bytes_received for location in self.locations)

    @property
    def bytes_left(self) -> int:
        return sum(location.bytes_left for location in self.locations)

    def __bool__(self) -> bool:
        """So that `if audit(...)` cannot take a failure for a pass."""
        return self.verdict == "proven"


Wanted = Callable[[bytes], bool] | None  # chooses paths; None takes all
OnFinding = Callable[[Finding], None]
OnChange = Callable[[Change], None]
OnProgress = Callable[[Progress], None]


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    found = set(verdicts)
    return "failed" if "failed" in found else "proven" if found == {"proven"} else "unchecked"


def merged(ranges: Iterable[Range]) -> tuple[Range, ...]:
    """Sorted, with ranges that touch made one."""
    joined: list[Range] = []
    for start, end in sorted(ranges):
        if joined and start <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(end, joined[-1][1]))
        else:
            joined.append((start, end))
    return tuple(joined)
