"""What is destroyed can be had back: it goes in here, and is committed, first."""

import hashlib
import os
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Self

from msgspec import msgpack
from msgspec.structs import replace

from habeas.batches import batched
from habeas.entries import Entry
from habeas.errors import HabeasError
from habeas.owner.results import UndoFile
from habeas.receipts.history import History, Record
from habeas.receipts.owner_file import OwnerFile, Recorded
from habeas.receipts.pages import PAGE_ENTRIES
from habeas.receipts.receipt import Head, Receipt

if TYPE_CHECKING:  # most commands destroy nothing, and start without these
    from habeas.receipts.undo_file import Action, Overwritten, UndoVault


class NoUndo(HabeasError):
    """The undo file could not be written."""


class UndoLog:
    """The file appears with the first thing to keep. Without `enabled`, nothing is kept."""

    def __init__(self, opened: OwnerFile, action: "Action", enabled: bool) -> None:
        self.enabled = enabled
        self._opened, self._action = opened, action
        self._file: UndoVault | None = None
        self._committed = False
        self._lock = threading.RLock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._file:
            self._file.close()
            if not self._committed:
                with suppress(OSError):
                    os.unlink(self._file.vault.path)

    @property
    def result(self) -> UndoFile | None:
        if not (self._file and self._committed):
            return None
        return next(f for f in undo_files(self._opened) if f.path == self._file.vault.path)

    def keep_entries(self, entries: Iterable[Entry]) -> None:
        for batch in self._batches(entries):
            with self._writing() as file:
                pages = self._opened.pages
                file.taken.apply({e.path: file.taken.taken_from(pages, e) for e in batch})
                if isinstance(self._opened, Receipt) and (absences := self._opened.absences):
                    archived = (e.path for e in batch if absences.is_archived(e.path))
                    file.archived.apply({path: Entry(path, 0) for path in archived})

    def note_made(self, entries: Iterable[Entry]) -> None:
        for batch in self._batches(entries):
            with self._writing() as file:
                file.made.apply({e.path: replace(e, chunks=(), tags=b"") for e in batch})

    def note_moved(self, pairs: Iterable[tuple[Entry, bytes]]) -> None:
        """Each with its new path."""
        for batch in self._batches(Entry(e.path, e.mode, e.size, target=new) for e, new in pairs):
            with self._writing() as file:
                file.moved.apply({entry.path: entry for entry in batch})

    def keep_origin(self, head: Head) -> None:
        if self.enabled:
            with self._writing() as file:
                file.head.origin = (head.source, head.top, head.habits)

    def keep_location(self, key: bytes, recorded: Recorded | None, record: Record) -> None:
        from habeas.receipts.undo_file import Forgotten

        if self.enabled:
            with self._writing() as file:
                file.head.forgotten.append(Forgotten(key, recorded, record))

    def keep_bytes(self, data: bytes | memoryview) -> int:
        """Returns the blob, for `keep_file`."""
        with self._writing() as file:
            return file.vault.add(bytes(data))

    def keep_file(self, overwritten: "Overwritten") -> None:
        with self._writing() as file:
            file.head.overwritten.append(file.vault.add(msgpack.encode(overwritten)))

    def commit(self) -> None:
        """From here on, what was kept may be destroyed."""
        if self._file and not self._file.head.is_empty:
            with self._writing() as file:
                file.commit()
            self._committed = True

    def _batches(self, entries: Iterable[Entry]) -> Iterator[list[Entry]]:
        return batched(entries if self.enabled else (), PAGE_ENTRIES)

    @contextmanager
    def _writing(self) -> "Iterator[UndoVault]":
        try:
            with self._lock:
                self._file = self._file or self._create()
                yield self._file
        except HabeasError as error:
            raise NoUndo(
                "nothing is destroyed without an undo file, unless you add --no-undo: " + str(error)
            ) from None

    def _create(self) -> "UndoVault":
        from habeas.receipts import undo_file

        opened = self._opened
        head = undo_file.Head(owner_of(opened), self._action, time.time_ns())
        head.newest_token = newest_token(opened)
        if isinstance(opened, Receipt):
            head.began, head.turn = opened.opened_at, opened.past.next_number
        history = History(opened.vault)
        for key in history.all_keys():
            if (record := history.find(key)) and any(mark.is_harm for mark in record.marks):
                head.marks[key] = record.marks
        return undo_file.UndoVault(undo_file.next_beside(opened.vault.path, self._action), new=head)


def owner_of(opened: OwnerFile) -> bytes:
    return hashlib.sha256(b"undo" + opened.secret).digest()


def newest_token(opened: OwnerFile) -> bytes:
    from habeas.receipts.book import Book

    last = deque(opened.tokens(), maxlen=1) if isinstance(opened, Book) else ()
    return hashlib.sha256(last[0].secret).digest() if last else b""


def undo_files(opened: OwnerFile) -> tuple[UndoFile, ...]:
    """Oldest first."""
    from habeas.receipts.undo_file import beside

    found: list[UndoFile] = []
    total = 0
    for _, path in beside(opened.vault.path):
        with suppress(OSError):
            size = os.path.getsize(path)
            found.append(UndoFile(path, size, len(found), total))
            total += size
    return tuple(found)
