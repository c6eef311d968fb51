"""Bringing a receipt in line with its source, in steps that each survive a kill."""

import time
from collections.abc import Iterator

from habeas.entries import Entry, after
from habeas.owner.observer import Observer
from habeas.owner.results import Finding, Kind
from habeas.owner.source import Source
from habeas.receipts.pages import PAGE_ENTRIES
from habeas.receipts.receipt import Receipt

_FIRST_CHECKPOINT, _LONGEST_CHECKPOINT = 0.2, 3.0  # seconds


class Revision:
    """Decides what must be read, and records what was."""

    def __init__(self, receipt: Receipt, source: Source, observer: Observer, prune: bool) -> None:
        self.receipt = receipt
        self.source = source
        self.files_sealed = self.files_gone = self.files_pruned = self.left_out = 0
        self._observer = observer
        self._prune = prune
        self._fresh = not receipt.pages.index
        self._changes: dict[bytes, Entry | None] = {}
        self._unread: set[bytes] = set()  # what could not be looked at is not known to be gone
        self._interval = _FIRST_CHECKPOINT
        self._due = time.monotonic() + self._interval

    def bytes_to_read(self) -> int:
        """A pass of its own over the names, so only worth it for a progress bar."""
        return sum(
            entry.size
            for entry in self.source.entries(lambda *_: None)
            if not _unchanged(self.receipt.pages.find(entry.path), entry)
        )

    def files_to_read(self) -> Iterator[Entry]:
        """New and changed files. All else is settled on the way."""
        sealed = iter(()) if self._fresh else self.receipt.pages.entries()
        old = next(sealed, None)
        for entry in self.source.entries(self.skip):
            while old and old.path < entry.path:
                self._gone(old)
                old = next(sealed, None)
            same = None
            if old and old.path == entry.path:
                same, old = old, next(sealed, None)
            if same is None and not self._fresh and not self._make_way(entry):
                continue
            if _unchanged(same, entry):
                continue
            if entry.is_file:
                yield entry
            else:
                self.record(entry)
        while old:
            self._gone(old)
            old = next(sealed, None)

    def record(self, entry: Entry) -> None:
        self.files_sealed += entry.is_file
        self._change(entry.path, entry)

    def skip(self, kind: Kind, path: bytes, detail: str) -> None:
        if kind != "extra":
            self.left_out += 1
            self._unread.add(path)
            if self.receipt.pages.find(path):
                detail += "; what was sealed before stays sealed"
        self._observer.found(Finding(kind, self.source.given, path.rstrip(b"/"), detail=detail))

    def checkpoint(self) -> None:
        """Commit now and then: soon at first, so that even a short run keeps something."""
        if time.monotonic() >= self._due:
            self.commit(complete=False)
            self._interval = min(2 * self._interval, _LONGEST_CHECKPOINT)
            self._due = time.monotonic() + self._interval

    def commit(self, *, complete: bool) -> None:
        self._apply()
        self.receipt.head.complete = complete
        self.receipt.commit()

    def _change(self, path: bytes, entry: Entry | None) -> None:
        self._changes[path] = entry
        if len(self._changes) >= 4 * PAGE_ENTRIES:
            self._apply()

    def _apply(self) -> None:
        changes, self._changes = self._changes, {}
        self.receipt.pages.apply(changes)

    def _gone(self, old: Entry) -> None:
        if old.path in self._changes or self._was_unread(old.path):
            return
        if self._prune:
            self.files_pruned += old.is_file
            self._change(old.path, None)
        else:
            self.files_gone += old.is_file

    def _was_unread(self, path: bytes) -> bool:
        if not self._unread:
            return False
        folders = (path[: at + 1] for at in range(len(path)) if path[at : at + 1] == b"/")
        return not self._unread.isdisjoint((b"", path, *folders))

    def _make_way(self, entry: Entry) -> bool:
        """A file and a folder cannot share a name. False if the sealed one has to stay."""
        pages = self.receipt.pages
        rival = entry.path[:-1] if entry.is_folder else entry.path + b"/"
        if not pages.find(rival):
            return True
        if not entry.is_folder and not self._prune:
            inside = next(pages.entries(after(rival)), None)
            if inside and inside.path.startswith(rival):
                detail = (
                    "it took the place of a folder whose files stay sealed; forget or --prune them"
                )
                self.skip("unproven", entry.path, detail)
                return False
        self._change(rival, None)
        return True


def _unchanged(old: Entry | None, new: Entry) -> bool:
    return (
        old is not None
        and old.stamp == new.stamp
        and old.mtime == new.mtime
        and old.size == new.size
        and old.mode == new.mode
        and old.target == new.target
    )
