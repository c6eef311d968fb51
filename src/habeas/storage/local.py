"""A file or folder on this machine, to read and to write."""

import errno
import os
import stat
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

from habeas.entries import Entry, is_draft, is_kept, parent_of
from habeas.field import _native
from habeas.storage.base import Aside, Item, Meter, Part, Twin
from habeas.storage.failures import ABSENT, BAD_NAME, IN_THE_WAY
from habeas.storage.local_reader import LocalReader, open_resolved, open_up

_FEW = 16  # up to this many files are synced one by one; beyond, their file system at once


class LocalStorage(LocalReader):
    offers: Collection[str] = ("aside", "clone", "delete", "patch")

    def __init__(self, path: bytes, file: bytes = b"", *, write: bool = False) -> None:
        """With `write`, the location's folder is created if need be."""
        new = write and not os.path.lexists(path)
        if new:
            os.close(open_resolved(os.path.dirname(path) if file else path, create=True))
        super().__init__(path, file)
        if write and (self._root < 0 or (file and self.found not in ("file", "nothing"))):
            code = errno.EISDIR if file and self.found == "folder" else self._trouble
            code = errno.EEXIST if self._root >= 0 else code
            self.close()
            raise OSError(code, os.strerror(code))
        self._dirty: set[bytes] = set()
        self._new = new  # the folders above it are not synced either
        if new:
            self.found = "nothing"

    def write(self, parts: Sequence[Part]) -> None:
        paths = self._real([part.path for part in parts])
        done, error = _native.write_parts(
            self._root,
            [(path, *part[1:], is_draft(path)) for path, part in zip(paths, parts, strict=True)],
        )
        self._dirty.update(paths)
        if error:
            raise OSError(error, os.strerror(error), parts[done].path)

    def publish(self, items: Sequence[Item]) -> list[int]:
        paths = self._real([item.path for item in items])
        self._dirty.update(paths)
        errors = {}
        for index, item in enumerate(items):
            try:
                if item.target:
                    self._draft_link(item)
                elif not item.draft and not self.file:
                    self._make_folder(item)
            except OSError as error:
                errors[index] = error.errno or errno.EIO
        drafted = [i for i, item in enumerate(items) if item.draft and i not in errors]
        drafts = self._real([items[i].draft for i in drafted])
        renamings = [
            (draft, paths[i].rpartition(b"/")[2], items[i].replace)
            for i, draft in zip(drafted, drafts, strict=True)
        ]
        for i, code in zip(drafted, _native.rename_drafts(self._root, renamings), strict=True):
            # Some file systems say ENOENT of a name that they cannot hold.
            if code and (code != errno.ENOENT or self.describe([items[i].draft]) != [code]):
                errors[i] = code
        self._look_for_the_file()
        for index, code in errors.items():
            if code not in IN_THE_WAY:
                raise OSError(code, os.strerror(code), items[index].path)
        return sorted(errors)

    def remove(self, drafts: Sequence[bytes]) -> None:
        paths = list(filter(is_draft, self._real(drafts)))
        for path, code in zip(paths, _native.remove_names(self._root, paths), strict=True):
            if code and code not in (*ABSENT, *BAD_NAME):
                raise OSError(code, os.strerror(code), path)

    def clone(self, twins: Sequence[Twin], meter: Meter) -> list[int]:
        paths = self._real([twin.path for twin in twins])
        drafts = self._real([twin.draft for twin in twins])
        self.remove(drafts)
        links = {
            i: (paths[i], drafts[i], twin.size)
            for i, twin in enumerate(twins)
            if twin.link and is_draft(drafts[i])
        }
        codes = _native.link_drafts(self._root, list(links.values()))
        linked = {i for i, code in zip(links, codes, strict=True) if not code}
        self._dirty.update(drafts[i] for i in linked)
        failed = []
        for index, twin in enumerate(twins):
            try:
                if index not in linked:  # not every file system has hard links
                    self._copy(twin, meter)
            except OSError:
                self.remove([twin.draft])
                meter.check()
                failed.append(index)
        return failed

    def set_aside(self, items: Sequence[Aside]) -> list[int]:
        paths = self._real([item.path for item in items])
        reached = self._real([item.to for item in items])
        moves = {
            i: (paths[i], to, link)
            for i, (_, to, link) in enumerate(items)
            if is_kept(to) and reached[i] == to
        }
        codes = _native.set_aside(self._root, list(moves.values()))
        done = {i for i, code in zip(moves, codes, strict=True) if not code}
        self._dirty.update(name for i in done for name in moves[i][:2])
        self._look_for_the_file()
        return [i for i in range(len(items)) if i not in done]

    def delete(self, items: Sequence[tuple[bytes, int]]) -> list[int]:
        if self.file:
            return list(range(len(items)))
        left, due = [], {}
        found = self.describe([path for path, _ in items])
        for index, ((path, stamp), there) in enumerate(zip(items, found, strict=True)):
            if isinstance(there, Entry) and there.stamp == stamp:
                due[index] = path
            elif there not in ABSENT:
                left.append(index)
        codes = _native.remove_names(self._root, list(due.values()))
        for (index, path), code in zip(due.items(), codes, strict=True):
            if code:
                left.append(index)
            else:
                self._dirty.add(path)
        return sorted(left)

    def sync(self) -> None:
        paths = self._dirty
        self._dirty = set()
        if not paths:
            return
        if len(paths) > _FEW or self._new:
            self._new = False
            # One for each file system: a location may have others mounted inside it.
            folders = {path.rstrip(b"/").rpartition(b"/")[0] + b"/" for path in paths}
            if self._sync_file_systems([b"" if f == b"/" else f for f in folders]):
                return
        for path in paths | set(map(parent_of, paths)):
            with (
                _unless_absent(),  # as is a link, which its folder's sync covers
                suppress(PermissionError),  # it cannot be opened without read permission
                self._parent(path) as (folder, name),
            ):
                _sync(_native.open_in(folder, name, os.O_RDONLY))

    def _sync_file_systems(self, folders: list[bytes]) -> bool:
        done = set()
        for path in folders:
            try:
                fd = _native.open_folder(self._root, path)
            except OSError:
                continue
            try:
                device = os.fstat(fd).st_dev
                error = 0 if device in done else _native.sync_all(fd)
            finally:
                os.close(fd)
            if error == errno.ENOSYS:
                return False
            if error:
                raise OSError(error, os.strerror(error))
            done.add(device)
        return True

    def _look_for_the_file(self) -> None:
        """After a change that may have given a single file its name, or taken that away."""
        if self.file:
            (there,) = self.describe([self.file])
            if there == errno.ENOENT:
                self.found = "nothing"
            elif isinstance(there, Entry) and there.is_file:
                self.found = "file"

    def _copy(self, twin: Twin, meter: Meter) -> None:
        from habeas.storage.copying import copy_bytes

        path, draft = self._real([twin.path, twin.draft])
        with (
            self._parent(path) as (folder, name),
            self._parent(draft) as (beside, new),
            ExitStack() as stack,
        ):
            source = _native.open_in(folder, name, os.O_RDONLY)
            stack.callback(os.close, source)
            found = os.fstat(source)
            if not (stat.S_ISREG(found.st_mode) and found.st_size == twin.size and is_draft(draft)):
                raise OSError(errno.EINVAL, "that is not the file to clone")
            self._dirty.add(draft)
            flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_CLOEXEC
            target = os.open(new, flags, found.st_mode & 0o777, dir_fd=beside)
            stack.callback(os.close, target)
            copy_bytes(source, target, meter)
            with suppress(OSError):
                os.utime(target, ns=(found.st_atime_ns, found.st_mtime_ns))
                os.fchmod(target, found.st_mode & 0o777)

    def _make_folder(self, item: Item) -> None:
        with self._parent(item.path) as (folder, name):
            with suppress(FileExistsError):
                os.mkdir(name, 0o700, dir_fd=folder)
                item = item._replace(replace=True)
            if item.replace:
                open_up(folder, name)
            fd = _native.open_in(folder, name, os.O_RDONLY | os.O_DIRECTORY)
            try:
                if item.replace:
                    with suppress(OSError):  # some file systems have no modes
                        os.utime(fd, ns=(item.mtime, item.mtime))
                    with suppress(OSError):
                        os.fchmod(fd, item.mode)
            finally:
                os.close(fd)

    def _draft_link(self, item: Item) -> None:
        if self.file:
            raise OSError(errno.EEXIST, "a single file cannot become a link")
        self.remove([item.draft])
        with self._parent(item.draft) as (folder, name):
            os.symlink(item.target, name, dir_fd=folder)
            with suppress(OSError):
                os.utime(name, ns=(item.mtime, item.mtime), dir_fd=folder, follow_symlinks=False)


@contextmanager
def _unless_absent() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (*ABSENT, *BAD_NAME):
            raise


def _sync(fd: int) -> None:
    """And close it."""
    error = _native.sync_one(fd)
    os.close(fd)
    if error:
        raise OSError(error, os.strerror(error))
