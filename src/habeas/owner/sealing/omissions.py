"""What a seal leaves out."""

from habeas.entries import folders_above
from habeas.owner.observer import Observer
from habeas.owner.results import Finding, Kind
from habeas.receipts.pages import Pages


class Omissions:
    def __init__(self, pages: Pages, source: str, observer: Observer) -> None:
        self.count = 0
        self.could_not_look = False
        self._pages, self._source, self._observer = pages, source, observer
        self._paths: set[bytes] = set()

    def skip(self, kind: Kind, path: bytes, detail: str, location: str | None = None) -> None:
        """`location` is where the trouble lies, if not at the source."""
        if kind != "extra":
            self.count += 1
            self.could_not_look |= kind == "unreadable"
            self._paths.add(path)
            if not path.endswith(b"/") and self._pages.find(path):
                detail += "; what was sealed before stays sealed"
        self._observer.found(Finding(kind, location or self._source, path.rstrip(b"/"), (), detail))

    def covers(self, path: bytes) -> bool:
        """What could not be looked at is not known to be gone."""
        return bool(self._paths) and not self._paths.isdisjoint((b"", path, *folders_above(path)))
