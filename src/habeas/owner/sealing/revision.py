"""Bringing a receipt in line with its source, in steps that each survive a kill."""

from collections.abc import Callable, Iterable, Iterator

from msgspec.structs import replace

from habeas.entries import Entry, after, folders_above
from habeas.owner.checkpoints import Checkpoints
from habeas.owner.observer import Observer
from habeas.owner.pieces import same_content
from habeas.owner.results import Finding, Kind
from habeas.owner.sealing.vetting import Vetting
from habeas.owner.source import Source
from habeas.receipts.pages import PAGE_ENTRIES
from habeas.receipts.receipt import CHUNK_TAGS, Receipt, tag_count
from habeas.storage.base import ABSENT, CHANGED, NOT_A_FILE, RESIZED, explain

TRIES = 3  # for a file that changes while it is read
MOVING = (CHANGED, RESIZED, NOT_A_FILE, *ABSENT)


class Revision:
    """Decides what must be read, and records what was."""

    def __init__(
        self,
        receipt: Receipt,
        source: Source,
        observer: Observer,
        prune: bool,
        accept_changes: bool,
        check: Vetting | None = None,
    ) -> None:
        self.receipt = receipt
        self.source = source
        self.observer = observer
        self.files_sealed = self.files_gone = self.files_pruned = 0
        self.left_out = self.not_as_sealed = 0
        self._prune = prune
        self._check = check
        # A host is not trusted to change history.
        self._guarded = not source.location.is_local and not accept_changes
        self._fresh = not receipt.pages.index
        self._changes: dict[bytes, Entry | None] = {}
        self._unread: set[bytes] = set()  # what could not be looked at is not known to be gone
        self._checkpoints = Checkpoints(first=0.2, longest=3.0)

    def bytes_to_read(self) -> int:
        """A pass of its own over the names, so only worth it for a progress bar."""
        return sum(
            entry.size
            for entry in self.source.entries(lambda *_: None)
            if not (unchanged := self._unchanged(self.receipt.pages.find(entry.path), entry))
            or (self._check and self._check.wants(entry, unchanged))
        )

    def with_retries(self, read: Callable[[Iterable[Entry]], dict[bytes, int]]) -> None:
        """`read` records each new or changed entry, or returns the code of its failure."""
        entries: Iterable[Entry] = self._changed()
        for tries_left in reversed(range(TRIES)):
            failed = read(entries)
            again = [path for path, code in failed.items() if tries_left and code in MOVING]
            for path in sorted(failed.keys() - again):
                self.skip("unreadable", path, explain(failed[path]))
            if not again:
                return
            entries = (entry for entry in self.source.describe(again, self.skip) if entry.is_file)

    def _changed(self) -> Iterator[Entry]:
        sealed = iter(()) if self._fresh else self.receipt.pages.entries()
        old, refused = next(sealed, None), b"\0"
        for entry in self.source.entries(self.skip):
            while old and old.path < entry.path:
                self._gone(old)
                old = next(sealed, None)
            same = None
            if old and old.path == entry.path:
                same, old = old, next(sealed, None)
            unchanged, wanted = self._unchanged(same, entry), False
            if self._check:
                self._check.meet(entry, self.skip)
                wanted = self._check.wants(entry, unchanged)
            if (unchanged and not wanted) or entry.path.startswith(refused):
                continue
            if same is None and not self._fresh and not self._may_replace_rival(entry):
                refused = entry.path if entry.is_folder else refused
            elif same and self._guarded and not wanted:
                self._compare(same, entry)
            else:
                yield entry
        while old:
            self._gone(old)
            old = next(sealed, None)

    def is_sealed(self, path: bytes) -> bool:
        """Of a path that this revision has not recorded."""
        return not self._fresh and self.receipt.pages.find(path) is not None

    def record(self, entry: Entry) -> None:
        self.files_sealed += entry.is_file
        if not self._fresh and self.is_sealed(_rival(entry)):
            self._change(_rival(entry), None)
        self._change(entry.path, entry)

    def record_again(self, entry: Entry) -> None:
        """A file that was read for a check, and so may be sealed already."""
        old = self.receipt.pages.find(entry.path) if self._guarded and not self._fresh else None
        if old is None:
            self.record(entry)
            return
        self.files_sealed += 1
        same = old.is_file and old.size == entry.size and self._same_tags(old, entry)
        self.receipt.discard(entry)
        self._keep(old, entry, same)

    def _same_tags(self, old: Entry, new: Entry) -> bool:
        tags, total = self.receipt.tags, tag_count(new)
        runs = ((first, min(CHUNK_TAGS, total - first)) for first in range(0, total, CHUNK_TAGS))
        return all(tags(old, *run) == tags(new, *run) for run in runs)

    def _unchanged(self, old: Entry | None, new: Entry) -> bool:
        return (
            old is not None
            and (old.stamp, old.size, old.target) == (new.stamp, new.size, new.target)
            and (self._guarded or (old.mtime, old.mode) == (new.mtime, new.mode))
        )

    def _compare(self, old: Entry, new: Entry) -> None:
        self._keep(old, new, same_content(self.receipt, self.source.storage, old, new))

    def _keep(self, old: Entry, new: Entry, same: bool) -> None:
        """Only the bytes count: a new stamp alone is noted, so that they are not fetched again."""
        if same:
            self._change(old.path, replace(old, stamp=new.stamp))
        else:
            self._refuse("resized" if old.size != new.size else "damaged", old.path)

    def _refuse(self, kind: Kind, path: bytes) -> None:
        self.not_as_sealed += 1
        detail = "it changed on the host and stays as sealed; if that was you, use --accept-changes"
        self.observer.found(Finding(kind, self.source.given, path.rstrip(b"/"), detail=detail))

    def skip(self, kind: Kind, path: bytes, detail: str) -> None:
        if kind != "extra":
            self.left_out += 1
            self._unread.add(path)
            if self.receipt.pages.find(path):
                detail += "; what was sealed before stays sealed"
        self.observer.found(Finding(kind, self.source.given, path.rstrip(b"/"), detail=detail))

    def checkpoint(self) -> None:
        if self._checkpoints.due:
            self.commit(complete=False)
            self._checkpoints.passed()

    def commit(self, *, complete: bool) -> None:
        self.apply()
        self.receipt.head.complete = complete
        self.receipt.commit()

    def _change(self, path: bytes, entry: Entry | None) -> None:
        self._changes[path] = entry
        if len(self._changes) >= 4 * PAGE_ENTRIES:
            self.apply()

    def apply(self) -> None:
        changes, self._changes = self._changes, {}
        self.receipt.apply(changes)

    def _gone(self, old: Entry) -> None:
        if old.path in self._changes or self.was_unread(old.path):
            return
        if self._prune and not (self._check and self._check.lists(old.path)):
            self.files_pruned += old.is_file
            self._change(old.path, None)
        else:
            self.files_gone += old.is_file

    def was_unread(self, path: bytes) -> bool:
        if not self._unread:
            return False
        return not self._unread.isdisjoint((b"", path, *folders_above(path)))

    def _may_replace_rival(self, entry: Entry) -> bool:
        pages, rival = self.receipt.pages, _rival(entry)
        if self._prune or not pages.find(rival):
            return True
        if self._guarded:
            self._refuse("missing", rival)
            return False
        inside = None if entry.is_folder else next(pages.entries(after(rival)), None)
        if inside and inside.path.startswith(rival):
            detail = "it took the place of a folder whose files stay sealed; forget or --prune them"
            self.skip("unproven", entry.path, detail)
            return False
        return True


def _rival(entry: Entry) -> bytes:
    """A file and a folder cannot share a name."""
    return entry.path[:-1] if entry.is_folder else entry.path + b"/"
