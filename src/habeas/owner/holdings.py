"""What a location holds, according to its record."""

from collections.abc import Iterator

from habeas.entries import Entry
from habeas.receipts.history import Pruned, Record
from habeas.receipts.owner_file import OwnerFile
from habeas.receipts.pages import Pages
from habeas.receipts.path_set import PathSet


class Holdings:
    """The version of each path that was last written or proven at a location.

    What has none is not ours: it may be someone's only copy.
    """

    def __init__(self, opened: OwnerFile, record: Record) -> None:
        self._pages = opened.pages
        self._held = PathSet(record.held)
        self._earlier = Pages(opened.vault, record.earlier)
        self._pruned = Pages(opened.vault, record.pruned)

    def version(self, path: bytes) -> Entry | None:
        sealed = self._pages.find(path)
        if sealed and path in self._held:
            return sealed
        left = self.pruned(path)
        return left.entry if left else sealed and self._earlier.find(path)

    def has(self, path: bytes) -> bool:
        """The sealed version."""
        return path in self._held

    def is_behind(self, path: bytes) -> bool:
        return path not in self._held and self._earlier.find(path) is not None

    def versions(self) -> Iterator[Entry]:
        """Of the paths that are sealed now."""
        if self._held.edges or self._earlier.index:
            for entry in self._pages.entries():
                if version := entry if entry.path in self._held else self._earlier.find(entry.path):
                    yield version

    def pruned(self, path: bytes) -> Pruned | None:
        row = self._pruned.find(path)
        return Pruned.of(row) if row else None

    def all_pruned(self, start: bytes = b"") -> Iterator[Pruned]:
        return map(Pruned.of, self._pruned.entries(start))
