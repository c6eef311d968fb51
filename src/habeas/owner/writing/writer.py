"""Writing drafts and giving them their names, at a location that may not hold them all."""

import errno
import os
import stat
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

from habeas.batches import batched
from habeas.entries import Entry, draft_of, is_draft, is_kept, parent_of
from habeas.errors import HostError
from habeas.owner.copies import OpenLocation
from habeas.owner.writing.misfits import NOT_THERE, TAKEN, Misfit, misfit_for
from habeas.receipts.formers import Why
from habeas.receipts.pages import Pages
from habeas.receipts.receipt import Head
from habeas.storage.base import Direct, Item, Meter, Part, Storage, Twin
from habeas.storage.walk import Walker


class Way(NamedTuple):
    """What is known of the file that is to be replaced."""

    name: bytes = b""  # if the host has it under another one
    owner: bytes = b""  # the path of ours that it is a version of, if that is another
    stamp: int | None = None  # with which it was found to be that version
    why: Why = Why.STRANGER  # it goes, unless the ledger knows a reason
    is_saved: bool = False  # in the undo file


class Ready(NamedTuple):
    """A link, or a file whose draft is whole."""

    entry: Entry
    replaces: bool = False
    is_sealed: bool = False  # so a copy's ledger notes that it holds it
    is_ours: bool = True  # or else it was there already, and has no draft
    draft: bytes = b""  # if it is not the one of that path
    way: Way = Way()


