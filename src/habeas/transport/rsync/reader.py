"""Reading files from a host that runs only rsync, to mint from. Nothing it says is trusted."""

import errno
import os
from collections.abc import Sequence

from habeas.entries import Entry
from habeas.errors import HostError
from habeas.schemes.proofs import blocks_in
from habeas.storage.base import Extent, Folder, Found, Meter, Reading
from habeas.storage.failures import NOT_A_FILE, RESIZED
from habeas.transport.connect import Reach
from habeas.transport.location import Location
from habeas.transport.patience import TRAFFIC_BYTES
from habeas.transport.rsync import file_list
from habeas.transport.rsync.file_list import FileList, Listed
from habeas.transport.rsync.session import SEED_FIRST, TRANSFER, Session, item_number
from habeas.transport.rsync.stream import broken

_NO_SUMS = bytes(16)  # so that it sends all of a file
_CHECKSUM = 16
_GULP = 1024**2


class RsyncReader:
    """The part of a storage that reads. rsync sends whole files, so one thread reads in order."""

    files_only = False
    jobs = 1
    portion = 4 * 1024**2

    def __init__(self, location: Location, file: bytes, reach: Reach) -> None:
        self._name = os.path.basename(location.path) if file else b""
        path = (
            location.path if file else (location.path.rstrip(b"/") or location.path or b".") + b"/"
        )
        self._session = Session(location, path, ["--sender", f"-r{SEED_FIRST}"], reach)
        self._stream = stream = self._session.stream
        try:
            stream.send(bytes(4))  # no filters
            self._files = FileList(file_list.received(stream))
        except BaseException:
            stream.close()
            raise
        if not self._files.count:
            stream.hear_out()
            self.close()
            raise HostError(f"its rsync lists nothing there{stream.said}; check the path")
        self.found: Found = "file" if file else "folder"
        self._asked: set[int] = set()
        self._not_sent: set[int] = set()
        stream.on_not_sent = lambda number: self._not_sent.update(self._asked & {number})
        self._announced: int | None = None  # a file whose number came before it was due
        self._open: int | None = None
        self._position = self._size = self._in_chunk = 0

    def close(self) -> None:
        self._files.close()
        self._stream.close()

    def list_folder(self, path: bytes) -> Folder:
        raise OSError(errno.ENOTSUP, "it is only asked for files by name")

    def describe(self, paths: Sequence[bytes], *, settle: bool = False) -> list[Entry | int]:
        entries: list[Entry | int] = []
        for path in paths:
            found = self._find(path)
            entries.append(Entry(path, found[1].mode, found[1].size) if found else errno.ENOENT)
        return entries

    def read(self, extents: Sequence[Extent], block_size: int, meter: Meter) -> Reading:
        meter.check()
        self._stream.allow(1)
        datas, failures, gaps = [], [], []
        for index, (extent, step) in enumerate(zip(extents, self._ask(extents), strict=True)):
            _, size, offset, length, _ = extent
            code, found_size, number, anew = step
            if anew:
                self._begin(number, size)
            if not code and length and self._open != number:
                code = errno.EACCES
            if code:
                failures.append((index, code, found_size))
            elif length:
                self._skip_to(offset)
            datas.append(bytes(length) if code else self._take(length))
            gaps.append(bytes([bool(code)]) * blocks_in(length, block_size))
        return Reading(b"".join(datas), failures, b"".join(gaps))

    def _find(self, path: bytes) -> tuple[int, Listed] | None:
        return self._files.find(self._name or path)

    def _ask(self, extents: Sequence[Extent]) -> list[tuple[int, int, int, bool]]:
        """All at once. For each: an error, the size found, its number, and whether it was asked."""
        steps, coming, position = [], self._open, self._position
        self._asked, self._not_sent = set(), set()
        for path, size, offset, length, _ in extents:
            number, one = self._find(path) or (-1, Listed(path, 0))
            if number < 0:
                code = errno.ENOENT
            elif not Entry(path, one.mode).is_file:
                code = NOT_A_FILE
            else:
                code = 0 if one.size == size else RESIZED
            wanted = not code and length > 0
            anew = wanted and (number != coming or offset < position)
            if anew:
                self._asked.add(number)
                self._stream.send(item_number(number) + TRANSFER.to_bytes(2, "little") + _NO_SUMS)
            if wanted:
                coming, position = number, offset + length
            steps.append((code, one.size, number, anew))
        return steps

    def _begin(self, number: int, size: int) -> None:
        """Leaves no file open if the host cannot read this one."""
        stream = self._stream
        if self._open is not None:
            self._skip_to(self._size)
            if self._in_chunk or stream.number():
                raise _changed()
            stream.take(_CHECKSUM)
        self._open = None
        stream.allow(1)
        if self._announced is None and stream.wait(lambda: number in self._not_sent):
            if (item := self._session.next_item()) is None or item[0] not in self._asked:
                raise broken("it sends a file that it was not asked for")
            self._announced = item[0]
        if self._announced == number:
            stream.take(len(_NO_SUMS))
            self._announced = None
            self._open = number
            self._position = 0
            self._size = size

    def _skip_to(self, offset: int) -> None:
        while self._position < offset:
            self._take(min(offset - self._position, _GULP))

    def _take(self, length: int) -> bytes:
        parts, stream = [], self._stream
        stream.allow(1 + length / TRAFFIC_BYTES)
        self._position += length
        while length:
            self._in_chunk = self._in_chunk or stream.number()
            if self._in_chunk <= 0:
                raise _changed()
            parts.append(stream.take(size := min(self._in_chunk, length)))
            self._in_chunk, length = self._in_chunk - size, length - size
        return b"".join(parts)


def _changed() -> HostError:
    return HostError("a file changed its size while rsync sent it; run the command again")
