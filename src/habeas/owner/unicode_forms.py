"""Names that a host has and the receipt lacks, and the other way round.

A copy through a Mac may store a name in the other Unicode form. Such a file looks both missing
and extra, so names that are not ASCII wait here until the whole listing is known.
"""

import os
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable

from habeas.entries import parent_of
from habeas.storage.base import Storage

_MAX_WAITING = 64 * 1024**2  # bytes of memory that a host's extra names may take


def normal(path: bytes) -> str:
    return unicodedata.normalize("NFC", path.decode(errors="surrogateescape"))


def other_forms(path: bytes) -> list[bytes]:
    """The same name in NFC and in NFD, as far as they differ from it."""
    if path.isascii():
        return []
    forms = {os.fsencode(unicodedata.normalize(form, os.fsdecode(path))) for form in ("NFC", "NFD")}
    return sorted(forms - {path})


class Strays:
    def __init__(self, report_extra: Callable[[bytes], None]) -> None:
        self._report = report_extra
        self._last = b""
        self._room = _MAX_WAITING
        self.missing: set[bytes] = set()
        self._extras: list[bytes] = []

    def add_extras(self, paths: Iterable[bytes]) -> None:
        """In byte order. A folder counts only if it is empty: otherwise its contents are named."""
        for path in paths:
            if self._last and not (self._last.endswith(b"/") and path.startswith(self._last)):
                self._extra(self._last)
            self._last = path

    def _extra(self, path: bytes) -> None:
        if path.isascii() or self._room <= 0:
            self._report(path)
        else:
            self._extras.append(path)
            self._room -= len(path) + 64

    def hold_missing(self, path: bytes) -> bool:
        """False if the name has no other form, and so is simply missing."""
        if not path.isascii():
            self.missing.add(path)
        return not path.isascii()

    def match(self) -> dict[bytes, bytes]:
        """Pair sealed paths with the host's where only one of each fits; report other extras."""
        self.add_extras([b""])
        forms: defaultdict[str, tuple[list[bytes], list[bytes]]] = defaultdict(lambda: ([], []))
        for side, paths in enumerate((self.missing, self._extras if self.missing else ())):
            for path in paths:
                forms[normal(path)][side].append(path)
        pairs = {
            sealed[0]: found[0]
            for sealed, found in forms.values()
            if len(sealed) == len(found) == 1
        }
        matched = set(pairs.values())
        for path in self._extras:
            if path not in matched:
                self._report(path)
        self.missing.difference_update(pairs)
        self._extras = []
        return pairs


class Aliases:
    """On a disk that ignores case, a name may lead to another name's file."""

    def __init__(self, storage: Storage, single: bool) -> None:
        self._storage = storage
        self._possible = not single
        self._listed: dict[bytes, set[str] | None] = {}  # the folders on the way to the last path

    def is_alias(self, path: bytes) -> bool:
        """Of a path at which something was found."""
        folder = parent_of(path)
        if not self._possible:
            return False
        names = self._listed.get(folder)
        may_be_new = names is not None and normal(path) not in names
        if folder not in self._listed or may_be_new:
            self._listed = {f: known for f, known in self._listed.items() if folder.startswith(f)}
            try:
                names = {
                    normal(name.rstrip(b"/")) for name in self._storage.list_folder(folder).paths
                }
            except OSError:
                names = None
            self._listed[folder] = names
        return names is not None and normal(path) not in names
