"""Any other file system that fsspec knows, configured in fsspec's own way."""

import errno
import os
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, TypeVar

import fsspec

from habeas.entries import draft_of, is_draft
from habeas.errors import HabeasError, HostError
from habeas.storage.stores.driver import ATTEMPTS, FILE, FOLDER, Info, Url, stamp_of
from habeas.storage.stores.keys import to_bytes, to_text

# Each implementation has its own words for what changes when a file does.
_VERSIONS = ("ETag", "etag", "generation", "mtime", "last_modified", "modify", "created")

R = TypeVar("R")


class Generic:
    files_only = True
    copy_keeps_source = False
    most_copied = 2**63

    def __init__(self, url: Url) -> None:
        self._scheme = url.scheme
        host = f"[{url.host}]" if ":" in url.host else url.host
        text = f"{url.scheme}://{host}{f':{url.port}' if url.port else ''}{to_text(url.path)}"
        try:
            fsspec.get_filesystem_class(url.scheme)
        except (ImportError, ValueError) as error:
            raise HabeasError(f"{url.scheme}:// needs another package: {error}") from None
        self._fs, top = self._do(
            fsspec.url_to_fs, text, skip_instance_cache=True, use_listings_cache=False
        )
        self.top = to_bytes(top).rstrip(b"/")

    def close(self) -> None:
        pass  # fsspec closes its connections when the file system is collected

    def stat(self, key: bytes) -> Info:
        found = self._do(self._fs.info, _path(key))
        if found["type"] == "directory":
            return Info(FOLDER)
        if key.endswith(b"/"):
            raise OSError(errno.ENOTDIR, os.strerror(errno.ENOTDIR))
        if found["type"] != "file" or found.get("islink"):
            return Info(0)
        if not isinstance(size := found.get("size"), int):
            raise HostError(f"{self._scheme}:// gives no sizes, so it cannot be audited")
        return Info(FILE, size, 0, stamp_of(size, *(str(found.get(name)) for name in _VERSIONS)))

    def names(self, folder: bytes) -> list[tuple[bytes, bytes]]:
        path = _path(folder)
        return [
            (to_bytes(name.rpartition("/")[2]) + (b"/" if _is_folder(found) else b""), b"")
            for found in self._do(self._fs.ls, path, detail=True)
            if (name := found["name"].strip("/")) != path.strip("/")
        ]

    def hard_links(self, key: bytes) -> int:
        return 1  # a write makes a new object

    def get(self, key: bytes, offset: int, length: int) -> tuple[bytes, Info]:
        info = self.stat(key)
        if info.mode != FILE or offset >= info.size:
            return b"", info
        end = min(offset + length, info.size)
        return self._do(self._fs.cat_file, _path(key), start=offset, end=end), self.stat(key)

    def part_size(self, size: int) -> int:
        return max(size, 1)  # fsspec has no way to send parts out of order

    def begin(self, key: bytes) -> None:
        return None

    def copies_parts(self, source: bytes) -> bool:
        return False

    def put(self, key: bytes, body: IO[bytes]) -> None:
        """By way of another name, as not every file system hides a half-written file."""
        spare = (
            key.removesuffix(b".part") + b".new.part" if is_draft(key) else draft_of(key, b"new")
        )

        def send() -> None:
            body.seek(0)
            with suppress(FileExistsError):
                self._fs.makedirs(_path(key.rpartition(b"/")[0]), exist_ok=True)
            with self._fs.open(_path(spare), "wb") as file:
                shutil.copyfileobj(body, file, 1024**2)

        self._do(send)
        self.copy(spare, key)
        self.delete(spare)

    def copy(self, source: bytes, key: bytes) -> None:
        """Moves it where the file system has a rename of its own. `mv` alone expands patterns."""
        renames = type(self._fs).mv is not fsspec.AbstractFileSystem.mv
        self._do(self._fs.mv if renames else self._fs.cp_file, _path(source), _path(key))

    def delete(self, key: bytes) -> None:
        with suppress(FileNotFoundError, NotADirectoryError):
            self._do(self._fs.rm_file, _path(key))

    def _do(self, call: Callable[..., R], *arguments: Any, **options: Any) -> R:
        """Only class names are passed on: the messages may quote credentials."""
        for attempt in range(ATTEMPTS):
            time.sleep(0.25 * attempt)
            try:
                return call(*arguments, **options)
            except (FileNotFoundError, NotADirectoryError) as error:
                # Some implementations call every failure "not found", with the true cause behind.
                cause = error.__cause__
                if cause is None or isinstance(cause, KeyError | FileNotFoundError):
                    code = errno.ENOENT if isinstance(error, FileNotFoundError) else errno.ENOTDIR
                    raise OSError(code, os.strerror(code)) from None
                kind = type(cause).__name__
            except Exception as error:
                kind = type(error).__name__
        raise HostError(f"the store failed ({kind}); check fsspec's settings for {self._scheme}")


def _is_folder(found: dict[str, Any]) -> bool:
    return found["type"] == "directory" and not found.get("islink")


def _path(key: bytes) -> str:
    return to_text(key.rstrip(b"/") or key[:1])
