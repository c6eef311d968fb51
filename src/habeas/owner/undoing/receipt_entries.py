"""Bringing back the entries and locations of an undo file. No host is touched."""

from collections.abc import Callable, Iterator
from itertools import islice

from msgspec.structs import astuple

from habeas.entries import Entry, after, folders_above
from habeas.errors import HabeasError
from habeas.owner.ledger import track_all
from habeas.owner.sealing.planner import rival_of
from habeas.owner.undo_log import UndoLog, newest_token
from habeas.receipts.book import Book
from habeas.receipts.coverage import Coverage
from habeas.receipts.history import History, Record
from habeas.receipts.pages import PAGE_ENTRIES
from habeas.receipts.receipt import Receipt
from habeas.receipts.undo_file import UndoVault

# Hears of a path, and why it stays as it is; no reason means that it is taken back.
OnEntry = Callable[[bytes, str], None]


def restore_entries(
    opened: Receipt | Book, file: UndoVault, redo: UndoLog, on_entry: OnEntry
) -> None:
    """Nothing is committed. What has been sealed anew since then stays."""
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
    elif file.taken.index or file.made.index:
        opened.abandon_upload()
        track_all(opened)
    _take_out(opened, file, redo, on_entry)
    for batch in _batches(file.taken.entries()):
        back = []
        for old in batch:
            now = pages.find(old.path)
            if now is None and not _is_blocked(opened, old):
                back.append(old)
            elif now is None or not (old.is_folder or _same(opened, now, file, old)):
                on_entry(old.path, "something else has been sealed under this name since")
        opened.apply({old.path: pages.taken_from(file.taken, old) for old in back})
        _recall_findings(opened, file, back)
        for old in back:
            on_entry(old.path, "")
    if file.head.origin and isinstance(opened, Receipt):
        opened.head.source, opened.head.top, opened.head.habits = file.head.origin


def restore_locations(opened: Receipt | Book, file: UndoVault) -> None:
    """With their findings. Their proofs may be of versions that are no longer the sealed ones."""
    for key, recorded, old in map(astuple, file.head.forgotten):
        if recorded and all(known.address != recorded.address for known in opened.head.locations):
            opened.head.locations.append(recorded)
        with History(opened.vault).changing(
            key, Record(old.given, old.piece, tracked=True)
        ) as record:
            record.runs = record.runs or old.runs
            record.no_links |= old.no_links
            for start, end, mark in old.coverage.stretches():
                if mark.is_harm:
                    record.coverage.set(start, end, mark.state, mark.time)


def _take_out(opened: Receipt | Book, file: UndoVault, redo: UndoLog, on_entry: OnEntry) -> None:
    """What the command sealed in place of the old entries. It goes into an undo file in turn."""
    pages = opened.pages

    def still_as_made() -> Iterator[Entry]:
        for made in file.made.entries():
            now = pages.find(made.path)
            if now and (now.stamp, now.size, now.target) == (made.stamp, made.size, made.target):
                yield now

    if next(still_as_made(), None) is None:
        return
    redo.keep_entries(still_as_made())
    redo.note_made(file.taken.entries())
    if file.head.origin and isinstance(opened, Receipt):
        redo.keep_origin(opened.head)
    folders = [entry.path for entry in still_as_made() if entry.is_folder]
    for batch in _batches(entry for entry in still_as_made() if not entry.is_folder):
        changes = {entry.path: _earlier(opened, file, entry) for entry in batch}
        opened.apply(changes)
        for earlier in filter(None, changes.values()):
            on_entry(earlier.path, "")
    for folder in reversed(folders):
        inside = next(pages.entries(after(folder)), None)
        if not (inside and inside.path.startswith(folder)):
            opened.apply({folder: None})


def _earlier(opened: Receipt | Book, file: UndoVault, entry: Entry) -> Entry | None:
    old = file.taken.find(entry.path)
    return old and opened.pages.taken_from(file.taken, old)


def _is_blocked(opened: Receipt | Book, entry: Entry) -> bool:
    """A file and a folder cannot share a name."""
    names = [rival_of(entry), *(folder[:-1] for folder in folders_above(entry.path[:-1]))]
    return any(map(opened.pages.find, names))


def _same(opened: Receipt | Book, now: Entry, file: UndoVault, old: Entry) -> bool:
    if not now.looks_like(old):
        return False
    return opened.pages.all_tags(now) == file.taken.all_tags(old)


def _recall_findings(opened: Receipt | Book, file: UndoVault, entries: list[Entry]) -> None:
    history = History(opened.vault)
    for key, marks in file.head.marks.items():
        if entries and history.find(key):
            with history.changing(key, Record(b"")) as record:
                for entry in entries:
                    stretch = (entry.path, 0), (after(entry.path), 0)
                    for start, end, mark in Coverage(marks).stretches(*stretch):
                        if mark.is_harm:
                            record.coverage.set(start, end, mark.state, mark.time)


def _batches(entries: Iterator[Entry]) -> Iterator[list[Entry]]:
    while batch := list(islice(entries, PAGE_ENTRIES)):
        yield batch
