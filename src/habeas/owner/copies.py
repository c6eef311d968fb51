"""Open locations, each with the piece that it holds."""

import stat
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from habeas.entries import Entry, draft_of, parent_of
from habeas.errors import HabeasError, HostError
from habeas.owner.observer import at_once
from habeas.receipts.pages import Pages
from habeas.receipts.receipt import Head
from habeas.storage.base import Item, Storage
from habeas.storage.failures import trouble
from habeas.text import show
from habeas.transport.channel import Cancelled, Channel
from habeas.transport.connect import Reach
from habeas.transport.location import Location

ORIGINAL = -1  # in place of a piece's number: the whole file
_AGAIN = ". Nothing is lost: mend that, and the same command will finish the job"


class _Named(HostError):
    """Already says which location it is about."""


@dataclass(eq=False)
class Copy:
    location: Location
    piece: int
    opened: Storage | None = None
    error: str | None = None  # why it cannot be used, or no longer
    writable: bool = False
    created: bool = False
    _unlocked: list[Entry] = field(default_factory=list)

    @property
    def storage(self) -> Storage:
        if self.opened is None:
            raise HostError(self.error)
        return self.opened

    @property
    def channel(self) -> Channel | None:
        return None if self.error else getattr(self.opened, "channel", None)

    def make_writable(self, reach: Reach, head: Head) -> None:
        """Only when there is something to write, so that a read-only host can still help."""
        with self.writing() as storage:
            if not self.writable:
                self.opened = reach.open(self.location, head.file, write=True)
                self.writable = True
                storage.close()
            self.created |= self.storage.found == "nothing"
            if head.top and self.storage.found == "nothing":
                self.storage.publish([item(head.top, b"", replace=True)])
                self.storage.found = "folder"

    def unlock(self, head: Head, folders: Iterable[bytes]) -> None:
        """Make read-only folders writable until `relock`.

        A location that is read-only though its source was not is meant to be so, and stays.
        """
        if head.file or self.created or self.storage.files_only:
            return
        top = [b""] if head.top and not head.top.mode & stat.S_IWUSR else []
        found = self.storage.describe(top + sorted(set(folders) - {b""}))
        locked = [
            there
            for there in found
            if isinstance(there, Entry)
            and stat.S_ISDIR(there.mode)
            and not there.mode & stat.S_IWUSR
        ]
        self._unlocked += locked
        self.storage.publish([item(folder, b"", replace=True) for folder in locked])

    def relock(self) -> None:
        folders, self._unlocked = self._unlocked[::-1], []
        if folders:
            found = self.storage.describe([folder.path for folder in folders])
            left = [e for e, there in zip(folders, found, strict=True) if isinstance(there, Entry)]
            self.storage.publish(
                [item(e, b"", replace=True, mode=stat.S_IMODE(e.mode)) for e in left]
            )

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


def cause(error: HostError | OSError) -> str:
    return trouble(error) if isinstance(error, OSError) else str(error)


@contextmanager
def opened(
    reach: Reach,
    hosts: Sequence[tuple[Location, int]],
    file: bytes,
    *,
    write: bool = False,
    existing: Collection[Location] = (),
) -> Iterator[list[Copy]]:
    """All at once. One that cannot be opened has its `error` set.

    Those in `existing` are not created if they are not there.
    """
    copies = [Copy(*piece, writable=write) for piece in hosts]

    def open_one(copy: Copy) -> None:
        try:
            copy.opened = reach.open(
                copy.location, file, write=write, existing=copy.location in existing
            )
        except (HostError, OSError) as error:
            copy.error = cause(error)

    try:
        at_once(open_one, copies, reach.cancel)
        yield copies
    finally:
        for copy in copies:
            if copy.opened:
                with suppress(HostError, OSError, Cancelled):
                    copy.relock()
                copy.opened.close()


def check_some_reached(copies: Sequence[Copy]) -> None:
    if all(copy.error for copy in copies):
        raise HostError(f"cannot reach {show(copies[0].location.given)}: {copies[0].error}")


def traffic(copies: Iterable[Copy]) -> tuple[int, int]:
    """Bytes sent and received. Of a store, only what was downloaded is known."""
    sent = received = 0
    for copy in copies:
        if channel := getattr(copy.opened, "channel", None):
            sent, received = sent + channel.bytes_sent, received + channel.bytes_received
        received += getattr(copy.opened, "downloaded", 0)
    return sent, received


def host_mode(entry: Entry) -> int:
    """As sealed, but so that the host's user can always audit and mend it."""
    return entry.mode & 0o777 | (0o700 if stat.S_ISDIR(entry.mode) else 0o400)


def item(entry: Entry, label: bytes, *, replace: bool, mode: int | None = None) -> Item:
    draft = b"" if stat.S_ISDIR(entry.mode) else draft_of(entry.path, label)
    mode = host_mode(entry) if mode is None else mode
    return Item(entry.path, draft, entry.target, mode, entry.mtime, replace)


def folders_for(pages: Pages, entries: Iterable[Entry]) -> list[Item]:
    """These entries' folders and all above them, outermost first. A host may lack any of them."""
    known: dict[bytes, Entry | None] = {}
    for entry in entries:
        if entry.is_folder:
            known[entry.path] = entry
        path = parent_of(entry.path)
        while path and path not in known:
            known[path] = pages.find(path)
            path = parent_of(path)
    private = stat.S_IFDIR | 0o700
    return [item(known[path] or Entry(path, private), b"", replace=False) for path in sorted(known)]
