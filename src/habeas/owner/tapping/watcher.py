"""Following both sides of an SFTP connection, and saying what happens to the files. No I/O.

Whatever it cannot follow raises. The bytes are not its business: they pass in any case.
"""

import posixpath
from collections.abc import Callable, Iterator
from itertools import count

from habeas.owner.tapping.sums import Sums
from habeas.receipts.tap_logs import Brief, Denied, Event, Leaving, Left, Listed, Met, Opened, Whole
from habeas.storage.stores.sftp import packets
from habeas.storage.stores.sftp.packets import Kind, Packet, Status, not_sftp

_APPEND, _EXCLUSIVE = 4, 32
_MOST_OPEN = 65536  # requests, and handles
_RENAME = b"posix-rename@openssh.com"
# These change no file that is being written, or make one that is simply new.
_HARMLESS = {
    *(b"%s@openssh.com" % name for name in (b"fsync", b"statvfs", b"fstatvfs", b"limits")),
    *(b"%s@openssh.com" % name for name in (b"hardlink", b"expand-path", b"users-groups-by-id")),
    b"home-directory",
}

_OnAnswer = Callable[[Packet], None]


class _File:
    def __init__(self, key: int, sums: Sums | None) -> None:
        self.key = key
        self.sums = sums  # None once its bytes are not known
        self.size: int | None = None  # that it was cut to
        self.unanswered = 0
        self.is_closed = False


class _Packets:
    def __init__(self) -> None:
        self._rest = b""

    def of(self, data: bytes) -> Iterator[Packet]:
        data, at = self._rest + data, 0
        while len(data) - at >= 4:
            length = int.from_bytes(data[at : at + 4])
            if length > 4 * packets.MAX_PACKET:
                raise not_sftp()
            if len(data) - at - 4 < length:
                break
            yield Packet(data[at + 4 : at + 4 + length])
            at += 4 + length
        self._rest = data[at:]


