"""The receipt: a secret, and the tags of every sealed block."""

import os
import time
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Annotated

import msgspec
from msgspec.structs import replace

from habeas import field
from habeas.entries import Entry, draft_of, name_of
from habeas.errors import HabeasError
from habeas.field import ELEMENT
from habeas.receipts.kinds import RECEIPT_ID
from habeas.receipts.owner_file import OwnerFile, Recorded, check_names
from habeas.receipts.pages import PageRef, Pages
from habeas.receipts.vault import HEAD, Format, open_with_head
from habeas.route import Route
from habeas.schemes.spread import Layout
from habeas.text import show
from habeas.wire.messages import BlockSize, Element

if TYPE_CHECKING:
    from habeas.receipts.absences import Absences
    from habeas.receipts.past import Past

FORMAT = Format("receipt", RECEIPT_ID, version=1, newest=2)
_GUARDED = 2  # the format, once there is something that an older Habeas would harm
_MOST_NOTED = 100_000
# The stamp of a file that was changed at its hosts, and that no source has been seen with.
_PATCHED = 2
CHUNK_TAGS = 4096
CHUNK_BYTES = CHUNK_TAGS * ELEMENT


class Upload(msgspec.Struct):
    """A put that has not ended."""

    hosts: list[Recorded]
    # Recorded and synced as drafts on all hosts, but perhaps not yet renamed on each. The value
    # says whether the draft may replace what has the name.
    staged: dict[bytes, bool] = {}
    unfinished: dict[bytes, Entry] = {}  # with the tags of as much as is synced
    added: set[bytes] = set()  # those of the staged that were not sealed before
    # Those that some host had already, with its address. We did not write them there.
    found: set[tuple[bytes, bytes]] = set()

    def __post_init__(self) -> None:
        check_names(paths=[*self.staged, *self.unfinished])


class Habits(msgspec.Struct, frozen=True, omit_defaults=True):
    """The options that go with the last source, for the short forms. Nothing accepted is one."""

    exclude: tuple[bytes, ...] = ()
    exclude_from: tuple[bytes, ...] = ()
    prune: bool = False
    delete: bool = False
    max_change: float | None = None
    check_against: bytes | None = None
    max_age: float | None = None
    max_duration: float | None = None
    protect: bool = False
    repository: str = ""  # its kind; this one holds until it is changed


class Journal(msgspec.Struct):
    """What has changed since the catalogues on a spread's hosts were written."""

    since: str = ""  # the version that they had then
    version: str = ""
    paths: set[bytes] | None = None  # None if there are too many, or they are not known

    def note(self, paths: Collection[bytes]) -> None:
        if paths:
            self.version = os.urandom(4).hex()
            if self.paths is not None and len(self.paths) + len(paths) <= _MOST_NOTED:
                self.paths.update(paths)
            else:
                self.paths = None


class Head(msgspec.Struct):
    secret: Element
    block_size: BlockSize
    file: bytes  # the name of the one sealed file; empty for a tree
    label: Annotated[bytes, msgspec.Meta(min_length=4, max_length=4)]  # marks drafts; not secret
    layout: Layout = Layout()  # for a spread, `locations` are its hosts in order
    source: bytes = b""
    top: Entry | None = None  # the sealed folder itself
    locations: list[Recorded] = []
    complete: bool = False  # the last seal ran to its end and left nothing out
    pages: list[PageRef] = []
    unfinished: dict[bytes, Entry] = {}  # large files, with the tags that a killed seal left
    upload: Upload | None = None
    mounts: list[bytes] = []  # folders of the source that were disks of their own
    habits: Habits | None = None  # None if the last seal kept none
    routes: dict[bytes, Route] = {}  # by a location's address
    journal: Journal = msgspec.field(default_factory=Journal)
    last_archive: int = 0  # its time, which this machine remembers too
    is_source_new: bool = False  # since a fetch or a change of source, no seal has run to its end

    def __post_init__(self) -> None:
        self.layout.check()
        check_names(self.file, [*self.unfinished, self.top.path if self.top else b""])

    def __repr__(self) -> str:
        return "Head(...)"  # holds the secret

    def label_at(self, piece: int) -> bytes:
        """The pieces of a single file may lie in one folder, and their drafts must not meet."""
        return self.label + bytes([piece]) if self.file and self.layout.is_spread else self.label


