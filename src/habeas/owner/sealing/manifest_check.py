"""What a source is expected to hold, and the count of how it compared."""

import os
import re

from habeas.entries import Entry
from habeas.errors import UsageError
from habeas.manifests.listed import Listed
from habeas.owner import sites
from habeas.owner.habits import NAMES
from habeas.owner.list_files import read_manifest
from habeas.owner.results import Kind
from habeas.owner.sealing.manifest_paths import Matched, match
from habeas.owner.sealing.revision import Revision
from habeas.owner.source import Skipped, Source
from habeas.text import count, show

_SHA256 = re.compile(rb"[0-9a-fA-F]{64}")


class Check:
    """Made before the receipt is opened, so that a manifest that will not do changes nothing."""

    def __init__(self, against: sites.PathLike, source: Source) -> None:
        self.checked = self.differing = 0
        self._met = self._rejected = 0
        self._by_name = against == NAMES
        self._file = source.file  # the receipt may know a single file by an earlier name
        self._matched = Matched()
        source.check_has_files()
        if not self._by_name:
            self._matched = match(read_manifest(os.fspath(against), source.path), source)
        elif not any(_named(path) for path, _ in source.names(lambda *_: None)):
            raise UsageError(
                f"no file in {show(source.given)} is named by its SHA-256; "
                "check the path, or write ./names for a manifest of that name"
            )
        self._awaited = dict(self._matched.files)

    @property
    def unchecked(self) -> int:
        return self._met - self.checked - self._rejected

    def expected(self, entry: Entry) -> Listed | None:
        path = self._file or entry.path
        if not entry.is_file:
            return None
        return _named(path) if self._by_name else self._matched.files.get(path)

    def wants(self, entry: Entry, unchanged: bool) -> bool:
        """A store that names files by their hash never rewrites one."""
        return not (unchanged and self._by_name) and self.expected(entry) is not None

    def meet(self, entry: Entry, skipped: Skipped) -> None:
        if entry.is_file:
            self._met += 1
            path = self._file or entry.path
            if not (self._by_name or path in self._matched.files or path in self._matched.own):
                skipped("extra", entry.path, "not in the manifest, so it is not checked")

    def accept(self, entry: Entry) -> None:
        self._awaited.pop(self._file or entry.path, None)
        self.checked += 1

    def reject(self, revision: Revision, entry: Entry, kind: Kind, cause: str) -> None:
        self.differing += 1
        self._rejected += 1
        self._awaited.pop(self._file or entry.path, None)
        revision.skip(kind, entry.path, cause)

    def lists(self, path: bytes) -> bool:
        return path in self._matched.absent or path in self._matched.files

    def report_missing(self, revision: Revision) -> None:
        """Each listed file that was neither compared nor reported as unreadable."""
        for path, item in sorted((self._matched.absent | self._awaited).items()):
            if not revision.plan.omissions.covers(revision.source.file or path):
                self.differing += 1
                found = "a link to no file of the source" if path in self._matched.links else "none"
                revision.skip("missing", path, f"{where(item)} lists a file, but there is {found}")

    def warnings(self) -> tuple[str, ...]:
        found = []
        if outside := self._matched.outside:
            found.append(f"not checked: {count(outside, 'listed file')} outside the source")
        if self._rejected > 1 and not self.checked and not self._by_name:
            found.append("every file differs; the manifest may be of another hash or other data")
        return tuple(found)


def where(item: Listed) -> str:
    return f"line {item.line} of {show(item.manifest)}" if item.line else "its name"


def _named(path: bytes) -> Listed | None:
    name = path.rpartition(b"/")[2]
    if not _SHA256.fullmatch(name):
        return None
    return Listed(NAMES, 0, (path,), (("sha256", bytes.fromhex(name.decode())),))
