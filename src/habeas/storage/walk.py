"""A storage's names in byte order, from any place to any other."""

import errno
import os
from bisect import bisect_left
from collections.abc import Callable, Iterator
from itertools import repeat

from habeas.entries import KEPT, MAX_PATH, Name, is_escrow, is_note
from habeas.storage.base import Folder, Storage
from habeas.storage.failures import ABSENT, NOT_THE_DATA

_SLASH = ord("/")


class Walker:
    """`skip` drops a path and all below it. `failed` hears of what could not be listed."""

    def __init__(
        self,
        storage: Storage,
        skip: Callable[[bytes], bool] | None = None,
        failed: Callable[[bytes, int], None] | None = None,
        *,
        notes: bool = True,
    ) -> None:
        """Without `notes`, those of a spread, escrows and the kept folder are not listed."""
        self._notes = notes
        self._storage = storage
        self._skip = skip
        self._failed = failed or _unless_the_data
        # Folders cut by the last range: the next range is likely to begin in them.
        self._kept: dict[bytes, Folder] = {}

    def between(self, start: bytes = b"", end: bytes | None = None) -> Iterator[Name]:
        kept, self._kept = self._kept, {}
        stack = [self._within(b"", start, end, kept)]
        skip = self._skip
        while stack:
            for name in stack[-1]:
                path = name[0]
                if skip and skip(path):
                    continue
                if len(path) > MAX_PATH:
                    self._failed(path, errno.ENAMETOOLONG)
                    continue
                if path >= start:
                    yield name
                if path[-1] == _SLASH:
                    stack.append(self._within(path, start, end, kept))
                    break
            else:
                stack.pop()

    def _within(
        self, path: bytes, start: bytes, end: bytes | None, kept: dict[bytes, Folder]
    ) -> Iterator[Name]:
        try:
            folder = kept.get(path) or self._storage.list_folder(path)
        except OSError as error:
            if error.errno not in ABSENT:
                self._failed(path, error.errno or errno.EIO)
            return iter(())
        paths, targets = folder
        if not path and not self._notes:
            paths = [p for p in paths if not (p == KEPT or is_note(p) or is_escrow(p))]
        if start.startswith(path) or (end is not None and end.startswith(path)):
            self._kept[path] = folder
        first = bisect_left(paths, start)
        if first and paths[first - 1].endswith(b"/") and start.startswith(paths[first - 1]):
            first -= 1
        indexes = range(first, len(paths) if end is None else bisect_left(paths, end))
        found = map(paths.__getitem__, indexes)
        if targets:
            return ((path, targets.get(path, b"")) for path in found)
        return zip(found, repeat(b""))


def _unless_the_data(path: bytes, code: int) -> None:
    if code in NOT_THE_DATA:
        raise OSError(code, os.strerror(code))
