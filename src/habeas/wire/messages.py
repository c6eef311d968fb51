"""Every message, with its bounds."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from habeas.entries import MAX_PATH
from habeas.schemes.proofs import MAX_BLOCK, MAX_SPAN_BLOCKS, MIN_BLOCK, WEIGHT

VERSION = 1
MAX_ENTRIES = 16384  # in one message
MAX_FILES = 1024  # in one message that describes, reads or writes them
MAX_DATA = 8 * 1024**2
MAX_SUMS = 16
NOT_ASKED = -1

Count = Annotated[int, Meta(ge=0, le=2**63 - 1)]
Small = Annotated[int, Meta(ge=0, le=MAX_BLOCK)]
Element = Annotated[bytes, Meta(min_length=16, max_length=16)]
Path = Annotated[bytes, Meta(max_length=MAX_PATH + 1)]
Text = Annotated[str, Meta(max_length=4096)]
BlockSize = Annotated[int, Meta(ge=MIN_BLOCK, le=MAX_BLOCK, multiple_of=16)]
Size = Annotated[int, Meta(ge=NOT_ASKED, le=2**63 - 1)]
Mode = Annotated[int, Meta(ge=0, le=0o177777)]
Time = Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]
Stamp = Annotated[int, Meta(ge=0)]
Target = Annotated[bytes, Meta(max_length=4096)]
Few = Meta(max_length=MAX_FILES)
Gaps = Annotated[tuple[tuple[Count, Count], ...], Meta(max_length=MAX_SPAN_BLOCKS // 2)]


class Message(Struct, frozen=True, omit_defaults=True, tag=str.lower):
    pass


class Hello(Message, frozen=True):
    """Opens the session on a location."""

    version: Count  # the highest that the owner speaks
    path: Path
    file: Path = b""  # if set, the location is one file, which requests call by this name
    jobs: Count = 0  # at most this many reads at once; 0 leaves it to the host
    write: bool = False
    device: Count = 0  # if set, the file is this many bytes at the start of a block device
    existing: bool = False  # with `write`: create nothing, and be read-only if nothing is there
    identify: bool = False  # ask for `place`, `offers` and `disk`
    place: Annotated[bytes, Meta(max_length=32)] = b""  # from an earlier welcome for this path


class Welcome(Message, frozen=True):
    version: Count
    found: Literal["file", "folder", "other", "nothing"]  # at the location
    files_only: bool = False  # it is a bucket: no links, no empty folders, no holes in drafts
    place: Annotated[bytes, Meta(max_length=32)] = b""  # the same, however the path was spelled
    offers: Annotated[list[Text], Meta(max_length=64)] = []  # requests, and as in `Storage`
    disk: Annotated[bytes, Meta(max_length=32)] = b""  # tells its file system from others


class Scope(Struct, frozen=True, array_like=True):
    """The paths from `start` up to, but not including, `end`."""

    start: Path
    end: Path | None


class Prove(Message, frozen=True):
    """A challenge. Without `listing`, the entries are whatever the host has in `scope`."""

    point: Element
    block_size: BlockSize
    sizes: Annotated[list[Size], Meta(max_length=MAX_ENTRIES)]  # one for each entry
    offset: Count = 0  # where the first entry's part begins
    limit: Count | None = None  # where the last entry's part ends
    scope: Scope | None = None
    digest: Annotated[bytes, Meta(max_length=32)] = b""
    listing: bytes | None = None
    direct: bool = False  # read past the page cache
    rate: Count = 0  # read at most this many bytes a second; 0 for no limit


class Weigh(Message, frozen=True):
    """The challenge of a public receipt. But for the weights, one for each block, it is `Prove`."""

    weights: Annotated[bytes, Meta(max_length=WEIGHT * MAX_SPAN_BLOCKS)]
    block_size: BlockSize
    sizes: Annotated[list[Size], Meta(max_length=MAX_ENTRIES)]
    offset: Count = 0
    limit: Count | None = None
    scope: Scope | None = None
    digest: Annotated[bytes, Meta(max_length=32)] = b""
    listing: bytes | None = None
    direct: bool = False
    rate: Count = 0


class Fault(Struct, frozen=True, array_like=True):
    """Why the entry at `index` is not as described."""

    index: Count
    kind: Literal["missing", "resized", "unreadable", "relinked"]
    size: Count = 0  # as found
    detail: Text = ""
    target: Path = b""  # as found


class Proof(Message, frozen=True):
    block: Annotated[bytes, Meta(max_length=2 * MAX_BLOCK)]  # longer than one only for `Weigh`
    faults: Annotated[tuple[Fault, ...], Meta(max_length=MAX_ENTRIES)] = ()
    gaps: Gaps = ()  # half-open runs of blocks that the proof leaves out


class Fingerprint(Message, frozen=True):
    """A token's point. Without `listing`, for the whole location, which must have `digest`."""

    code: Literal["rs", "crt"]
    point: Element
    digest: Annotated[bytes, Meta(max_length=32)] = b""
    listing: bytes | None = None
    sizes: Annotated[list[Size], Meta(max_length=MAX_ENTRIES)] = []
    scope: Scope | None = None
    per_file: bool = False
    direct: bool = False
    rate: Count = 0


