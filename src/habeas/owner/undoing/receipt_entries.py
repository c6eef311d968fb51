"""Bringing back the entries and locations of an undo file. No host is touched."""

from collections.abc import Callable, Iterator

from msgspec.structs import astuple

from habeas.batches import batched
from habeas.entries import Entry, after, folders_above, rival_of
from habeas.errors import HabeasError
from habeas.owner.ledger import Ledgers
from habeas.owner.session import Session
from habeas.owner.undo_log import UndoLog, newest_token
from habeas.receipts.absences import Absence
from habeas.receipts.book import Book
from habeas.receipts.owner_file import OwnerFile
from habeas.receipts.pages import PAGE_ENTRIES
from habeas.receipts.receipt import Receipt
from habeas.receipts.undo_file import UndoVault

# Hears of a path, and why it stays as it is; no reason means that it is taken back.
OnEntry = Callable[[bytes, str], None]


def restore_entries(opened: OwnerFile, file: UndoVault, redo: UndoLog, on_entry: OnEntry) -> None:
    """What has been sealed anew since then stays."""
    pages = opened.pages
    if isinstance(opened, Book):
        if (
            file.taken.index
            and opened.tokens_left
            and newest_token(opened) != file.head.newest_token
        ):
            raise HabeasError(
                f"{opened.vault.name} has tokens that were minted without those files, so they "
                "cannot come back; add them with `habeas mint`, and delete the undo file"
            )
    elif isinstance(opened, Receipt) and (file.taken.index or file.made.index):
        opened.abandon_upload()
        Ledgers(opened).track()
    _take_out(opened, file, redo, on_entry)
    for batch in batched(file.taken.entries(), PAGE_ENTRIES):
        back = []
        for old in batch:
            now = pages.find(old.path)
            if now is None and not is_blocked(opened, old):
                back.append(old)
            elif now is None or not (old.is_folder or _same(opened, now, file, old)):
                on_entry(old.path, "something else has been sealed under this name since")
        Ledgers(opened).apply({old.path: pages.taken_from(file.taken, old) for old in back})
        if isinstance(opened, Receipt):  # the next run sees if they are in the source after all
            opened.absences.set(
                (old.path, Absence.AWAY if file.archived.find(old.path) else Absence.GONE)
                for old in back
            )
        for key, marks in file.head.marks.items():
            Ledgers(opened).recall(key, marks, [old.path for old in back])
        for old in back:
            on_entry(old.path, "")
    if file.head.origin and isinstance(opened, Receipt):
        opened.head.source, opened.head.top, opened.head.habits = file.head.origin


def deleted_from_hosts(session: Session, file: UndoVault) -> Iterator[Entry]:
    """Before they are restored: the pruned files that no host has under any name."""
    receipt = session.opened
    if not isinstance(receipt, Receipt) or file.head.action == "forget":
        return
    if any(row.written for row in receipt.head.locations):
        session.whereabouts.refresh(with_sealed=True)
        for old in file.taken.entries():
            is_pruned = old.size and not receipt.pages.find(old.path)
            if is_pruned and not session.whereabouts.version(file.taken.digest(old)):
                yield old


def restore_locations(opened: OwnerFile, file: UndoVault) -> None:
    for key, recorded, old in map(astuple, file.head.forgotten):
        if recorded and all(known.address != recorded.address for known in opened.head.locations):
            opened.head.locations.append(recorded)
        Ledgers(opened).restore(key, old)


def _take_out(opened: OwnerFile, file: UndoVault, redo: UndoLog, on_entry: OnEntry) -> None:
    """What the command sealed in place of the old entries. It goes into an undo file in turn."""
    pages = opened.pages

    def still_as_made() -> Iterator[Entry]:
        for made in file.made.entries():
            now = pages.find(made.path)
            is_archived = isinstance(opened, Receipt) and opened.absences.is_archived(made.path)
            if (
                now
                and not is_archived
                and (now.stamp, now.size, now.target) == (made.stamp, made.size, made.target)
            ):
                yield now

    if next(still_as_made(), None) is None:
        return
    redo.keep_entries(still_as_made())
    redo.note_made(file.taken.entries())
    if file.head.origin and isinstance(opened, Receipt):
        redo.keep_origin(opened.head)
    folders = [entry.path for entry in still_as_made() if entry.is_folder]
    for batch in batched((entry for entry in still_as_made() if not entry.is_folder), PAGE_ENTRIES):
        changes = {entry.path: _earlier(opened, file, entry) for entry in batch}
        Ledgers(opened).apply(changes)
        for earlier in filter(None, changes.values()):
            on_entry(earlier.path, "")
    for folder in reversed(folders):
        inside = next(pages.entries(after(folder)), None)
        if not (inside and inside.path.startswith(folder)):
            Ledgers(opened).apply({folder: None})


def _earlier(opened: OwnerFile, file: UndoVault, entry: Entry) -> Entry | None:
    old = file.taken.find(entry.path)
    return old and opened.pages.taken_from(file.taken, old)


def is_blocked(opened: OwnerFile, entry: Entry) -> bool:
    """A file and a folder cannot share a name."""
    names = [rival_of(entry.path), *(folder[:-1] for folder in folders_above(entry.path[:-1]))]
    return any(map(opened.pages.find, names))


def _same(opened: OwnerFile, now: Entry, file: UndoVault, old: Entry) -> bool:
    if not now.looks_like(old):
        return False
    return opened.pages.all_tags(now) == file.taken.all_tags(old)
