"""A location in a store, as a storage."""

import errno
import stat
import threading
import time
import unicodedata
from collections.abc import Callable, Collection, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from typing import TypeVar

from habeas.entries import Entry, folders_above, is_draft, is_kept
from habeas.errors import HostError
from habeas.schemes.proofs import blocks_in
from habeas.storage.base import (
    Aside,
    Extent,
    Folder,
    Found,
    Item,
    Meter,
    Part,
    Reading,
    Twin,
    found_for,
)
from habeas.storage.by_reading import ByReading, Withheld
from habeas.storage.failures import ABSENT, BAD_NAME, CHANGED, NOT_A_FILE, RESIZED
from habeas.storage.stores.driver import Driver, Info, Writer, find, os_error, read_fully

_REQUESTS = 16  # under way at once
# Stands in a listing for keys that no path can name, such as a//b, so that a seal owns up to them.
_UNNAMEABLE = b"(keys that are not paths)"

T = TypeVar("T")
R = TypeVar("R")


class Store(ByReading):
    """With `file`, the location is one file that goes by that name. Nothing read is cached."""

    portion = 8 * 1024**2
    jobs = 8
    offers: Collection[str] = ("aside", "clone", "delete")

    def __init__(self, driver: Driver, key: bytes, file: bytes) -> None:
        self.files_only = driver.files_only
        self.found: Found = "nothing"
        self.writer: Writer | None = None
        self.downloaded = self.uploaded = 0
        self._driver, self._key, self._file = driver, key, file
        self._prefix = key.rstrip(b"/") + b"/" if key else b""
        self._pool = ThreadPoolExecutor(_REQUESTS)
        self._lock = threading.Lock()
        self._folders: set[bytes] = set()  # known not to be links

    def look(self) -> None:
        """Sets `found`. A bucket may have both an object and a folder under one name."""
        for key in (self._key, self._prefix) if self._file else (self._prefix, self._key):
            try:
                mode = self._driver.stat(key).mode
            except OSError as error:
                self.found = "nothing" if error.errno in ABSENT else "other"
                continue
            except Withheld:
                # A policy that opens only what lies in a folder denies the folder's bare name.
                if self._file or key == self._prefix:
                    raise
                return
            self.found = found_for(mode)
            return

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
        if self.writer:
            self.writer.close()
        self._driver.close()

    def each(self, work: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """In threads. None of them is still at work when this returns or raises."""
        items = list(items)
        if len(items) < 2:
            return list(map(work, items))
        futures = [self._pool.submit(work, item) for item in items]
        try:
            return [future.result() for future in futures]
        finally:
            wait([future for future in futures if not future.cancel()])

    def list_folder(self, path: bytes) -> Folder:
        if self._file:
            return Folder([self._file] if self.found == "file" else [], {})
        names = {
            path + (name if _nameable(name) else _UNNAMEABLE): target
            for name, target in self._driver.names(self._real(path))
        }
        return Folder(sorted(names), {name: target for name, target in names.items() if target})

    def describe(self, paths: Sequence[bytes], *, settle: bool = False) -> list[Entry | int]:
        def one(path: bytes) -> Entry | int:
            if path.endswith(_UNNAMEABLE):
                return errno.EINVAL
            try:
                return Entry(path, *self._driver.stat(self._real(path)))
            except OSError as error:
                return error.errno or errno.EIO

        entries = self.each(one, paths)
        if settle and self._driver.whole_seconds:
            now = time.time()
            files = [e for e in entries if isinstance(e, Entry) and e.is_file]
            ages = [now - e.mtime / 1e9 if e.mtime else 0 for e in files]  # not all give times
            time.sleep(max([1.05 - age for age in ages if 0 <= age < 1.05], default=0))
        return entries

    def hard_links(self, paths: Sequence[bytes]) -> list[int]:
        def one(path: bytes) -> int:
            try:
                return self._driver.hard_links(self._real(path))
            except OSError:
                return 0

        return self.each(one, paths)

    def read(self, extents: Sequence[Extent], block_size: int, meter: Meter) -> Reading:
        requests = [
            (index, (path, size, at, min(self.portion, offset + length - at), stamp))
            for index, (path, size, offset, length, stamp) in enumerate(extents)
            for at in range(offset, offset + (length or 1), self.portion)
        ]
        results = self.each(lambda request: self._fetch(request[1], meter), requests)
        failed = {
            index: result
            for (index, _), result in zip(requests, results, strict=True)
            if isinstance(result, tuple)
        }
        value = b"".join(
            result if index not in failed and isinstance(result, bytes) else bytes(extent[3])
            for (index, extent), result in zip(requests, results, strict=True)
        )
        gaps = b"".join(
            bytes([index in failed]) * blocks_in(extent[3], block_size)
            for index, extent in enumerate(extents)
        )
        return Reading(value, [(index, *why) for index, why in failed.items()], gaps)

    def _fetch(self, extent: Extent, meter: Meter) -> bytes | tuple[int, int]:
        """The bytes, or the code of the failure and the size found."""
        path, size, offset, length, stamp = extent
        meter.check()
        try:
            key = self._real(path)
            if length:
                data, info = read_fully(self._driver, key, offset, length)
            else:
                data = b""
                info = self._driver.stat(key)
            with self._lock:
                self.downloaded += len(data)
                meter.cells[0] += len(data)
                meter.cells[1] += not offset
            if info.size != size and stat.S_ISREG(info.mode):
                info = self._confirmed(key, info)
        except OSError as error:
            return error.errno or errno.EIO, 0
        if not stat.S_ISREG(info.mode):
            return NOT_A_FILE, 0
        if info.size != size:
            return RESIZED, info.size
        if len(data) != length or stamp not in (0, info.stamp):
            if not stamp:
                raise HostError("a file was replaced while it was read; try again")
            return CHANGED, 0
        return data

    def _confirmed(self, key: bytes, served: Info) -> Info:
        """A proxy that re-encodes or cuts a body must not make the file look resized."""
        info = self._driver.stat(key)
        if info.size != served.size:
            raise HostError("the store gives two sizes for one file; bypass any proxy, or retry")
        return info

    def expect(self, items: Sequence[Item]) -> None:
        if self._driver.files_only:
            for item in items:
                self._writer.expect(self._keyed(item))

    def begun_with(self, item: Item) -> int | None:
        return self._driver.begun_with(self._keyed(item))

    def write(self, parts: Sequence[Part]) -> None:
        self._writer.write([part._replace(path=self._real(part.path)) for part in parts])
        with self._lock:
            self.uploaded += sum(len(part.data) for part in parts)

    def publish(self, items: Sequence[Item]) -> list[int]:
        def blocked(index: int) -> bool:
            item = items[index]
            if self._file and (item.target or not item.draft):
                return bool(item.target)
            try:
                keyed = self._keyed(item)
            except NotADirectoryError:
                return True
            return not self._writer.publish(keyed)

        # Folders go in order, as one may lie in another.
        failed = [i for i, item in enumerate(items) if not item.draft and blocked(i)]
        others = [i for i, item in enumerate(items) if item.draft]
        failed += [i for i, bad in zip(others, self.each(blocked, others), strict=True) if bad]
        if others and not failed:
            self.found = "file" if self._file else "folder"
        return sorted(failed)

    def remove(self, drafts: Sequence[bytes]) -> None:
        def one(draft: bytes) -> None:
            try:
                self._writer.remove(self._real(draft))
            except OSError as error:
                if error.errno not in (*ABSENT, *BAD_NAME):
                    raise

        self.each(one, filter(is_draft, drafts))

    def clone(self, twins: Sequence[Twin], meter: Meter) -> list[int]:
        def made(twin: Twin) -> bool:
            try:
                key = self._real(twin.path)
                draft = self._real(twin.draft)
                found = self._driver.stat(key)
                fits = stat.S_ISREG(found.mode) and found.size == twin.size and is_draft(draft)
                return fits and self._writer.clone(twin._replace(path=key, draft=draft))
            except (OSError, Withheld):
                return False

        return [index for index, done in enumerate(self.each(made, twins)) if not done]

    def set_aside(self, items: Sequence[Aside]) -> list[int]:
        if self.files_only and not self._driver.files_only:  # SFTP that takes only whole files
            above = {f for item in items if is_kept(item.to) for f in folders_above(item.to)}
            for folder in sorted(above):
                with suppress(OSError, Withheld):
                    self.publish([Item(folder)])
        # Few stores can refuse to replace a file, so items that share a name must not race.
        seen: set[str] = set()
        apart = []
        for index, item in enumerate(items):
            names = {_folded(self._key if self._file else item.path), _folded(item.to)}
            if seen.isdisjoint(names):
                apart.append(index)
            seen |= names
        done = dict(zip(apart, self.each(self._set_aside, (items[i] for i in apart)), strict=True))
        left = [
            i
            for i, item in enumerate(items)
            if not (done[i] if i in done else self._set_aside(item))
        ]
        if self._file:
            self.look()
        return left

    def _set_aside(self, item: Aside) -> bool:
        if not is_kept(item.to) or item.to.endswith(b"/") or (self._file and b"/" in item.to):
            return False
        writer, driver = self._writer, self._driver
        try:
            keyed = Aside(self._real(item.path), self._real(item.to), item.link)
            found = driver.stat(keyed.path)
            if not (stat.S_ISREG(found.mode) or stat.S_ISLNK(found.mode)) or find(driver, keyed.to):
                return False
        except (OSError, Withheld):
            return False
        with suppress(OSError, Withheld):
            if writer.set_aside(keyed, found):
                return True
        # A request whose answer was lost is sent again, and then fails because it was done.
        return not find(driver, keyed.path) and find(driver, keyed.to) is not None

    def delete(self, items: Sequence[tuple[bytes, int]]) -> list[int]:
        def is_gone(item: tuple[bytes, int]) -> bool:
            try:
                key = self._real(item[0])
                if self._file or self._driver.stat(key).stamp != item[1]:
                    return False
                self._writer.delete(key)
            except (OSError, Withheld) as error:
                return getattr(error, "errno", None) in ABSENT
            return True

        # Folders go in order, as one may lie in another.
        files = [item for item in items if not item[0].endswith(b"/")]
        gone = dict(zip(files, self.each(is_gone, files), strict=True))
        left = [
            i for i, item in enumerate(items) if not (gone[item] if item in gone else is_gone(item))
        ]
        self._folders.clear()
        return left

    def sync(self) -> None:
        self._writer.sync()

    @property
    def _writer(self) -> Writer:
        if self.writer is None:
            raise os_error(errno.EROFS)
        return self.writer

    def _keyed(self, item: Item) -> Item:
        path = self._real(item.path.rstrip(b"/"))
        return item._replace(path=path, draft=item.draft and self._real(item.draft))

    def _real(self, path: bytes) -> bytes:
        """Of the folder around a single file, only that file and drafts can be reached."""
        if self._file:
            beside = is_draft(path) and b"/" not in path and self.found != "folder"
            return b"".join(self._key.rpartition(b"/")[:2]) + path if beside else self._key
        if not self._driver.files_only:
            for folder in folders_above(b"/" + path):
                if folder not in self._folders:
                    self._driver.stat(self._prefix + folder[1:])  # fails for a link
                    self._folders.add(folder)
        return self._prefix + path


def _folded(path: bytes) -> str:
    """The same for names that some server takes for one."""
    return unicodedata.normalize("NFD", path.decode(errors="replace")).casefold()


def _nameable(name: bytes) -> bool:
    last = name.removesuffix(b"/")
    return last not in (b"", b".", b"..") and b"/" not in last and b"\0" not in last
