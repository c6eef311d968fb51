"""A share of Windows or Samba."""

import errno
import logging
import re
import stat
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, TypeVar

import fsspec
import smbclient
from smbprotocol import exceptions
from smbprotocol.header import NtStatus

from habeas.errors import HostError, UsageError
from habeas.storage.by_reading import Withheld
from habeas.storage.stores.driver import (
    FILE,
    FOLDER,
    Faltered,
    Info,
    Url,
    os_error,
    stamp_of,
    too_slow,
)
from habeas.storage.stores.generic.files import Files
from habeas.storage.stores.keys import to_bytes
from habeas.storage.stores.retrying import Failed, InTurn

_STEP = 1024**2  # bytes that must move within one timeout
# A backslash would lead into another folder, and a colon into another file's hidden stream.
_FORBIDDEN = re.compile(r'[\\:*?"<>|\x00-\x1f]')
_CODES = {
    NtStatus.STATUS_OBJECT_NAME_NOT_FOUND: errno.ENOENT,
    NtStatus.STATUS_OBJECT_PATH_NOT_FOUND: errno.ENOENT,
    NtStatus.STATUS_NOT_A_DIRECTORY: errno.ENOTDIR,
    NtStatus.STATUS_OBJECT_NAME_INVALID: errno.EINVAL,
    0xC000007F: errno.ENOSPC,  # STATUS_DISK_FULL, for which the library has no name
}
_OF_ONE_FILE = (
    NtStatus.STATUS_ACCESS_DENIED,
    NtStatus.STATUS_CANNOT_DELETE,
    NtStatus.STATUS_DELETE_PENDING,
    NtStatus.STATUS_DIRECTORY_NOT_EMPTY,
    NtStatus.STATUS_FILE_IS_A_DIRECTORY,
    0xC0000054,  # STATUS_FILE_LOCK_CONFLICT
    NtStatus.STATUS_OBJECT_NAME_COLLISION,
    NtStatus.STATUS_SHARING_VIOLATION,
)
_OF_THE_DISK = (
    0xC000003E,  # STATUS_DATA_ERROR
    0xC000003F,  # STATUS_CRC_ERROR
    0xC000009C,  # STATUS_DEVICE_DATA_ERROR
    0xC00000E9,  # STATUS_UNEXPECTED_IO_ERROR
    0xC0000102,  # STATUS_FILE_CORRUPT_ERROR
    0xC0000185,  # STATUS_IO_DEVICE_ERROR
    0xC0000470,  # STATUS_DATA_CHECKSUM_ERROR
)
_OF_THE_LOGIN = (NtStatus.STATUS_LOGON_FAILURE, NtStatus.STATUS_PASSWORD_EXPIRED)

R = TypeVar("R")


class Smb(Files):
    """One request at a time: the library's threads can overdraw the server's credits."""

    def __init__(self, url: Url, timeout: float) -> None:
        super().__init__()
        if not url.path:
            raise UsageError("that smb:// location names no share; write smb://host/share/path")
        logging.getLogger("smbprotocol").setLevel(logging.CRITICAL)  # errors come as exceptions
        settings = fsspec.config.conf.get("smb", {})
        user, _, self._host = url.host.rpartition("@")
        self._connections: dict[str, Any] = {}
        self._login = {
            "username": user or settings.get("username"),
            "password": settings.get("password"),
            "encrypt": settings.get("encrypt"),
            "port": url.port or int(settings.get("port") or 445),
            "connection_timeout": timeout,
            "connection_cache": self._connections,
        }
        self._timeout, self.top = timeout, url.path
        self._turns = InTurn(timeout)
        self._watchdog: threading.Timer | None = None

    def close(self) -> None:
        while self._connections:
            with suppress(Exception):
                self._connections.popitem()[1].disconnect(close=False)

    def _stat(self, path: str) -> Info:
        found = self._call(smbclient.lstat, path)
        if stat.S_ISDIR(found.st_mode):
            return Info(FOLDER)
        if not stat.S_ISREG(found.st_mode):
            return Info(0)
        return Info(FILE, found.st_size, 0, stamp_of(found.st_size, found.st_mtime_ns))

    def _names(self, path: str) -> list[tuple[bytes, bool]]:
        def scan(name: str, **login: Any) -> list[tuple[bytes, bool]]:
            names = []
            for found in smbclient.scandir(name, **login):
                names.append((to_bytes(found.name), found.is_dir(follow_symlinks=False)))
                if not len(names) % 1000:
                    self._watch()
            return names

        return self._call(scan, path)

    def _read(self, path: str, start: int, end: int) -> bytes:
        def read(name: str, **login: Any) -> bytes:
            pieces, left = [], end - start
            # Without leave to share it, we would lock others out, and they us.
            with smbclient.open_file(name, "rb", 0, share_access="rwd", **login) as file:
                file.seek(start)
                while left and (data := file.read(min(left, _STEP))):
                    pieces.append(data)
                    left -= len(data)
                    self._watch()
            return b"".join(pieces)

        return self._call(read, path)

    def _send(self, path: str, body: IO[bytes]) -> None:
        def send(name: str, **login: Any) -> None:
            body.seek(0)
            with smbclient.open_file(name, "wb", _STEP, **login) as file:
                while data := body.read(_STEP):
                    file.write(data)
                    self._watch()

        self._call(send, path)

    def _rename(self, old: str, new: str, *, over: bool) -> None:
        self._call(smbclient.replace if over else smbclient.rename, old, new)

    def _remove(self, path: str) -> None:
        self._call(smbclient.remove, path)

    def _make_folder(self, path: str) -> None:
        self._call(smbclient.mkdir, path)

    def _remove_folder(self, path: str) -> None:
        self._call(smbclient.rmdir, path)

    def _call(self, call: Callable[..., R], *paths: str) -> R:
        if any(map(_FORBIDDEN.search, paths)):
            raise os_error(errno.EINVAL)
        names = [f"//{self._host}{path}".replace("/", "\\") for path in paths]

        def request() -> R:
            self._watch()
            try:
                return call(*names, **self._login)
            except Exception as error:
                raise self._turns.fatal or self._translated(error) from None
            finally:
                assert self._watchdog
                self._watchdog.cancel()

        return self._turns.persist(request)

    def _watch(self) -> None:
        """The library waits for an answer for as long as the connection lasts."""
        if self._watchdog:
            self._watchdog.cancel()
        self._watchdog = threading.Timer(self._timeout, self._give_up)
        self._watchdog.daemon = True
        self._watchdog.start()

    def _give_up(self) -> None:
        self._turns.fatal = too_slow(self._timeout)
        self.close()

    def _translated(self, error: Exception) -> Exception:
        """Only codes and class names are passed on: the messages may quote credentials."""
        status = getattr(error, "ntstatus", 0) or getattr(error, "status", 0)
        if code := _CODES.get(status):
            return os_error(code)
        if status in _OF_THE_DISK:
            return Faltered(f"the server failed a request (0x{status:08X}); check its disk")
        if status in _OF_ONE_FILE:
            return Withheld(
                f"the server refused a request (0x{status:08X}); "
                "check its permissions, and that no one has locked the file"
            )
        self.close()
        if status in _OF_THE_LOGIN or isinstance(error, exceptions.SMBAuthenticationError):
            return HostError("the login was refused; check the user and FSSPEC_SMB_PASSWORD")
        return Failed(
            f"the server failed ({f'0x{status:08X}' if status else type(error).__name__}); "
            "check the URL, and fsspec's settings for smb"
        )
