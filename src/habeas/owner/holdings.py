"""What a location holds, according to its record."""

from collections.abc import Iterator

from habeas.entries import Entry
from habeas.receipts.formers import Former, Why
from habeas.receipts.history import Record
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
        if path in self._held and (sealed := self._pages.find(path)):
            return sealed
        former = self.former(path)
        return former.entry if former else None

    def former(self, path: bytes) -> Former | None:
        """The version there, if that is not the sealed one."""
        if not self._pages.find(path):
            return self.pruned(path)
        if path in self._held:
            return None
        row = self._earlier.find(path)
        return Former.of(row, Why.EDITED) if row else self.pruned(path)

    def has(self, path: bytes) -> bool:
        """The sealed version."""
        return path in self._held

    def is_behind(self, path: bytes) -> bool:
        return path not in self._held and self._earlier.find(path) is not None

    def versions(self) -> Iterator[Entry]:
        """Of the paths that are sealed now."""
        if self._held.edges or self._earlier.index:
            for entry in self._pages.entries():
                if entry.path in self._held:
                    yield entry
                elif row := self._earlier.find(entry.path):
                    yield Former.of(row, Why.EDITED).entry

    def pruned(self, path: bytes) -> Former | None:
        row = self._pruned.find(path)
        return Former.of(row, Why.DELETED) if row else None

    def all_pruned(self) -> Iterator[Former]:
        return (Former.of(row, Why.DELETED) for row in self._pruned.entries())

    def all_earlier(self) -> Iterator[Former]:
        rows = self._earlier.entries()
        return (Former.of(row, Why.EDITED) for row in rows if row.path not in self._held)
