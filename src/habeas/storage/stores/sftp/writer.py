"""Writing over SFTP, to a server that lets any part of a file be written."""

import errno
import io
import stat
from collections.abc import Iterable, Sequence
from contextlib import suppress

from habeas.entries import is_draft, parent_of
from habeas.storage.base import Aside, Item, Part, Twin
from habeas.storage.by_reading import Withheld
from habeas.storage.stores.driver import Each, Info, find, os_error, spare_of
from habeas.storage.stores.sftp.client import Client, Unsupported
from habeas.storage.stores.sftp.driver import Sftp, lstat
from habeas.storage.stores.sftp.packets import CREATE, READ, WRITE, Attributes, Field, Kind

_HARD_LINK = b"hardlink@openssh.com"


class SftpWriter:
    def __init__(self, driver: Sftp, each: Each) -> None:
        self._driver, self._do, self._each = driver, driver.server.do, each
        self._dirty: dict[bytes, Part] = {}
        self._dirty_folders: set[bytes] = set()
        self._linked: set[bytes] = set()  # drafts that share their attributes with other names
        self._begun: set[bytes] = set()  # drafts that have some of their parts
        self._target_first: bool | None = None

    def close(self) -> None:
        pass

    def expect(self, item: Item) -> None:
        pass  # a rename costs nothing

    def write(self, parts: Sequence[Part]) -> None:
        self._each(lambda index: self._write(parts[index]), range(len(parts)))

    def _write(self, part: Part) -> None:
        def write(sftp: Client) -> None:
            must_exist = part.path in self._begun
            try:
                there = lstat(sftp, part.path)
            except FileNotFoundError:
                if must_exist:  # a new one would have holes where the earlier parts were
                    raise Withheld("the server dropped the unfinished file; try again") from None
                there = None
            if there and not stat.S_ISREG(there.mode):
                raise OSError(errno.EEXIST, os_error(errno.EEXIST).strerror, part.path)
            if there and not there.mode & stat.S_IWUSR:
                _try_to_set(sftp, part.path, Attributes(mode=part.mode | stat.S_IWUSR))
            flags = WRITE | CREATE if is_draft(part.path) and not must_exist else WRITE
            with sftp.opened(part.path, flags, None if there else 0o600) as file:
                sftp.write(file, part.offset, io.BytesIO(part.data).read)
                if (there.size if there else len(part.data)) != part.size:
                    sftp.call(Kind.FSETSTAT, file, Attributes(size=part.size))

        self._do(write)
        self._dirty[part.path] = part._replace(data=b"")
        if is_draft(part.path):
            self._begun.add(part.path)

    def sync(self) -> None:
        parts = [self._dirty.pop(key) for key in list(self._dirty)]
        self._each(lambda index: self._settle(parts[index]), range(len(parts)))
        folders = list(self._dirty_folders)
        self._dirty_folders.clear()
        self._each(lambda index: self._flush_folder(folders[index]), range(len(folders)))

    def flush(self, key: bytes) -> None:
        def flush(sftp: Client) -> None:
            with sftp.opened(key, READ) as handle:
                sftp.sync(handle)

        if self._driver.syncs():
            self._do(flush)

    def set_attributes(self, key: bytes, mode: int | None, mtime: int) -> None:
        """As far as the server has them. One without modes may still keep times."""
        seconds = min(max(mtime // 10**9, 0), 2**32 - 1)

        def set_them(sftp: Client) -> None:
            if not _try_to_set(sftp, key, Attributes(mode=mode, seconds=seconds)):
                _try_to_set(sftp, key, Attributes(seconds=seconds))

        self._do(set_them)

    def _settle(self, part: Part) -> None:
        with suppress(FileNotFoundError):
            with suppress(Unsupported):
                self.flush(part.path)
            # A draft may still be written to, so it gets its attributes when it is published.
            if not is_draft(part.path):
                self.set_attributes(part.path, part.mode, part.mtime)

    def _flush_folder(self, folder: bytes) -> None:
        """OpenSSH opens a folder as it does a file. Other servers have no way to sync one."""
        with suppress(OSError, Withheld):
            self.flush(folder or b".")

    def publish(self, item: Item) -> bool:
        if not item.draft:
            return self._make_folder(item)
        there = find(self._driver, item.path)
        if item.target:
            self._make_link(item.draft, item.target)
        elif not find(self._driver, item.draft):
            return True
        if there and (stat.S_ISDIR(there.mode) or not item.replace):
            return False
        if item.mode and not item.target and item.draft not in self._linked:
            self.set_attributes(item.draft, item.mode, item.mtime)
        self._rename(item.draft, item.path, over=bool(there))
        self._linked.discard(item.draft)
        return True

    def remove(self, draft: bytes) -> None:
        self._linked.discard(draft)
        self._begun.discard(draft)
        try:
            self._call(Kind.REMOVE, draft)
        except (OSError, Withheld):
            if find(self._driver, draft):  # servers differ in how they say that it is not there
                raise

    def clone(self, twin: Twin) -> bool:
        """SFTP cannot copy, but OpenSSH can link."""
        if twin.link:
            self.remove(twin.draft)
            self._do(lambda sftp: sftp.extended(_HARD_LINK, twin.path, twin.draft))
            self._linked.add(twin.draft)
        return twin.link and find(self._driver, twin.draft) is not None

    def set_aside(self, item: Aside, found: Info) -> bool:
        path, to, link = item
        self._dirty_folders.update((parent_of(path), parent_of(to)))
        if part := self._dirty.get(path):
            self._settle(part)  # while it has that name
            del self._dirty[path]
        if link and stat.S_ISREG(found.mode):  # some systems would link to a link's target
            with suppress(OSError, Withheld):
                self._do(lambda sftp: sftp.extended(_HARD_LINK, path, to))
            if there := find(self._driver, to):
                return there == found
        self._rename(path, to, over=False)
        return True

    def delete(self, key: bytes) -> None:
        self._call(Kind.RMDIR if key.endswith(b"/") else Kind.REMOVE, key.removesuffix(b"/"))

    def make_folders(self, keys: Iterable[bytes]) -> None:
        for key in keys:
            if not find(self._driver, key):
                self._call(Kind.MKDIR, key, Attributes())

    def _make_folder(self, item: Item) -> bool:
        key = item.path.rstrip(b"/") or b"/"
        if (there := find(self._driver, key)) and not stat.S_ISDIR(there.mode):
            return False
        self.make_folders([] if there else [key])
        if item.mode and (item.replace or not there):
            self.set_attributes(key, item.mode, item.mtime)
        return True

    def _make_link(self, draft: bytes, target: bytes) -> None:
        self.remove(draft)
        try:
            if self._target_first is None:
                first = self._takes_target_first(draft)
                self._link(draft, b"relative", first)  # ProFTPD reads it back as absolute
                self.remove(draft)
                self._target_first = first
            self._link(draft, target, self._target_first)
        except (PermissionError, FileNotFoundError):  # as a server says that allows none
            raise os_error(errno.EPERM) from None

    def _link(self, draft: bytes, target: bytes, target_first: bool) -> None:
        self._call(Kind.SYMLINK, *((target, draft) if target_first else (draft, target)))
        if self._driver.stat(draft).target != target:
            raise os_error(errno.ENOTSUP)

    def _takes_target_first(self, draft: bytes) -> bool:
        """OpenSSH does, against the standard, and other servers follow either.

        In the wrong order, a link would be made wherever its target points. So the first link
        is made between two names of our own.
        """
        other = spare_of(draft)
        self.remove(other)
        try:
            self._call(Kind.SYMLINK, other, draft)
            made = [find(self._driver, name) is not None for name in (draft, other)]
        finally:
            self.remove(draft)
            self.remove(other)
        if made[0] == made[1]:
            raise os_error(errno.ENOTSUP)
        return made[0]

    def _rename(self, old: bytes, new: bytes, *, over: bool) -> None:
        def rename(sftp: Client) -> None:
            if over:
                with suppress(Unsupported):
                    sftp.extended(b"posix-rename@openssh.com", old, new)
                    return
                sftp.attributes(Kind.LSTAT, old)  # or a lost connection has done it already
                with suppress(FileNotFoundError):
                    sftp.call(Kind.REMOVE, new)  # the other is whole, so a kill loses nothing
            sftp.call(Kind.RENAME, old, new)

        self._do(rename)
        self._begun.discard(old)

    def _call(self, kind: Kind, *fields: Field) -> None:
        self._do(lambda sftp: sftp.call(kind, *fields))


def _try_to_set(sftp: Client, key: bytes, attributes: Attributes) -> bool:
    """Servers differ in how they say that they have no modes or times."""
    try:
        sftp.call(Kind.SETSTAT, key, attributes)
    except (PermissionError, Withheld):
        return False
    return True
