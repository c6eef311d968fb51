"""Reading a file or folder on this machine."""

import errno
import os
import stat
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from habeas.entries import Entry, is_draft
from habeas.field import _native
from habeas.storage.base import Extent, Folder, Found, Meter, Reading, found_for
from habeas.storage.failures import ABSENT
from habeas.storage.workers import SLICE_BYTES, cores

_SEARCH = getattr(os, "O_PATH", os.O_RDONLY) | os.O_DIRECTORY


class LocalReader:
    """With `file`, the location is one file that goes by that name.

    `path` is resolved once, here. Everything after goes through a descriptor and follows no
    link, so a link swapped in later leads nowhere.
    """

    portion = SLICE_BYTES
    files_only = False

    def __init__(self, path: bytes, file: bytes = b"") -> None:
        self.jobs = cores()
        self.path = path
        self.file = file
        self.found: Found = "nothing"
        self._root = -1
        self._trouble = errno.ENOENT  # why there is no root
        folder, self._name = os.path.split(path)
        try:
            parent = open_resolved(folder)
            try:
                with suppress(FileNotFoundError):
                    self.found = found_for(os.lstat(self._name or b".", dir_fd=parent).st_mode)
                if not file:
                    self._root = _native.open_in(parent, self._name or b".", _SEARCH)
                elif self.found != "folder":  # which might be all that a host serves
                    self._root = os.dup(parent)
            finally:
                os.close(parent)
        except OSError as error:
            self._trouble = error.errno or errno.EIO
            if self._trouble not in ABSENT:
                self.found = "other"

    def close(self) -> None:
        if self._root >= 0:
            os.close(self._root)
            self._root = -1

    def list_folder(self, path: bytes) -> Folder:
        if self._root < 0:
            raise OSError(self._trouble, os.strerror(self._trouble))
        if self.file:
            return Folder([self.file] if self.found == "file" else [], {})
        paths, unusual = _native.list_folder(_native.open_folder(self._root, path), path)
        paths.sort()
        return Folder(paths, {link: target for link in unusual if (target := self._target(link))})

    def describe(self, paths: Sequence[bytes], *, settle: bool = False) -> list[Entry | int]:
        if self._root < 0:
            return [self._trouble] * len(paths)
        entries, links, wait = _native.examine(self._root, self._real(paths), Entry)
        for index in range(len(paths)) if self.file else links:
            if isinstance(entry := entries[index], Entry):
                entry.path = paths[index]
                entry.target = self._target(entry.path) if stat.S_ISLNK(entry.mode) else b""
        if settle and wait:
            time.sleep(wait)
        return entries

    def hard_links(self, paths: Sequence[bytes]) -> list[int]:
        return _native.count_names(self._root, self._real(paths))

    def tags(
        self, extents: Sequence[Extent], block_size: int, meter: Meter, secret: bytes
    ) -> Reading:
        reading = (self._root, self._named(extents), block_size, meter.cells)
        return self._result(extents, *_native.read_tags(reading, secret))

    def proof(
        self, extents: Sequence[Extent], block_size: int, meter: Meter, point: bytes, before: int
    ) -> Reading:
        reading = (self._root, self._named(extents), block_size, meter.cells)
        return self._result(extents, *_native.read_proof(reading, point, before))

    def read(self, extents: Sequence[Extent], block_size: int, meter: Meter) -> Reading:
        reading = (self._root, self._named(extents), block_size, meter.cells)
        return self._result(extents, *_native.read_bytes(reading))

    def _named(self, extents: Sequence[Extent]) -> Sequence[Extent]:
        if not self.file:
            return extents
        paths = self._real([extent[0] for extent in extents])
        return [(path, *extent[1:]) for path, extent in zip(paths, extents, strict=True)]

    def _real(self, paths: Sequence[bytes]) -> Sequence[bytes]:
        """Of the folder around a single file, only that file and drafts can be reached."""
        if not self.file:
            return paths
        return [path if is_draft(path) and b"/" not in path else self._name for path in paths]

    def _result(
        self,
        extents: Sequence[Extent],
        value: bytes,
        failures: list[tuple[int, int, int]],
        gaps: bytes,
    ) -> Reading:
        if self._root < 0:
            failures = [(index, self._trouble, 0) for index in range(len(extents))]
        return Reading(value, failures, gaps)

    @contextmanager
    def _parent(self, path: bytes) -> Iterator[tuple[int, bytes]]:
        folder, slash, name = path.rstrip(b"/").rpartition(b"/")
        if name == b"..":  # as the C refuses it in the rest of the path
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL), path)
        # The top is not opened anew, as it may be closed to reading.
        fd = _native.open_folder(self._root, folder + slash) if slash else os.dup(self._root)
        try:
            yield fd, name or b"."
        finally:
            os.close(fd)

    def _target(self, path: bytes) -> bytes:
        with suppress(OSError), self._parent(self._real([path])[0]) as (folder, name):
            return os.readlink(name, dir_fd=folder)
        return b""


def open_up(folder: int, name: bytes) -> None:
    """Gives its owner every right to a folder, which need not be readable. No link is followed."""
    with suppress(OSError, NotImplementedError, ValueError):  # not every system can
        mode = os.stat(name, dir_fd=folder, follow_symlinks=False).st_mode
        if stat.S_ISDIR(mode) and ~mode & stat.S_IRWXU:
            os.chmod(name, stat.S_IMODE(mode) | stat.S_IRWXU, dir_fd=folder, follow_symlinks=False)


def open_resolved(path: bytes, *, create: bool = False) -> int:
    """Open a folder by a path from `os.path.realpath`. Fails if a link has come into it since."""
    fd = os.open(b"/", _SEARCH)
    for name in filter(None, path.split(b"/")):
        parent = fd
        try:
            if create and not os.access(name, os.F_OK, dir_fd=parent):
                with suppress(FileExistsError):
                    os.mkdir(name, dir_fd=parent)
                    open_up(parent, name)  # a program that calls us may have any umask
            fd = _native.open_in(parent, name, _SEARCH)
        finally:
            os.close(parent)
    return fd
