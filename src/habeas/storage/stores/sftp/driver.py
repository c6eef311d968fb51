"""Listing and reading over SFTP."""

import errno
import stat
from contextlib import suppress

from habeas.errors import HostError
from habeas.storage.base import Item
from habeas.storage.by_reading import Withheld
from habeas.storage.stores.driver import Faltered, Info, Url, find, os_error, stamp_of
from habeas.storage.stores.sftp.client import FSYNC, Client, Unsupported
from habeas.storage.stores.sftp.packets import READ, Attributes, Kind
from habeas.storage.stores.sftp.server import Server

_MAX_NAME, _MAX_PATH = 255, 4095  # on most systems


class Sftp:
    files_only = False
    whole_seconds = True

    def __init__(self, url: Url, timeout: float) -> None:
        self.server = Server.join(url.ssh, timeout)
        self._closed = False
        home = url.path[:3] in (b"", b"/~", b"/~/")
        self.top = b"." + url.path[2:] if home else url.path
        try:
            with suppress(OSError, Withheld):  # the location itself may be reached through links
                self.top = self.server.do(lambda sftp: sftp.name(Kind.REALPATH, self.top))
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self.server.leave()

    def stat(self, key: bytes) -> Info:
        info = self.server.do(lambda sftp: lstat(sftp, key.rstrip(b"/") or b"/"))
        if key.endswith(b"/") and not stat.S_ISDIR(info.mode):
            raise os_error(errno.ENOTDIR)
        return info

    def names(self, folder: bytes) -> list[tuple[bytes, bytes]]:
        names = []
        for name, _, found in self.server.do(lambda sftp: sftp.listing(folder)):
            if name in (b".", b".."):
                continue
            # A listing has no targets, and need not have types.
            is_told = stat.S_IFMT(found.mode or 0) not in (0, stat.S_IFLNK)
            if info := Info(found.mode or 0) if is_told else find(self, folder + name):
                names.append((name + b"/" if stat.S_ISDIR(info.mode) else name, info.target))
        return names

    def syncs(self) -> bool:
        """Which shows that a real disk is behind it."""
        return self.server.syncs and self.server.do(lambda sftp: FSYNC in sftp.extensions)

    def hard_links(self, key: bytes) -> int:
        """SFTP has the count only in a listing's long form, which is that of `ls -l`.

        Without a count, a file is replaced and not written to. That is also right where the disk
        has failed it, and where a failed write may cost all of it: SFTPGo removes such a file.
        """
        if key in self.server.unreadable or not self.syncs():
            return 0
        folder, slash, name = key.rpartition(b"/")
        for found in self.server.do(lambda sftp: sftp.listing(folder or slash or b".")):
            if found.name == name and len(words := found.long.split()) > 1 and words[1].isdigit():
                return int(words[1][:9])
        return 0

    def begun_with(self, item: Item) -> None:
        return None

    def get(self, key: bytes, offset: int, length: int) -> tuple[bytes, Info]:
        def read(sftp: Client) -> tuple[bytes, Info]:
            info = lstat(sftp, key)  # opening would follow a link, and hang on a FIFO
            if not stat.S_ISREG(info.mode) or offset >= info.size:
                return b"", info
            with sftp.opened(key, READ) as file:
                data = sftp.read(file, offset, min(offset + length, info.size))
                with suppress(Unsupported):
                    return data, _info(sftp.attributes(Kind.FSTAT, file))
            return data, lstat(sftp, key)

        try:
            return self.server.do(read)
        except Faltered:
            self.server.unreadable.add(key)
            raise os_error(errno.EIO) from None


def lstat(sftp: Client, key: bytes) -> Info:
    try:
        info = _info(sftp.attributes(Kind.LSTAT, key))
    except Withheld:
        if len(key) > _MAX_PATH or max(map(len, key.split(b"/"))) > _MAX_NAME:
            raise os_error(errno.ENAMETOOLONG) from None  # for which SFTP has no status
        raise
    if stat.S_ISLNK(info.mode):
        return info._replace(target=sftp.name(Kind.READLINK, key))
    return info


def _info(found: Attributes) -> Info:
    if not (found.mode and stat.S_IFMT(found.mode)):
        raise HostError("the server gives no file types, so it cannot be audited")
    seconds = found.seconds or 0
    if not stat.S_ISREG(found.mode):
        return Info(found.mode, 0, seconds * 10**9)
    if found.size is None:
        raise HostError("the server gives no sizes, so it cannot be audited")
    return Info(found.mode, found.size, seconds * 10**9, stamp_of(found.size, seconds))