class Values(Message, frozen=True):
    values: Annotated[bytes, Meta(max_length=16 * MAX_ENTRIES)]
    faults: Annotated[tuple[Fault, ...], Meta(max_length=MAX_ENTRIES)] = ()


class Roll(Message, frozen=True):
    """Whether the names and sizes in a scope have this digest. No file is opened."""

    scope: Scope
    digest: Annotated[bytes, Meta(max_length=32)]


class Mix(Message, frozen=True):
    """Several sums of the same rows, for recovery data. A row is parts of files side by side."""

    listing: bytes  # with a name for each part
    # The size that the file must have, the offset and length in it, the row, and the offset there.
    parts: Annotated[list[tuple[Count, Count, Small, Small, Small]], Meta(max_length=MAX_ENTRIES)]
    factors: Annotated[bytes, Meta(max_length=16 * MAX_SUMS * MAX_ENTRIES)]  # `count` for each row
    count: Annotated[int, Meta(ge=1, le=MAX_SUMS)]
    width: Annotated[int, Meta(ge=16, le=MAX_BLOCK, multiple_of=16)]


class Mixed(Message, frozen=True):
    sums: Annotated[list[Annotated[bytes, Meta(max_length=MAX_BLOCK)]], Meta(max_length=MAX_SUMS)]
    faults: Annotated[tuple[Fault, ...], Meta(max_length=MAX_ENTRIES)] = ()  # these parts are zeros


class Differs(Message, frozen=True):
    """The host's own listing does not have the digest: ask again with names."""


class Extras(Message, frozen=True):
    """Paths in scope that the listing lacks. Comes before the answer."""

    paths: Annotated[list[Path], Meta(min_length=1, max_length=MAX_ENTRIES)]


class Heartbeat(Message, frozen=True):
    """The work done so far on the oldest open request. Comes before the answer."""

    bytes: Count
    entries: Count


class Refusal(Message, frozen=True):
    """The host cannot or will not answer. Says nothing of the data."""

    reason: Text


class List(Message, frozen=True):
    folder: Path
    start: Annotated[bytes, Meta(max_length=MAX_PATH + 2)] = b""


class Listing(Message, frozen=True):
    names: Annotated[list[tuple[Path, Target]], Meta(max_length=MAX_ENTRIES)]
    more: bool = False
    fault: Fault | None = None


class Describe(Message, frozen=True):
    paths: Annotated[list[Path], Few]
    settle: bool = False
    links: bool = False  # ask for `links`


class Attributes(Struct, frozen=True, array_like=True):
    mode: Mode
    size: Count
    mtime: Time
    stamp: Stamp
    target: Target


class Described(Message, frozen=True):
    found: Annotated[list[Attributes], Few]  # for each path without a fault
    faults: Annotated[list[Fault], Few] = []
    links: Annotated[list[Count], Few] = []  # each path's hard links; 0 where that is not known


class Read(Message, frozen=True):
    extents: Annotated[list[tuple[Path, Count, Count, Count, Stamp]], Few]
    block_size: BlockSize


class Data(Message, frozen=True):
    data: memoryview
    faults: Annotated[tuple[Fault, ...], Few] = ()
    gaps: Gaps = ()


class Write(Message, frozen=True):
    parts: Annotated[list[tuple[Path, Count, memoryview, Count, Mode, Time]], Few]


class Publish(Message, frozen=True):
    items: Annotated[list[tuple[Path, Path, Target, Mode, Time, bool]], Few]


class Remove(Message, frozen=True):
    drafts: Annotated[list[Path], Few]


class Clone(Message, frozen=True):
    """Make drafts from files that the host has: path, its size, the draft, whether to hard-link."""

    items: Annotated[list[tuple[Path, Count, Path, bool]], Few]


class Aside(Message, frozen=True):
    """Keep files or links under other names: path, the kept name, whether `path` may stay too."""

    items: Annotated[list[tuple[Path, Path, bool]], Few]


class Delete(Message, frozen=True):
    """Files and links, each if it has this stamp; and folders, if they are empty."""

    items: Annotated[list[tuple[Path, Stamp]], Few]


class Sync(Message, frozen=True):
    pass


class Done(Message, frozen=True):
    blocked: Annotated[list[Count], Few] = []


Change = Write | Publish | Remove | Clone | Aside | Delete | Sync
Request = Hello | Prove | Weigh | Fingerprint | Roll | Mix | List | Describe | Read | Change
Response = (
    Welcome
    | Proof
    | Values
    | Mixed
    | Differs
    | Listing
    | Described
    | Data
    | Done
    | Extras
    | Heartbeat
    | Refusal
)