class Receipt(OwnerFile):
    head: Head

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        write: bool = False,
        new: Head | None = None,
        verify: bool = True,
    ) -> None:
        """With `new`, the receipt is created if there is none."""
        self.vault, self.head = open_with_head(path, FORMAT, Head, write, new, verify)
        self.pages = Pages(self.vault, self.head.pages)
        self.opened_at = time.time_ns()

    @property
    def secret(self) -> bytes:
        return self.head.secret

    @cached_property
    def past(self) -> "Past":
        from habeas.receipts.past import Past  # an audit starts without it

        return Past(self.vault, self.pages, self.opened_at)

    @cached_property
    def absences(self) -> "Absences":
        from habeas.receipts.absences import Absences

        return Absences(self.vault)

    def commit(self) -> None:
        self.vault.begin()
        if "past" in vars(self):
            self.past.store()
        super().commit()

    def reload(self) -> None:
        """Forgets what was not committed."""
        self.head = self.vault.decode(self.vault.get(HEAD), Head)
        self.pages = Pages(self.vault, self.head.pages)
        for cached in ("past", "absences"):
            vars(self).pop(cached, None)

    def shut_out_older(self) -> None:
        """As a part of the next commit."""
        self.vault.upgrade(_GUARDED)

    def tags(self, entry: Entry, first: int, count: int) -> bytes:
        """`count` of an entry's tags, from number `first` on.

        In a spread they run stripe by stripe, with one for each data piece.
        """
        if not entry.chunks and first == 0 and count * ELEMENT == len(entry.tags):
            return entry.tags
        numbers = range(first // CHUNK_TAGS, -(-(first + count) // CHUNK_TAGS))
        held = b"".join(
            self.vault.get(entry.chunks[n]) if n < len(entry.chunks) else entry.tags
            for n in numbers
            if n <= len(entry.chunks)
        )
        tags = held[first % CHUNK_TAGS * ELEMENT :][: count * ELEMENT]
        if len(tags) != count * ELEMENT:
            raise self.vault.damaged()
        return tags

    def tags_of(self, data: bytes | memoryview) -> bytes:
        """The tags that these blocks would have."""
        return field.tags(self.head.secret, self.head.block_size, data)

    def retagged(self, entry: Entry, first: int, tags: bytes) -> Entry:
        """With other tags from number `first` on. Chunks that these leave alone are shared."""
        before = first // CHUNK_TAGS
        total = tag_count(entry)
        after = -(-(first + len(tags) // ELEMENT) // CHUNK_TAGS)
        start = before * CHUNK_TAGS
        end = min(after * CHUNK_TAGS, total)
        middle = bytearray(self.tags(entry, start, end - start))
        middle[(first - start) * ELEMENT : (first - start) * ELEMENT + len(tags)] = tags
        new = replace(entry, chunks=entry.chunks[:before], tags=b"")
        self.extend(new, bytes(middle))
        if after <= len(entry.chunks):
            new.chunks, new.tags = new.chunks + entry.chunks[after:], entry.tags
        return new

    def extend(self, entry: Entry, tags: bytes) -> None:
        """Add tags to an entry that is being sealed. Full chunks go to the vault."""
        tags = entry.tags + tags
        whole = len(tags) - len(tags) % CHUNK_BYTES
        for at in range(0, whole, CHUNK_BYTES):
            entry.chunks += (self.vault.add(tags[at : at + CHUNK_BYTES]),)
        entry.tags = tags[whole:]

    def discard(self, entry: Entry) -> None:
        """Drop the tags of an entry that will not be sealed after all."""
        for chunk in entry.chunks:
            self.vault.remove(chunk)
        entry.chunks, entry.tags = (), b""

    @property
    def staged(self) -> dict[bytes, bool]:
        return self.head.upload.staged if self.head.upload else {}

    def apply(self, changes: Mapping[bytes, Entry | None]) -> None:
        """The entries alone. Commands go through `Ledgers.apply`."""
        if not changes:
            return
        self.vault.begin()  # the head must go with these changes, so its commit takes them
        self.past.note(changes)
        super().apply(changes)
        if self.head.layout.is_spread:
            self.head.journal.note(changes)

    def wanted_drafts(self, piece: int) -> set[bytes]:
        """The last names of those that a put which was cut short will go on with."""
        upload = self.head.upload
        paths = (*upload.staged, *upload.unfinished) if upload else ()
        return {draft_of(name_of(path), self.head.label_at(piece)) for path in paths}

    def check_no_staged(self) -> None:
        if (upload := self.head.upload) and upload.staged:
            where = " ".join(show(row.given) for row in upload.hosts)
            raise HabeasError(f"a put to {where} was cut short; run it again, or repair, first")

    def abandon_upload(self) -> None:
        """Before the entries change by other means than the put that was cut short."""
        self.check_no_staged()
        if upload := self.head.upload:
            for entry in upload.unfinished.values():
                self.discard(entry)
            self.head.upload = None


def new_head(block_size: int, file: bytes, layout: Layout | None = None) -> Head:
    return Head(field.random_element(), block_size, file, os.urandom(4), layout or Layout())


def tag_count(entry: Entry) -> int:
    return len(entry.chunks) * CHUNK_TAGS + len(entry.tags) // ELEMENT


def is_patched(entry: Entry) -> bool:
    return entry.stamp == _PATCHED


def as_patched(entry: Entry) -> Entry:
    return replace(entry, stamp=_PATCHED)
