"""Any file system that has no driver of its own."""

import errno
import re
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, TypeVar

import fsspec
from fsspec.implementations.local import LocalFileSystem

from habeas.errors import HabeasError, HostError
from habeas.storage.extras import installer
from habeas.storage.stores.driver import FILE, FOLDER, Info, Url, os_error, stamp_of
from habeas.storage.stores.generic.files import Files
from habeas.storage.stores.keys import to_bytes, to_text
from habeas.storage.stores.retrying import Failed, persist

# Each implementation has its own words for what changes when a file does.
_VERSIONS = ("ETag", "etag", "generation", "mtime", "last_modified", "modify", "created")
_PATTERN = re.compile(r"[*?\[]")
_REAL_FOLDERS = ("file", "local", "memory", "ssh", "hdfs", "webhdfs")
_COPY_TIMEOUTS = 10
_TAIL = 4096

R = TypeVar("R")


class Other(Files):
    def __init__(self, url: Url, timeout: float) -> None:
        super().__init__()
        self._scheme, self._timeout = url.scheme, timeout
        host = f"[{url.host}]" if ":" in url.host else url.host
        text = f"{url.scheme}://{host}{f':{url.port}' if url.port else ''}{to_text(url.path)}"
        try:
            fsspec.get_filesystem_class(url.scheme)
        except (ImportError, ValueError) as error:
            raise HabeasError(
                f"{url.scheme}:// needs another package ({error}); "
                f"add it with `{installer()} PACKAGE`"
            ) from None
        try:
            self._fs, top = self._do(fsspec.url_to_fs, text, skip_instance_cache=True)
        except OSError:
            raise HostError(f"{url.scheme}:// cannot open it; check the URL") from None
        # As an argument, some would hand this on to a client that does not know it.
        self._fs.dircache.use_listings_cache = False
        self._fs.dircache.clear()
        self.top = to_bytes(top).rstrip(b"/")

    def close(self) -> None:
        pass  # fsspec closes its connections when the file system is collected

    def _stat(self, path: str) -> Info:
        found = self._do(self._fs.info, path)
        if found["type"] == "directory":
            return Info(FOLDER)
        if found["type"] != "file" or found.get("islink"):
            return Info(0)
        if not isinstance(size := found.get("size"), int):
            raise HostError(f"{self._scheme}:// gives no sizes, so it cannot be audited")
        return Info(FILE, size, 0, stamp_of(size, *(str(found.get(name)) for name in _VERSIONS)))

    def _names(self, path: str) -> list[tuple[bytes, bool]]:
        return [
            (to_bytes(name.rpartition("/")[2]), _is_folder(found))
            for found in self._do(self._fs.ls, path, detail=True)
            if (name := found["name"].strip("/")) != path.strip("/")
        ]

    def _read(self, path: str, start: int, end: int) -> bytes:
        data: bytes = self._do(self._fs.cat_file, path, start=start, end=end)
        return data

    def _send(self, path: str, body: IO[bytes]) -> None:
        def send() -> None:
            body.seek(0)
            with self._fs.open(path, "wb") as file:
                shutil.copyfileobj(body, file, 1024**2)

        self._do(send)

    def _rename(self, old: str, new: str, *, over: bool) -> None:
        self._pass_on(old, new, link=False)

    def _pass_on(self, old: str, new: str, *, link: bool) -> None:
        """`mv` may take a name for a pattern, and fsspec's own deletes what it has yet to copy."""
        renames = type(self._fs).mv is not fsspec.AbstractFileSystem.mv
        if isinstance(self._fs, LocalFileSystem) or (renames and not _PATTERN.search(old + new)):
            self._do(self._fs.mv, old, new)
            return
        self._do(self._fs.cp_file, old, new)
        self._await_copy(old, new)
        if not link:
            self._remove(old)

    def _await_copy(self, old: str, new: str) -> None:
        """Azure, for one, answers as soon as a copy has begun."""

        def ending(path: str) -> tuple[int, bytes]:
            size = self._stat(path).size
            return size, self._read(path, max(size - _TAIL, 0), size) if size else b""

        wanted = ending(old)
        pause = 0.05
        deadline = time.monotonic() + _COPY_TIMEOUTS * self._timeout
        while time.monotonic() < deadline:
            with suppress(FileNotFoundError):
                if ending(new) == wanted:
                    return
            time.sleep(pause := min(2 * pause, 2.0))
        raise HostError("the store took too long to copy a file; try a longer --timeout")

    def _remove(self, path: str) -> None:
        with suppress(FileNotFoundError, NotADirectoryError):
            self._do(self._fs.rm_file, path)

    def _make_folder(self, path: str) -> None:
        self._do(self._fs.makedirs, path, exist_ok=True)

    def _remove_folder(self, path: str) -> None:
        # For others, that would be the bucket, or all that is in it.
        if self._scheme in _REAL_FOLDERS and self._is_spent(path):
            self._do(self._fs.rmdir, path)

    def _do(self, call: Callable[..., R], *arguments: Any, **options: Any) -> R:
        def request() -> R:
            try:
                return call(*arguments, **options)
            except Exception as error:
                raise self._translated(error) from None

        return persist(request, self._timeout)

    def _translated(self, error: Exception) -> Exception:
        """Only class names are passed on: the messages may quote credentials."""
        code = getattr(error, "errno", None)
        kind = type(error).__name__
        if isinstance(error, FileNotFoundError | NotADirectoryError):
            # Some implementations call every failure "not found", with the true cause behind.
            cause = error.__cause__
            kind = type(cause).__name__
            if cause is None or isinstance(cause, KeyError) or "NotFound" in kind:
                is_absent = isinstance(error, FileNotFoundError)
                return os_error(errno.ENOENT if is_absent else errno.ENOTDIR)
        elif isinstance(error, FileExistsError):
            return os_error(errno.EEXIST)
        elif code in (errno.ENAMETOOLONG, errno.ENOSPC, errno.EDQUOT):
            return os_error(code)
        return Failed(f"the store failed ({kind}); check fsspec's settings for {self._scheme}")


def _is_folder(found: dict[str, Any]) -> bool:
    return found["type"] == "directory" and not found.get("islink")