class Watcher:
    def __init__(self, brief: Brief, tell: Callable[[Event], None]) -> None:
        self._brief, self._tell = brief, tell
        self._requests, self._answers = _Packets(), _Packets()
        self._waiting: dict[int, _OnAnswer] = {}
        self._files: dict[bytes, _File] = {}
        self._folders: dict[bytes, tuple[int, bytes]] = {}
        self._keys = count()
        self._home = b""
        self._has_met = False

    def from_command(self, data: bytes) -> None:
        for packet in self._requests.of(data):
            if packet.kind != Kind.INIT:
                number = packet.number()
                if on_answer := self._request(packet):
                    if number in self._waiting or len(self._waiting) > _MOST_OPEN:
                        raise not_sftp()
                    self._waiting[number] = on_answer

    def from_host(self, data: bytes) -> None:
        for packet in self._answers.of(data):
            number = packet.number()
            if packet.kind == Kind.VERSION:
                if number != packets.VERSION:
                    raise not_sftp()
            elif on_answer := self._waiting.pop(number, None):
                on_answer(packet)

    def _request(self, packet: Packet) -> _OnAnswer | None:
        match packet.kind:
            case Kind.WRITE:
                return self._write(packet.string(), packet.number(8), packet.string())
            case Kind.OPEN:
                return self._open(self._below(packet.string()), packet.number())
            case Kind.CLOSE:
                return self._close(packet.string())
            case Kind.STAT | Kind.LSTAT:
                return self._unless_denied(self._below(packet.string()))
            case Kind.FSETSTAT:
                return self._cut(packet.string(), packet.attributes().size)
            case Kind.SETSTAT:
                path, size = self._below(packet.string()), packet.attributes().size
                return None if size is None else self._open(path, packets.WRITE)
            case Kind.REMOVE | Kind.RMDIR:
                path = self._below(packet.string())
                is_folder = packet.kind == Kind.RMDIR
                return self._leave(path + b"/" if path and is_folder else path)
            case Kind.RENAME:
                return self._rename(packet)
            case Kind.MKDIR:
                self._below(packet.string())
            case Kind.OPENDIR:
                return self._open_folder(self._below(packet.string()))
            case Kind.READDIR:
                return self._read_folder(packet.string())
            case Kind.REALPATH if packet.string() in (b".", b""):
                return self._learn_home
            case Kind.EXTENDED:
                if (name := packet.string()) == _RENAME:
                    return self._rename(packet)
                for file in () if name in _HARMLESS else self._files.values():
                    file.sums = None
        return None

    def _below(self, path: bytes) -> bytes | None:
        """Empty for the location itself, and None for what lies outside."""
        path, top = (posixpath.join(self._home, one) for one in (path, self._brief.folder))
        if path.startswith(b"/") != top.startswith(b"/") or b"\0" in path:
            return None
        names, above = (_names_in(one) for one in (path, top))
        if names[: len(above)] != above or b".." in names[len(above) :]:
            return None
        if not self._has_met:
            self._has_met = True
            self._tell(Met(0))
        return b"/".join(names[len(above) :])

    def _learn_home(self, answer: Packet) -> None:
        if answer.kind == Kind.NAME and answer.number():
            self._home = answer.string()

    def _unless_denied(self, path: bytes | None, then: _OnAnswer | None = None) -> _OnAnswer | None:
        def on_answer(answer: Packet) -> None:
            status = answer.number() if answer.kind == Kind.STATUS else None
            if path and status == Status.NO_SUCH_FILE:
                self._tell(Denied(0, path))
            elif then and status in (None, Status.OK):
                then(answer)

        return on_answer if path else None

    def _open(self, path: bytes | None, flags: int) -> _OnAnswer | None:
        if not (path and flags & (packets.WRITE | packets.TRUNCATE)):
            return self._unless_denied(path)
        # What a file had before is not known, unless it is cut to what was written.
        is_new = bool(flags & (packets.TRUNCATE | _EXCLUSIVE))
        can_follow = bool(self._brief.secret) and not flags & _APPEND

        def opened(answer: Packet) -> None:
            file = _File(next(self._keys), Sums(self._brief) if can_follow else None)
            file.size = None if is_new else -1
            self._tell(Opened(file.key, path, is_new))
            if answer.kind == Kind.HANDLE:
                handle = answer.string()
                if handle in self._files or len(self._files) > _MOST_OPEN:
                    raise not_sftp()
                self._files[handle] = file

        return self._unless_denied(path, opened)

    def _write(self, handle: bytes, offset: int, data: bytes) -> _OnAnswer | None:
        if not (file := self._files.get(handle)):
            return None
        if file.sums and offset == file.sums.size and file.size in (None, -1):
            file.sums.add(data)
        else:
            file.sums = None
        return self._counted(file)

    def _cut(self, handle: bytes, size: int | None) -> _OnAnswer | None:
        if size is None or not (file := self._files.get(handle)):
            return None
        file.size = size
        return self._counted(file)

    def _close(self, handle: bytes) -> _OnAnswer | None:
        self._folders.pop(handle, None)
        if not (file := self._files.pop(handle, None)):
            return None
        file.is_closed = True
        return self._counted(file)

    def _counted(self, file: _File) -> _OnAnswer:
        """A file is whole once every request for it has succeeded, in whatever order."""
        file.unanswered += 1

        def on_answer(answer: Packet) -> None:
            file.unanswered -= 1
            if not _is_ok(answer):
                file.sums = None
            sums = file.sums
            if sums and file.is_closed and not file.unanswered and file.size in (None, sums.size):
                self._tell(Whole(file.key, sums.size, *sums.end()))

        return on_answer

    def _rename(self, packet: Packet) -> _OnAnswer | None:
        old, new = self._below(packet.string()), self._below(packet.string())
        return self._leave(old or None, new or None, is_rename=True)

    def _leave(
        self, path: bytes | None, to: bytes | None = None, *, is_rename: bool = False
    ) -> _OnAnswer | None:
        """It is told before the host hears of it, as the answer may never come."""
        if not (path or to):
            return None
        key = next(self._keys)
        self._tell(Leaving(key, path, to, is_rename))

        def on_answer(answer: Packet) -> None:
            status = answer.number() if answer.kind == Kind.STATUS else None
            self._tell(Left(key, status == Status.OK))
            # For a rename, it may be the new folder that is not there.
            if path and status == Status.NO_SUCH_FILE and not is_rename:
                self._tell(Denied(0, path))

        return on_answer

    def _open_folder(self, path: bytes | None) -> _OnAnswer | None:
        if path is None:
            return None
        key, folder = next(self._keys), path and path + b"/"

        def on_answer(answer: Packet) -> None:
            if answer.kind == Kind.HANDLE and len(self._folders) <= _MOST_OPEN:
                self._folders[answer.string()] = (key, folder)
            elif answer.kind == Kind.STATUS and answer.number() == Status.NO_SUCH_FILE:
                self._tell(Listed(key, [], folder))

        return on_answer

    def _read_folder(self, handle: bytes) -> _OnAnswer | None:
        if handle not in self._folders:
            return None
        key, folder = self._folders[handle]

        def on_answer(answer: Packet) -> None:
            if answer.kind == Kind.NAME:
                self._tell(Listed(key, [_name_in(answer) for _ in range(answer.number())]))
            elif answer.kind == Kind.STATUS and answer.number() == Status.EOF:
                self._tell(Listed(key, [], folder))

        return on_answer


def _names_in(path: bytes) -> list[bytes]:
    return [name for name in posixpath.normpath(path).split(b"/") if name not in (b"", b".")]


def _name_in(answer: Packet) -> bytes:
    name = answer.string()
    answer.string()  # as `ls -l` would show it
    answer.attributes()
    return name


def _is_ok(answer: Packet) -> bool:
    return answer.kind == Kind.STATUS and answer.number() == Status.OK
