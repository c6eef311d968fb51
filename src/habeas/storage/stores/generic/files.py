"""What the servers that take whole files have in common."""

import errno
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import IO

from habeas.entries import KEPT, folders_above
from habeas.errors import HostError
from habeas.storage.base import Aside, Item
from habeas.storage.by_reading import Withheld
from habeas.storage.stores.driver import FILE, FOLDER, Faltered, Info, find, os_error, spare_of
from habeas.storage.stores.keys import to_bytes, to_text
from habeas.storage.stores.upload import InOnePart, Properties


class Files(InOnePart, ABC):
    """A driver and a bucket. The abstract methods take paths without a slash at the end."""

    files_only = True
    whole_seconds = marks = False
    top: bytes

    def __init__(self) -> None:
        self._folders: set[bytes] = set()  # that are known to exist

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _stat(self, path: str) -> Info: ...

    @abstractmethod
    def _names(self, path: str) -> list[tuple[bytes, bool]]:
        """Each with whether it is a folder's."""

    @abstractmethod
    def _read(self, path: str, start: int, end: int) -> bytes: ...

    @abstractmethod
    def _send(self, path: str, body: IO[bytes]) -> None: ...

    @abstractmethod
    def _rename(self, old: str, new: str, *, over: bool) -> None: ...

    @abstractmethod
    def _remove(self, path: str) -> None: ...

    @abstractmethod
    def _make_folder(self, path: str) -> None: ...

    @abstractmethod
    def _remove_folder(self, path: str) -> None:
        """Never with anything in it."""

    def stat(self, key: bytes) -> Info:
        info = self._stat(_path(key))
        if key.endswith(b"/") and info.mode != FOLDER:
            raise os_error(errno.ENOTDIR)
        return info

    def names(self, folder: bytes) -> list[tuple[bytes, bytes]]:
        found = self._names(_path(folder))
        return [(name + b"/" if is_folder else name, b"") for name, is_folder in found]

    def hard_links(self, key: bytes) -> int:
        return 1  # a write makes a new file

    def begun_with(self, item: Item) -> None:
        return None

    def mark_on(self, key: bytes) -> str:
        return ""

    def get(self, key: bytes, offset: int, length: int) -> tuple[bytes, Info]:
        info = self.stat(key)
        if info.mode != FILE or offset >= info.size:
            return b"", info
        for _ in range(2):  # those that can falter carry one request at a time, so each is alone
            with suppress(Faltered):
                data = self._read(_path(key), offset, min(offset + length, info.size))
                break
        else:
            raise os_error(errno.EIO)
        return data, self.stat(key)

    def put(self, key: bytes, body: IO[bytes], properties: Properties) -> None:
        spare = spare_of(key)
        size = body.seek(0, 2)
        self._make_folders(key)
        try:
            self._send(_path(spare), body)
            if self.stat(spare).size != size:
                raise HostError("the server kept only a part of a file; check its disk and its log")
        except (OSError, Withheld):
            with suppress(OSError, Withheld):
                self.discard(spare)  # it may fill the disk
            raise
        self._rename(_path(spare), _path(key), over=find(self, key) is not None)

    def copy(self, source: bytes, key: bytes, properties: Properties) -> bool:
        return False

    def move(self, draft: bytes, key: bytes, properties: Properties) -> None:
        self._rename(_path(draft), _path(key), over=bool(properties.like))

    def set_aside(self, item: Aside, found: Info) -> bool:
        self._make_folders(item.to)
        self._pass_on(_path(item.path), _path(item.to), link=item.link)
        return True

    def delete(self, key: bytes) -> None:
        if key.endswith(b"/"):
            self._folders.clear()
            self._remove_folder(_path(key))
        else:
            self._remove(_path(key))

    def discard(self, key: bytes) -> None:
        if (there := find(self, key)) and there.mode == FILE:
            self._remove(_path(key))

    def _pass_on(self, old: str, new: str, *, link: bool) -> None:
        """With `link`, a store that renames by copying leaves the old name."""
        self._rename(old, new, over=False)

    def _is_spent(self, path: str) -> bool:
        """Whether this is a folder for kept files that may go with all that is in it: nothing.

        Only we write there, so only a server that hides names could make it look empty. One that
        hides those with a dot in front hides the kept folder too.
        """
        above, kept, _ = (b"/" + to_bytes(path) + b"/").rpartition(b"/" + KEPT)
        if not kept:
            return False
        if self._names(path) or (KEPT, b"") not in self.names((above + b"/")[1:]):
            raise os_error(errno.ENOTEMPTY)
        return True

    def _make_folders(self, key: bytes) -> None:
        lacking = []
        for folder in reversed(folders_above(key)):
            if folder in self._folders or folder == b"/" or find(self, folder):
                self._folders.add(folder)
                break
            lacking.append(folder)
        for folder in reversed(lacking):
            try:
                self._make_folder(_path(folder))
            except (OSError, Withheld):
                if not find(self, folder):  # or another thread was faster
                    raise
            self._folders.add(folder)


def _path(key: bytes) -> str:
    return to_text(key.rstrip(b"/") or key[:1])
