"""Why rsync said nothing of an entry, or called it new. Only its error messages tell."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

from habeas.entries import folders_above, name_of, parent_of
from habeas.storage.failures import NOT_A_FILE, in_words
from habeas.text import printable
from habeas.transport.rsync.file_list import FILE, FileList, Listed

PROBE = b".habeas-probe"
_MOST_ERRORS = 10_000
_FAILED = re.compile(
    rb'failed to (open|stat) "(.*)"(?: \(in .*\))?(?:, continuing)?: (.*) \((\d*)', re.S
)
_BLOCKED = re.compile(rb"could not make way for new regular file: (.*?)\r?\n", re.S)
_EXCLUDED = re.compile(rb'daemon refused to receive (file|directory) "(.*)"', re.S)
_EACCES = b"13"  # on every system


class Reason(NamedTuple):
    kind: Literal["missing", "unreadable", "unproven"]
    detail: str
    shuts_folder: bool = False  # nothing beside it can be looked at either


_SHUT = Reason("unproven", "a folder above it cannot be searched")


def with_probes(listed: Iterable[Listed]) -> Iterator[Listed]:
    """rsync calls a link or folder new if it cannot look at it, and says why only of a file.

    So it is asked for a file in each folder that holds one of those.
    """
    probed: list[bytes] = []
    for one in listed:
        folders = folders_above(parent_of(one.path))[: -1 if one.mode == FILE else None]
        if folders != probed[: len(folders)]:
            yield from (Listed(folder + PROBE, FILE) for folder in folders if folder not in probed)
            probed = folders
        yield one


class Reasons:
    def __init__(self) -> None:
        self._by_path: dict[bytes, Reason] = {}
        self._by_full_name: dict[bytes, Reason] = {}  # which starts with the host's own folders

    def hear(self, text: bytes) -> None:
        if len(self._by_path) + len(self._by_full_name) >= _MOST_ERRORS:
            return
        if failed := _FAILED.search(text):
            why = printable(failed[3][:200].decode(errors="replace"))
            shuts_folder = (failed[1], failed[4]) == (b"stat", _EACCES)
            self._by_full_name[_unescaped(failed[2])] = Reason("unreadable", why, shuts_folder)
        elif blocked := _BLOCKED.search(text):
            self._by_path[_unescaped(blocked[1])] = Reason("missing", in_words(NOT_A_FILE))
        elif excluded := _EXCLUDED.search(text):
            path = _unescaped(excluded[2]) + (b"/" if excluded[1] == b"directory" else b"")
            self._by_path[path] = Reason("unproven", "the daemon excludes it")

    def match(self, files: FileList, lacking: bytearray, folder: bytes) -> None:
        """Finds what the full names start with: the start that leaves most of them in the list."""
        heard = dict(self._by_full_name)
        votes = Counter(
            name[:cut]
            for name in heard
            for cut in (0, *map(len, folders_above(name)[:256]))
            if (found := files.find(name[cut:])) and lacking[found[0]]
        )
        own = os.path.basename(folder.rstrip(b"/")) + b"/"
        top = max(votes, key=lambda top: (votes[top], name_of(top) == own), default=b"")
        for name, reason in heard.items():
            if name.startswith(top):
                self._by_path[path := name[len(top) :]] = reason
                if reason.shuts_folder:
                    self._by_path[parent_of(path)] = _SHUT

    def of(self, path: bytes) -> Reason | None:
        """Its own, or else that of a folder above it. After `match`."""
        return next(filter(None, map(self._by_path.get, (path, *folders_above(path)))), None)


def _unescaped(name: bytes) -> bytes:
    """In a message, rsync may write a byte as an escape."""
    return re.sub(rb"\\#([0-3][0-7][0-7])", lambda escape: bytes([int(escape[1], 8)]), name)
