"""Writing drafts and giving them their names, at a location that may not hold them all."""

import stat
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from habeas.batches import batched
from habeas.entries import Entry, draft_of, is_draft, parent_of
from habeas.errors import HostError
from habeas.owner.copies import Copy, OpenLocation
from habeas.owner.ledger import Ledger
from habeas.owner.writing.misfits import EXCUSED, TAKEN, Misfit, misfit_for
from habeas.receipts.pages import Pages
from habeas.receipts.receipt import Head
from habeas.storage.base import Direct, Item, Meter, Part, Storage, Twin
from habeas.storage.walk import Walker


class Ready(NamedTuple):
    """A link, or a file whose draft is whole. The entry has the name that it is to get."""

    entry: Entry
    replaces: bool = False
    sealed_as: bytes = b""  # if set, the copy's ledger notes that it holds this path
    is_ours: bool = True  # or else it was there already, and has no draft
    draft: bytes = b""  # if it is not the one of that name


class Writer:
    """Owns the order: write, sync, rename, look, record."""

    def __init__(self, at: OpenLocation, label: bytes, head: Head | None = None) -> None:
        self._at, self._label, self._head = at, label, head
        self._unlocked: list[Entry] = []
        self._is_synced = True

    @property
    def _top(self) -> Entry | None:
        return self._head.top if self._head else None

    @property
    def keeps_holes(self) -> bool:
        """Or else zeros must be written too."""
        return not self._at.storage.files_only

    def draft(self, path: bytes) -> bytes:
        return draft_of(path, self._label)

    def begin(self) -> None:
        """Only when there is something to write, so that a read-only host can still help."""
        at = self._at
        with at.writing() as storage:
            if not at.writable:
                at.opened = at.reach.open(at.location, at.file, write=True)
                at.writable = True
                storage.close()
            at.created |= at.storage.found == "nothing"
            if self._top and at.storage.found == "nothing":
                self._changing().publish([_folder(self._top, host_mode(self._top))])
                at.storage.found = "folder"

    def unlock(self, folders: Iterable[bytes]) -> None:
        """Make read-only folders writable until `relock`.

        A location that is read-only though its source was not is meant to be so, and stays.
        """
        at = self._at
        if at.file or at.created or at.storage.files_only:
            return
        top = [b""] if self._top and not self._top.mode & stat.S_IWUSR else []
        locked = [
            there
            for there in at.storage.describe(top + sorted(set(folders) - {b""}))
            if isinstance(there, Entry)
            and stat.S_ISDIR(there.mode)
            and not there.mode & stat.S_IWUSR
        ]
        if locked:
            self._unlocked += locked
            self._changing().publish([_folder(folder, host_mode(folder)) for folder in locked])

    def relock(self) -> None:
        folders, self._unlocked = self._unlocked[::-1], []
        if folders:
            found = self._at.storage.describe([folder.path for folder in folders])
            self.set_folders(
                e for e, there in zip(folders, found, strict=True) if isinstance(there, Entry)
            )

    def make_folders(self, folders: Iterable[Entry]) -> dict[bytes, Misfit]:
        """Outermost first. Those that are there stay as they are."""
        return self._publish([Item(e.path, mode=host_mode(e), mtime=e.mtime) for e in folders])

    def set_folders(self, folders: Iterable[Entry]) -> None:
        """Their modes and times, exactly."""
        self._changing().publish([_folder(e, stat.S_IMODE(e.mode)) for e in folders])

    def expect(self, files: Iterable[Ready]) -> None:
        """As in `Direct`. Each must then be written in full, or discarded."""
        storage = self._at.storage
        if storage.files_only and isinstance(storage, Direct):
            storage.expect(list(map(self._item, files)))

    def write(self, parts: Sequence[Part]) -> dict[bytes, Misfit]:
        """Returns what did not fit, by the paths of the parts. The rest is written."""
        try:
            self.write_all(parts)
            return {}
        except (HostError, OSError) as error:
            if not (misfit := misfit_for(error)):
                raise
        by_path: defaultdict[bytes, list[Part]] = defaultdict(list)
        for part in parts:
            by_path[part.path].append(part)
        if len(by_path) == 1:
            return {parts[0].path: misfit}
        return {path: why for own in by_path.values() for path, why in self.write(own).items()}

    def write_all(self, parts: Sequence[Part]) -> None:
        """Raises if any does not fit."""
        if parts:
            self._changing().write(parts)

    def clone(self, twins: Sequence[Twin]) -> set[int]:
        """The indexes of those that the location could not make."""
        if not twins or "clone" not in self._at.storage.offers:
            return set(range(len(twins)))
        return set(self._changing().clone(twins, Meter()))

    def discard(self, paths: Iterable[bytes]) -> None:
        """The drafts of these paths."""
        self.remove_drafts(list(map(self.draft, paths)))

    def remove_drafts(self, drafts: Sequence[bytes]) -> None:
        if drafts:
            self._at.storage.remove(drafts)

    def sweep(self, label: bytes, wanted: Collection[bytes]) -> bool:
        """Removes a receipt's drafts, but for those that are wanted. True if there were any."""
        names = (path for path, _ in Walker(self._at.storage).between())
        swept = False
        for stale in batched((p for p in names if is_draft(p, label) and p not in wanted), 1024):
            self.remove_drafts(stale)
            swept = True
        return swept

    def sync(self) -> None:
        if not self._is_synced:
            self._is_synced = True
            self._at.storage.sync()

    def place(self, ready: Sequence[Ready], *, look: bool = True) -> dict[bytes, Misfit]:
        """Returns what did not get its name. The drafts of such files stay.

        `look` may be left out where an audit follows. A copy is on the disk when this returns, and
        any other location after `sync`.
        """
        self.sync()
        items = list(map(self._item, ready))
        failed = self._publish(items)
        if look:
            failed |= self._absent([item for item in items if item.path not in failed])
        if isinstance(self._at, Copy):
            self.sync()
            self._record(self._at.ledger, ready, failed)
        return failed

    def put_own(self, name: bytes, data: bytes, mode: int, mtime: int) -> None:
        """A file of ours that holds no data of the user's. It is on the disk after `sync`."""
        # Beside a single file only drafts can be reached, so there it has such a name for good.
        draft = name if self._at.file else self.draft(name)
        self.remove_drafts([draft])
        self.write_all([Part(draft, 0, data, len(data), mode, mtime)])
        if draft != name:
            self.sync()
            self._changing().publish([Item(name, draft, b"", mode, mtime, replace=True)])

    def delete(self, found: Sequence[Entry]) -> set[bytes]:
        """Each if it is still as found, and a folder if it is empty. Returns what is gone."""
        storage = self._at.storage
        if not found or "delete" not in storage.offers:
            return set()
        self.unlock(parent_of(entry.path) for entry in found)
        left = set(self._changing().delete([(entry.path, entry.stamp) for entry in found]))
        self.sync()
        return {entry.path for index, entry in enumerate(found) if index not in left}

    def _changing(self) -> Storage:
        self._is_synced = False
        return self._at.storage

    def _item(self, ready: Ready) -> Item:
        entry = ready.entry
        draft = ready.draft or self.draft(entry.path)
        return Item(entry.path, draft, entry.target, host_mode(entry), entry.mtime, ready.replaces)

    def _publish(self, items: Sequence[Item]) -> dict[bytes, Misfit]:
        if not items:
            return {}
        storage = self._changing()
        try:
            failed = {items[index].path: TAKEN for index in storage.publish(items)}
        except (HostError, OSError) as error:
            if not (misfit := misfit_for(error)):
                raise
            if len(items) > 1:
                half = len(items) // 2
                return self._publish(items[:half]) | self._publish(items[half:])
            failed = {items[0].path: misfit}
        if links := [item for item in items if item.target and item.path in failed]:
            storage.remove([link.draft for link in links])
            for link, there in zip(
                links, storage.describe([link.path for link in links]), strict=True
            ):
                if isinstance(there, Entry) and there.target == link.target:
                    del failed[link.path]
        return failed

    def _absent(self, items: list[Item]) -> dict[bytes, Misfit]:
        """Success is checked, not inferred from the lack of an error."""
        storage = self._at.storage
        items = [item for item in items if not (item.target and storage.files_only)]
        return {
            item.path: Misfit("name", "it did not appear under its name")
            for item, there in zip(
                items, storage.describe([item.path for item in items]), strict=True
            )
            if not (isinstance(there, Entry) and (there.target if item.target else there.is_file))
        }

    def _record(self, ledger: Ledger, ready: Sequence[Ready], failed: dict[bytes, Misfit]) -> None:
        """Links are excused, in `failed`, where none can be made."""
        sealed = [one for one in ready if one.sealed_as]
        placed = [one for one in sealed if one.entry.path not in failed]
        links = [one.entry.path for one in sealed if one.entry.target]
        with ledger.transaction():
            for is_ours in (True, False):
                if paths := [one.sealed_as for one in placed if one.is_ours == is_ours]:
                    ledger.saw(paths, wrote=is_ours)
            if any(path not in failed for path in links):
                ledger.note_links(can_hold=True)
            elif unable := [path for path in links if failed[path].cause == "unable"]:
                ledger.note_links(can_hold=False)
                failed.update(dict.fromkeys(unable, EXCUSED))


def host_mode(entry: Entry) -> int:
    """As sealed, but so that the host's user can always audit and mend it."""
    return entry.mode & 0o777 | (0o700 if stat.S_ISDIR(entry.mode) else 0o400)


def folders_for(pages: Pages, entries: Iterable[Entry]) -> list[Entry]:
    """These entries' folders and all above them, outermost first. A host may lack any of them."""
    known: dict[bytes, Entry | None] = {}
    for entry in entries:
        if entry.is_folder:
            known[entry.path] = entry
        path = parent_of(entry.path)
        while path and path not in known:
            known[path] = pages.find(path)
            path = parent_of(path)
    return [known[path] or private_folder(path) for path in sorted(known)]


def private_folder(path: bytes) -> Entry:
    return Entry(path, stat.S_IFDIR | 0o700)


def _folder(entry: Entry, mode: int) -> Item:
    return Item(entry.path, mode=mode, mtime=entry.mtime, replace=True)