class Writer:
    """Owns the order: write, sync, rename, look, record. For a copy, it is always a `Gate`."""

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
        """By the whole path, as two folders may be one on this disk."""
        return parent_of(path) + draft_of(path.replace(b"/", b"\0"), self._label)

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
        """Give the user every right to these folders until `relock`.

        A location that is read-only though its source was not is meant to be so, and stays.
        """
        at = self._at
        if at.file or at.created or at.storage.files_only:
            return
        top = [b""] if self._top and _is_locked(self._top) else []
        paths = top + sorted(map(self._name, set(folders) - {b""}))
        while paths:
            found = at.storage.describe(paths)
            locked = [there for there in found if isinstance(there, Entry) and _is_locked(there)]
            if not locked:
                return
            self._unlocked += locked
            self._changing().publish([_folder(folder, host_mode(folder)) for folder in locked])
            # What lies in a folder that could not be searched shows only now.
            paths = [p for p, there in zip(paths, found, strict=True) if there == errno.EACCES]

    def relock(self) -> None:
        folders, self._unlocked = self._unlocked[::-1], []
        if folders:
            found = self._at.storage.describe([folder.path for folder in folders])
            self.set_folders(
                e for e, there in zip(folders, found, strict=True) if isinstance(there, Entry)
            )

    def make_folders(self, folders: Iterable[Entry]) -> dict[bytes, Misfit]:
        """Outermost first. Those that are there stay as they are."""
        return self._publish(
            {e.path: Item(self._name(e.path), mode=host_mode(e), mtime=e.mtime) for e in folders}
        )

    def set_folders(self, folders: Iterable[Entry]) -> None:
        """Their modes and times, exactly and for good."""
        items = {e.path: _folder(e, stat.S_IMODE(e.mode)) for e in folders}
        self._unlocked = [folder for folder in self._unlocked if folder.path not in items]
        self._changing().publish(list(items.values()))

    def expect(self, files: Iterable[Ready]) -> None:
        """As in `Direct`. Each must then be written in full, or discarded."""
        storage = self._at.storage
        if storage.files_only and isinstance(storage, Direct):
            storage.expect(list(map(self._item, files)))

    def write(self, parts: Sequence[Part], *, in_place: bool = False) -> dict[bytes, Misfit]:
        """Returns what did not fit, by the paths of the parts. The rest is written."""
        try:
            self.write_all(parts, in_place=in_place)
            return {}
        except (HostError, OSError) as error:
            if not (misfit := misfit_for(error)):
                raise
        by_path: defaultdict[bytes, list[Part]] = defaultdict(list)
        for part in parts:
            by_path[part.path].append(part)
        if len(by_path) == 1:
            return {parts[0].path: misfit}
        failed: dict[bytes, Misfit] = {}
        for own in by_path.values():
            failed |= self.write(own, in_place=in_place)
        return failed

    def write_all(self, parts: Sequence[Part], *, in_place: bool = False) -> None:
        """Raises if any does not fit. Without `in_place`, they must be for drafts."""
        assert in_place or all(part.path.endswith(b".part") for part in parts)
        if parts:
            try:
                self._changing().write(parts)
            finally:
                self._is_synced = False  # another thread's sync may have begun meanwhile

    def clone(self, twins: Sequence[Twin]) -> set[int]:
        """The indexes of those that the location could not make."""
        if not twins or "clone" not in self._at.storage.offers:
            return set(range(len(twins)))
        return set(self._changing().clone(twins, Meter()))

    def discard(self, paths: Iterable[bytes]) -> None:
        """The drafts of these paths."""
        self.remove_drafts(list(map(self.draft, paths)))

    def remove_drafts(self, drafts: Sequence[bytes]) -> None:
        assert not any(map(is_kept, drafts))
        if drafts:
            self._at.storage.remove(drafts)

    def sweep(self, label: bytes, is_wanted: Callable[[bytes], bool]) -> bool:
        """Removes a receipt's drafts, but for those that are wanted. True if there were any."""
        names = (path for path, _ in Walker(self._at.storage, notes=False).between())
        swept = False
        for stale in batched((p for p in names if is_draft(p, label) and not is_wanted(p)), 1024):
            self.remove_drafts(stale)
            swept = True
        return swept

    @contextmanager
    def probe(self, folder: bytes = b"") -> Iterator[bytes]:
        """An empty draft, for a moment. It shows wherever this place has another name."""
        label = self._head.label if self._head else self._label
        name = folder + draft_of(os.urandom(16).hex().encode(), label)
        self.write([Part(name, 0, b"", 0, 0o600, 0)])
        try:
            yield name
        finally:
            with suppress(HostError, OSError):
                self.remove_drafts([name])

    def sync(self) -> None:
        if not self._is_synced:
            self._is_synced = True
            self._at.storage.sync()

    def place(self, ready: Sequence[Ready], *, look: bool = True) -> dict[bytes, Misfit]:
        """Returns what did not get its name, by path. The drafts of such files stay.

        `look` may be left out where an audit follows.
        """
        self.sync()
        items = {one.entry.path: self._item(one) for one in ready}
        failed = self._make_way(ready, items)
        failed |= self._publish({path: item for path, item in items.items() if path not in failed})
        if look:
            failed |= self._absent(
                {path: item for path, item in items.items() if path not in failed}
            )
        self._record(ready, failed)
        return failed

    def _name(self, path: bytes) -> bytes:
        """That this path is written under."""
        return path

    def _make_way(self, ready: Sequence[Ready], items: dict[bytes, Item]) -> dict[bytes, Misfit]:
        """At a destination, the user has asked for what is replaced to go."""
        return {}

    def _record(self, ready: Sequence[Ready], failed: dict[bytes, Misfit]) -> None:
        """Nothing is known of a destination."""

    def _item(self, ready: Ready) -> Item:
        entry = ready.entry
        name, draft = self._name(entry.path), ready.draft or self.draft(entry.path)
        return Item(name, draft, entry.target, host_mode(entry), entry.mtime, ready.replaces)

    def _changing(self) -> Storage:
        self._is_synced = False
        return self._at.storage

    def _publish(self, items: dict[bytes, Item]) -> dict[bytes, Misfit]:
        if not items:
            return {}
        storage, paths = self._changing(), list(items)
        try:
            failed = {paths[index]: TAKEN for index in storage.publish(list(items.values()))}
        except (HostError, OSError) as error:
            if not (misfit := misfit_for(error)):
                raise
            if len(paths) > 1:
                halves = paths[: len(paths) // 2], paths[len(paths) // 2 :]
                first, second = ({path: items[path] for path in half} for half in halves)
                return self._publish(first) | self._publish(second)
            failed = {paths[0]: misfit}
        if links := {path: items[path] for path in failed if items[path].target}:
            storage.remove([link.draft for link in links.values()])
            found = storage.describe([link.path for link in links.values()])
            for (path, link), there in zip(links.items(), found, strict=True):
                if isinstance(there, Entry) and there.target == link.target:
                    del failed[path]
        return failed

    def _absent(self, items: dict[bytes, Item]) -> dict[bytes, Misfit]:
        """Success is checked, not inferred from the lack of an error."""
        storage = self._at.storage
        items = {
            path: item for path, item in items.items() if not (item.target and storage.files_only)
        }
        found = storage.describe([item.path for item in items.values()])
        return {
            path: NOT_THERE
            for (path, item), there in zip(items.items(), found, strict=True)
            if not (isinstance(there, Entry) and (there.target if item.target else there.is_file))
        }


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


def _is_locked(entry: Entry) -> bool:
    return stat.S_ISDIR(entry.mode) and entry.mode & stat.S_IRWXU != stat.S_IRWXU


def _folder(entry: Entry, mode: int) -> Item:
    return Item(entry.path, mode=mode, mtime=entry.mtime, replace=True)
