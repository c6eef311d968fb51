"""The start of a block device, as a single file. Only `fill` and its books use one."""

import errno
import mmap
import os
import stat
import sys
from collections.abc import Collection, Sequence

from habeas.entries import Entry, is_draft
from habeas.errors import HostError
from habeas.schemes.proofs import blocks_in
from habeas.storage.base import Aside, Extent, Folder, Found, Item, Meter, Part, Reading, Twin
from habeas.storage.by_reading import ByReading
from habeas.storage.failures import NOT_THE_DATA
from habeas.storage.local_reader import open_resolved

_ALIGN = 4096


class DeviceStorage(ByReading):
    found: Found = "file"
    portion = 4 * 1024**2
    jobs = 2
    files_only = True
    offers: Collection[str] = ()

    def __init__(self, path: bytes, file: bytes, size: int, *, write: bool) -> None:
        """The file is the device's first `size` bytes."""
        if sys.platform != "linux":
            raise HostError("only on Linux can it tell whether a device is in use; fill a file")
        self._file, self._fds = file, []
        folder = open_resolved(os.path.dirname(path))
        try:
            name = os.path.basename(path)
            if not stat.S_ISBLK(os.lstat(name, dir_fd=folder).st_mode):
                raise HostError("that is not a block device; drop --device to fill a new file")
            # Exclusive: the kernel refuses while it, or a partition of it, is mounted or claimed.
            self._fds.append(
                os.open(name, os.O_RDONLY | os.O_DIRECT | os.O_NOFOLLOW, dir_fd=folder)
            )
            if write:
                flags = os.O_WRONLY | os.O_EXCL | os.O_NOFOLLOW
                self._fds.append(os.open(name, flags, dir_fd=folder))
            self._size = min(size, room := os.lseek(self._fds[0], 0, os.SEEK_END))
            if write and size > room:
                raise HostError(f"the device has only {room:,} bytes; lower --size")
        except BaseException as error:
            self.close()
            if isinstance(error, OSError) and error.errno == errno.EBUSY:
                raise HostError("the device is mounted or in use; nothing was written") from None
            raise
        finally:
            os.close(folder)

    def close(self) -> None:
        while self._fds:
            os.close(self._fds.pop())

    def list_folder(self, path: bytes) -> Folder:
        return Folder([self._file], {})

    def describe(self, paths: Sequence[bytes], *, settle: bool = False) -> list[Entry | int]:
        whole = Entry(self._file, stat.S_IFREG | 0o600, self._size)
        return [whole if path == self._file else errno.ENOENT for path in paths]

    def hard_links(self, paths: Sequence[bytes]) -> list[int]:
        return [1] * len(paths)

    def read(self, extents: Sequence[Extent], block_size: int, meter: Meter) -> Reading:
        data = bytearray()
        failures = []
        gaps = bytearray()
        for index, (_, _, offset, length, _) in enumerate(extents):
            meter.check()
            try:
                found = self._read(offset, length)
            except OSError as error:
                if error.errno in NOT_THE_DATA:
                    raise
                found = b""
            if len(found) < length:
                failures.append((index, errno.EIO, 0))
            data += found if len(found) == length else bytes(length)
            gaps += bytes([len(found) < length]) * blocks_in(length, block_size)
            meter.cells[0] += length
        return Reading(memoryview(data), failures, bytes(gaps))

    def _read(self, offset: int, length: int) -> bytes:
        skip = offset % _ALIGN
        with mmap.mmap(-1, blocks_in(skip + length + 1, _ALIGN) * _ALIGN) as aligned:
            got = os.preadv(self._fds[0], [aligned], offset - skip)
            return aligned[skip : min(skip + length, got)]

    def write(self, parts: Sequence[Part]) -> None:
        for part in parts:
            if is_draft(part.path) or part.offset + len(part.data) > self._size:
                raise OSError(errno.EINVAL, "a device is written in place, within its size")
            data = memoryview(part.data)
            offset = part.offset
            while data:
                done = os.pwrite(self._fds[1], data, offset)
                data, offset = data[done:], offset + done

    def publish(self, items: Sequence[Item]) -> list[int]:
        return list(range(len(items)))

    def remove(self, drafts: Sequence[bytes]) -> None:
        """A device has no drafts."""

    def clone(self, twins: Sequence[Twin], meter: Meter) -> list[int]:
        return list(range(len(twins)))

    def set_aside(self, items: Sequence[Aside]) -> list[int]:
        return list(range(len(items)))

    def delete(self, items: Sequence[tuple[bytes, int]]) -> list[int]:
        return list(range(len(items)))

    def sync(self) -> None:
        os.fsync(self._fds[1])
