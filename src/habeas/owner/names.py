"""Which name on a host stands for a sealed path.

It is the path itself. If the host lacks that, it is the one name that differs only in Unicode
form, as after a copy through a Mac, and that is not taken by another path of ours.
"""

import os
import threading
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable

from habeas.entries import name_of, parent_of

_MAX_WAITING = 64 * 1024**2  # bytes of memory that a host's extra names may take
_MOST_FORMS = 4


def normal(path: bytes) -> str:
    return unicodedata.normalize("NFC", path.decode(errors="surrogateescape"))


def other_forms(path: bytes) -> list[bytes]:
    """The same name in NFC and in NFD, as far as they differ from it."""
    if path.isascii():
        return []
    forms = {os.fsencode(unicodedata.normalize(form, os.fsdecode(path))) for form in ("NFC", "NFD")}
    return sorted(forms - {path})


def folded(path: bytes) -> str:
    """Equal for names that some disk takes for one."""
    return path.decode().lower() if path.isascii() else normal(path).casefold()


def paired(sealed: Iterable[bytes], found: Iterable[bytes]) -> dict[bytes, bytes]:
    """The rule, for paths that the host lacks and names of the host's that no path has."""
    forms: defaultdict[str, tuple[list[bytes], list[bytes]]] = defaultdict(lambda: ([], []))
    for side, paths in enumerate((sealed, found)):
        for path in paths:
            forms[normal(path)][side].append(path)
    return {ours[0]: theirs[0] for ours, theirs in forms.values() if len(ours) == len(theirs) == 1}


class Strays:
    """The rule in an audit, where such a file looks both missing and extra until all is listed."""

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
        pairs = paired(self.missing, self._extras if self.missing else ())
        matched = set(pairs.values())
        for path in self._extras:
            if path not in matched:
                self._report(path)
        self.missing.difference_update(pairs)
        self._extras = []
        return pairs


class HostNames:
    """The rule for one path at a time, by the host's listings. Safe for several threads."""

    def __init__(
        self, listing: Callable[[bytes], list[bytes]], is_ours: Callable[[bytes], bool]
    ) -> None:
        self._listing, self._is_ours = listing, is_ours
        self._folders: dict[bytes, dict[str, list[bytes]]] = {}  # the last few, by folded names
        self._standing: dict[bytes, bytes] = {}  # for folders, which must not change meanwhile
        self._last_real = (b"", b"")
        self._lock = threading.RLock()

    def forget(self) -> None:
        """After names were taken away."""
        self._folders, self._last_real = {}, (b"", b"")

    def in_its_folder(self, path: bytes) -> bytes:
        """With the name that stands for its folder."""
        folder = b"" if path.isascii() else parent_of(path)
        if folder.isascii():
            return path
        with self._lock:
            if folder not in self._standing:
                self._standing[folder] = self.standing_for(folder)
            return self._standing[folder] + name_of(path)

    def standing_for(self, path: bytes) -> bytes:
        """If nothing does, the name that it would get."""
        name = self.in_its_folder(path)
        if name_of(path).isascii() or name in (found := self._like(name)):
            return name
        free = [
            other for other in found if normal(other) == normal(name) and not self._is_ours(other)
        ]
        return paired([name], free).get(name, name)

    def all_forms(self, path: bytes) -> list[bytes]:
        """For reading, where any guess is safe."""
        if path.isascii():
            return [path]
        name = name_of(path)
        return [
            found
            for folder in self.all_forms(parent_of(path))[:_MOST_FORMS]
            for found in self._like(folder + name)
            if normal(found) == normal(path)
        ]

    def real(self, path: bytes) -> bytes:
        """Of what was found at this path. On a disk that ignores case or form, it may differ."""
        if not path:
            return path
        folder, real = self._last_real
        if folder != parent_of(path):
            folder, real = parent_of(path), self.real(parent_of(path))
            self._last_real = folder, real
        name = real + path[len(folder) :]
        found = self._like(name)
        if name in found:
            return name
        found = self._like(name, afresh=True)
        return found[0] if found and name not in found else name

    def rival(self, path: bytes) -> bytes:
        """The other name that what was found at this path belongs to, if any."""
        real = self.real(path)
        if real == path:
            return b""
        is_other_name = normal(name_of(real)) != normal(name_of(path))
        return real if is_other_name or self._is_ours(real) else b""

    def _like(self, path: bytes, *, afresh: bool = False) -> list[bytes]:
        folder = parent_of(path)
        with self._lock:
            names = None if afresh else self._folders.get(folder)
            if names is None:
                names = {}
                for name in self._listing(folder):
                    names.setdefault(folded(name), []).append(name)
                self._folders = {f: n for f, n in self._folders.items() if folder.startswith(f)}
                self._folders[folder] = names
        return names.get(folded(path), [])
