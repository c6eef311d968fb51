"""Answering requests to list, read and write."""

import errno
from bisect import bisect_left
from collections.abc import Iterable
from itertools import takewhile

from habeas.entries import MAX_PATH, is_draft, is_kept
from habeas.host.faults import fault, runs_of_gaps
from habeas.schemes.proofs import MAX_SPAN_BLOCKS, blocks_in
from habeas.storage.base import Aside, Folder, Item, Meter, Part, Storage, Twin
from habeas.wire import messages as m
from habeas.wire.framing import Malformed
from habeas.wire.listing import MAX_LISTING, check_paths


class Lister:
    """Remembers the folder that it is in the middle of."""

    def __init__(self, storage: Storage) -> None:
        self._storage = storage
        self._last: tuple[bytes, Folder] | None = None

    def answer(self, request: m.List) -> m.Listing:
        if request.folder:
            check_paths([request.folder])
        if not (request.start and self._last and self._last[0] == request.folder):
            try:
                self._last = (request.folder, self._storage.list_folder(request.folder))
            except OSError as error:
                return m.Listing([], fault=fault(0, error.errno or errno.EIO))
        paths, targets = self._last[1]
        first = bisect_left(paths, request.start)
        room = MAX_LISTING

        def fits(name: tuple[bytes, bytes]) -> bool:
            nonlocal room
            room -= len(name[0]) + len(name[1])
            return room > 0

        page = paths[first : first + m.MAX_ENTRIES]
        names = list(takewhile(fits, ((path, targets.get(path, b"")) for path in page)))
        if any(len(path) > MAX_PATH for path, _ in names):
            return m.Listing([], fault=m.Fault(0, "unreadable", detail="a path in it is too long"))
        return m.Listing(names, more=first + len(names) < len(paths))


def describe(request: m.Describe, storage: Storage) -> m.Described:
    check_paths([path for path in request.paths if path])
    found, faults = [], []
    for index, entry in enumerate(storage.describe(request.paths, settle=request.settle)):
        if isinstance(entry, int):
            faults.append(fault(index, entry))
        else:
            found.append(
                m.Attributes(entry.mode, entry.size, entry.mtime, entry.stamp, entry.target)
            )
    return m.Described(found, faults, storage.hard_links(request.paths) if request.links else [])


def read(request: m.Read, storage: Storage, meter: Meter) -> m.Data:
    extents = request.extents
    check_paths([extent[0] for extent in extents])
    if (
        any(offset + length > size for _, size, offset, length, _ in extents)
        or sum(extent[3] for extent in extents) > m.MAX_DATA
        or sum(blocks_in(extent[3], request.block_size) for extent in extents) > MAX_SPAN_BLOCKS
    ):
        raise Malformed("an extent lies outside its file, or the read is over the limit")
    reading = storage.read(extents, request.block_size, meter)
    faults = tuple(fault(*failure) for failure in reading.failures)
    return m.Data(memoryview(reading.value), faults, runs_of_gaps(reading.gaps))


def write(request: m.Write, storage: Storage) -> m.Done:
    parts = [Part(*part) for part in request.parts]
    check_paths([part.path for part in parts])
    if any(part.offset + len(part.data) > part.size for part in parts):
        raise Malformed("a part lies outside its file")
    storage.write([part._replace(mode=part.mode & 0o777) for part in parts])
    return m.Done()


def publish(request: m.Publish, storage: Storage) -> m.Done:
    items = [Item(*item) for item in request.items]
    check_paths([item.path for item in items if item.path or item.draft])
    _check_drafts(item.draft for item in items if item.draft)
    for item in items:
        is_folder = item.path[-1:] in (b"/", b"")
        beside = item.draft.rpartition(b"/")[0] == item.path.rpartition(b"/")[0]
        if (item.draft or item.target) if is_folder else not (item.draft and beside):
            raise Malformed("a file or link needs a draft beside it, and a folder has none")
        if b"\0" in item.target:
            raise Malformed("a link's target has a zero byte in it")
    return m.Done(storage.publish([item._replace(mode=item.mode & 0o777) for item in items]))


def remove(request: m.Remove, storage: Storage) -> m.Done:
    _check_drafts(request.drafts)
    storage.remove(request.drafts)
    return m.Done()


def clone(request: m.Clone, storage: Storage, meter: Meter) -> m.Done:
    twins = [Twin(*item) for item in request.items]
    check_paths([twin.path for twin in twins])
    _check_drafts(twin.draft for twin in twins)
    return m.Done(storage.clone(twins, meter))


def set_aside(request: m.Aside, storage: Storage) -> m.Done:
    items = [Aside(*item) for item in request.items]
    check_paths([path for item in items for path in (item.path, item.to)])
    if not all(is_kept(item.to) for item in items):
        raise Malformed("that is not a kept file's name")
    return m.Done(storage.set_aside(items))


def delete(request: m.Delete, storage: Storage) -> m.Done:
    check_paths([path for path, _ in request.items])
    return m.Done(storage.delete(request.items))


def _check_drafts(drafts: Iterable[bytes]) -> None:
    drafts = list(drafts)
    check_paths(drafts)
    if not all(map(is_draft, drafts)):
        raise Malformed("that is not a draft's name")
