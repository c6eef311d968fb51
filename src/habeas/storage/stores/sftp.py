"""A server that offers SFTP and no shell. It has links, folders and renames, as a disk does."""

import asyncio
import errno
import os
import stat
import threading
import time
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import asyncssh

from habeas.entries import is_draft
from habeas.errors import HostError
from habeas.storage.base import ABSENT, Item, Part, Twin
from habeas.storage.derived import Withheld
from habeas.storage.stores.driver import ATTEMPTS, Info, Url, stamp_of
from habeas.storage.stores.objects import Each

_STEP = 1024**2  # bytes that must move within one timeout
_CODES = {
    asyncssh.FX_NO_SUCH_FILE: errno.ENOENT,
    asyncssh.FX_NO_SUCH_PATH: errno.ENOENT,
    asyncssh.FX_NOT_A_DIRECTORY: errno.ENOTDIR,
    asyncssh.FX_PERMISSION_DENIED: errno.EACCES,
}
_LOST = (asyncssh.SFTPConnectionLost, asyncssh.SFTPNoConnection, asyncssh.ConnectionLost)

R = TypeVar("R")
Client = asyncssh.SFTPClient


class Sftp:
    files_only = False

    def __init__(self, url: Url, timeout: float) -> None:
        self._url, self._timeout = url, timeout
        self._connection: asyncssh.SSHClientConnection | None = None
        self._client: Client | None = None
        self._moved = 0.0
        self._connecting = asyncio.Lock()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        home = url.path[:3] in (b"", b"/~", b"/~/")
        self.top = b"." + url.path[2:] if home else url.path
        try:
            with suppress(OSError):  # the location itself may be reached through links
                self.top = os.fsencode(self.do(lambda sftp: sftp.realpath(self.top)))
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        async def hang_up() -> None:
            if self._connection:
                self._connection.abort()
            if tasks := asyncio.all_tasks() - {asyncio.current_task()}:
                await asyncio.wait(tasks, timeout=1)

        asyncio.run_coroutine_threadsafe(hang_up(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def stat(self, key: bytes) -> Info:
        info = self.do(lambda sftp: _lstat(sftp, key.rstrip(b"/") or b"/"))
        if key.endswith(b"/") and not stat.S_ISDIR(info.mode):
            raise OSError(errno.ENOTDIR, os.strerror(errno.ENOTDIR))
        return info

    def names(self, folder: bytes) -> list[tuple[bytes, bytes]]:
        async def scan(sftp: Client) -> list[asyncssh.SFTPName]:
            return [self._progress(found) async for found in sftp.scandir(folder)]

        names = []
        for found in self.do(scan):
            name, mode = os.fsencode(found.filename), found.attrs.permissions or 0
            if name not in (b".", b".."):
                target = self.stat(folder + name).target if stat.S_ISLNK(mode) else b""
                names.append((name + b"/" if stat.S_ISDIR(mode) else name, target))
        return names

    def hard_links(self, key: bytes) -> int:
        """SFTP has the count only in a listing's long form, which is that of `ls -l`."""
        folder, slash, name = key.rpartition(b"/")

        async def find(sftp: Client) -> int:
            listed = [
                self._progress(found) async for found in sftp.scandir(folder or slash or b".")
            ]
            for found in listed:
                words = os.fsencode(found.longname or b"").split()
                if os.fsencode(found.filename) == name and len(words) > 1 and words[1].isdigit():
                    return int(words[1][:9])
            return 0

        return self.do(find)

    def get(self, key: bytes, offset: int, length: int) -> tuple[bytes, Info]:
        async def read(sftp: Client) -> tuple[bytes, Info]:
            info = await _lstat(sftp, key)  # opening would follow a link, and hang on a FIFO
            if not stat.S_ISREG(info.mode) or offset >= info.size:
                return b"", info
            file = await sftp.open(key, "rb")
            try:
                pieces: list[bytes] = []
                for at in range(offset, end := min(offset + length, info.size), _STEP):
                    data: bytes = await file.read(min(_STEP, end - at), at)
                    pieces.append(self._progress(data))
                    if len(data) < _STEP:
                        break
                return b"".join(pieces), _info(await file.stat())
            finally:
                if not (task := asyncio.current_task()) or not task.cancelling():
                    await file.close()

        return self.do(read)

    def do(self, work: Callable[[Client], Awaitable[R]]) -> R:
        """`work` is repeated on a new connection if the old one is lost."""
        return asyncio.run_coroutine_threadsafe(self._do(work), self._loop).result()

    def _progress(self, result: R) -> R:
        self._moved = time.monotonic()
        return result

    async def _do(self, work: Callable[[Client], Awaitable[R]]) -> R:
        """Requests share one connection, so each waits for as long as any of them gets on."""
        task, began = asyncio.create_task(self._attempt(work)), time.monotonic()
        while not task.done():
            if (left := max(began, self._moved) + self._timeout - time.monotonic()) <= 0:
                task.cancel()
                raise HostError(
                    f"the server made too little progress in {self._timeout:g} s; "
                    "try again, with a longer --timeout if it is only slow"
                )
            await asyncio.wait([task], timeout=left)
        return self._progress(task.result())

    async def _attempt(self, work: Callable[[Client], Awaitable[R]]) -> R:
        for _ in range(ATTEMPTS):
            client = None
            try:
                return await work(client := await self._connected())
            except (*_LOST, OSError):
                if client is self._client:
                    self._client = None
            except asyncssh.SFTPError as error:
                if code := _CODES.get(error.code):
                    raise OSError(code, os.strerror(code)) from None
                raise Withheld(
                    f"the server failed a request ({type(error).__name__}); "
                    "check its disk and its log"
                ) from None
            except asyncssh.Error:
                break
        raise HostError("the connection broke; run the command again")

    async def _connected(self) -> Client:
        async with self._connecting:
            if self._client is None:
                if self._connection:
                    self._connection.abort()
                self._client = await self._connect()
            return self._client

    async def _connect(self) -> Client:
        user, _, host = self._url.host.rpartition("@")
        # No known_hosts argument: asyncssh then checks the user's file, as ssh does.
        options: dict[str, Any] = {"agent_forwarding": False, "compression_algs": ["none"]}
        options |= {"username": user} if user else {}
        try:
            self._connection = await asyncssh.connect(host, self._url.port or (), **options)
            return await self._connection.start_sftp_client(path_encoding=None)
        except asyncssh.HostKeyNotVerifiable:
            why = "its host key is not the one in known_hosts; check it, and log in once with sftp"
        except asyncssh.PermissionDenied:
            why = "the login was refused; add your key to the agent or to ~/.ssh/config"
        except (asyncssh.Error, OSError, ValueError) as error:
            why = f"cannot connect ({type(error).__name__}); check that sftp can log in there"
        raise HostError(why)


class SftpWriter:
    def __init__(self, server: Sftp, each: Each) -> None:
        self._server, self._each = server, each
        self._dirty: dict[bytes, Part] = {}
        self._linked: set[bytes] = set()  # drafts that share their attributes with other names

    def close(self) -> None:
        pass

    def write(self, parts: Sequence[Part]) -> None:
        self._each(lambda index: self._write(parts[index]), range(len(parts)))

    def _write(self, part: Part) -> None:
        there = self._find(part.path)
        if there and not stat.S_ISREG(there.mode):
            raise OSError(errno.EEXIST, os.strerror(errno.EEXIST), part.path)
        flags = asyncssh.FXF_WRITE
        if is_draft(part.path):
            flags |= asyncssh.FXF_CREAT

        async def write(sftp: Client, at: int) -> None:
            if there and not there.mode & stat.S_IWUSR:
                await sftp.chmod(part.path, part.mode | stat.S_IWUSR)
            private = asyncssh.SFTPAttrs(permissions=0o600)
            file = await sftp.open(part.path, flags, private, encoding=None)
            await file.write(bytes(part.data[at : at + _STEP]), part.offset + at)
            if not at and (there.size if there else len(part.data)) != part.size:
                await file.truncate(part.size)
            await file.close()

        for at in range(0, len(part.data) or 1, _STEP):
            self._server.do(lambda sftp, at=at: write(sftp, at))  # type: ignore[misc]
        self._dirty[part.path] = part._replace(data=b"")

    def sync(self) -> None:
        async def settle(sftp: Client, part: Part) -> None:
            with suppress(asyncssh.SFTPNoSuchFile):
                file = await sftp.open(part.path, "rb")
                with suppress(asyncssh.SFTPOpUnsupported):  # an extension of OpenSSH
                    await file.fsync()
                await file.close()
                # A draft may still be written to, so it gets its attributes when it is published.
                if not is_draft(part.path):
                    await _set_attributes(sftp, part.path, part.mode, part.mtime)

        parts = [self._dirty.pop(key) for key in list(self._dirty)]
        self._each(
            lambda index: self._server.do(lambda sftp: settle(sftp, parts[index])),
            range(len(parts)),
        )

    def publish(self, item: Item) -> bool:
        do = self._server.do
        if not item.draft:
            return self._make_folder(item)
        there = self._find(item.path)
        if item.target:
            self.remove(item.draft)
            do(lambda sftp: sftp.symlink(item.target, item.draft))
        elif not self._find(item.draft):
            return True
        if there and (stat.S_ISDIR(there.mode) or not item.replace):
            return False

        async def rename(sftp: Client) -> None:
            if item.mode and not item.target and item.draft not in self._linked:
                await _set_attributes(sftp, item.draft, item.mode, item.mtime)
            if there:
                with suppress(asyncssh.SFTPOpUnsupported):
                    return await sftp.posix_rename(item.draft, item.path)
                await sftp.remove(item.path)  # the draft is whole, so a kill here loses nothing
            await sftp.rename(item.draft, item.path)

        do(rename)
        return True

    def remove(self, draft: bytes) -> None:
        with suppress(FileNotFoundError, NotADirectoryError):
            self._server.do(lambda sftp: sftp.remove(draft))

    def clone(self, twin: Twin) -> bool:
        """SFTP cannot copy, but OpenSSH can link."""
        if twin.link:
            self.remove(twin.draft)
            self._server.do(lambda sftp: sftp.link(twin.path, twin.draft))
            self._linked.add(twin.draft)
        return twin.link

    def delete(self, key: bytes) -> None:
        self._server.do(
            lambda sftp: sftp.rmdir(key[:-1]) if key.endswith(b"/") else sftp.remove(key)
        )

    def make_folders(self, keys: Iterable[bytes]) -> None:
        for key in keys:
            if not self._find(key):
                self._server.do(lambda sftp, key=key: sftp.mkdir(key))  # type: ignore[misc]

    def _make_folder(self, item: Item) -> bool:
        key = item.path.rstrip(b"/") or b"/"
        if (there := self._find(key)) and not stat.S_ISDIR(there.mode):
            return False
        self.make_folders([] if there else [key])
        if item.mode and (item.replace or not there):
            self._server.do(lambda sftp: _set_attributes(sftp, key, item.mode, item.mtime))
        return True

    def _find(self, key: bytes) -> Info | None:
        try:
            return self._server.stat(key)
        except OSError as error:
            if error.errno not in ABSENT:
                raise
            return None


async def _set_attributes(sftp: Client, key: bytes, mode: int, mtime: int) -> None:
    seconds = min(max(mtime // 10**9, 0), 2**32 - 1)
    with suppress(asyncssh.SFTPPermissionDenied, asyncssh.SFTPOpUnsupported):
        await sftp.setstat(key, asyncssh.SFTPAttrs(permissions=mode, atime=seconds, mtime=seconds))


async def _lstat(sftp: Client, key: bytes) -> Info:
    info = _info(await sftp.lstat(key))
    if stat.S_ISLNK(info.mode):
        return info._replace(target=os.fsencode(await sftp.readlink(key)))
    return info


def _info(found: asyncssh.SFTPAttrs) -> Info:
    if found.permissions is None or found.size is None:
        raise HostError("the server gives no sizes or file types, so it cannot be audited")
    seconds = found.mtime or 0
    if not stat.S_ISREG(found.permissions):
        return Info(found.permissions, 0, seconds * 10**9)
    return Info(found.permissions, found.size, seconds * 10**9, stamp_of(found.size, seconds))
