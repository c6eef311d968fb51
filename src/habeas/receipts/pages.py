"""A sorted table of entries, kept in a vault as pages of a few thousand."""

import hashlib
import zlib
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise, takewhile
from operator import attrgetter
from stat import S_ISREG

import msgspec
from msgspec.structs import astuple

from habeas.batches import batched
from habeas.entries import Entry, after, leads_out
from habeas.receipts.path_set import Stretch
from habeas.receipts.vault import Vault

PAGE_ENTRIES = 2048
PAGE_BYTES = 512 * 1024
_MAX_NAMES = 4 * PAGE_BYTES
_CACHED = 4  # pages; a move looks at two places in turn
_WORTH_A_DICT = 128  # searches in a page

_path = attrgetter("path")
_first = attrgetter("first")


class PageRef(msgspec.Struct, array_like=True):
    first: bytes
    blob: int
    entries: int
    files: int
    size: int


class _Page(msgspec.Struct):
    """By columns, so that the names compress and the rest, which would not, is not tried."""

    names: bytes
    modes: tuple[int, ...]
    sizes: tuple[int, ...]
    mtimes: tuple[int, ...]
    stamps: tuple[int, ...]
    chunks: tuple[tuple[int, ...], ...]
    tags: tuple[bytes, ...]


class Pages:
    """Changes `index` in place; its owner stores it."""

    def __init__(self, vault: Vault, index: list[PageRef]) -> None:
        self._vault = vault
        self.index = index
        self._cached: list[tuple[PageRef, list[Entry]]] = []
        self._by_path: list[tuple[PageRef, dict[bytes, Entry]]] = []
        self._finds = 0

    @property
    def files(self) -> int:
        return sum(page.files for page in self.index)

    @property
    def size(self) -> int:
        return sum(page.size for page in self.index)

    @property
    def state(self) -> bytes:
        """Differs once any entry does, and is known without reading them."""
        checksums = (self._vault.checksum(page.blob) for page in self.index)
        return hashlib.sha256(b"".join(checksums)).digest()[:16]

    def entries(self, start: bytes = b"") -> Iterator[Entry]:
        """In byte order. Entries already passed may be changed meanwhile."""
        while self.index:
            number = self._page_of(start)
            page = self._load(self.index[number])
            if rest := page[bisect_left(page, start, key=_path) :]:
                yield from rest
                start = after(rest[-1].path)
            elif number + 1 < len(self.index):
                start = self.index[number + 1].first
            else:
                return

    def find(self, path: bytes) -> Entry | None:
        if not (index := self.index):
            return None
        ref = index[bisect_right(index, path, 1, key=_first) - 1]
        for known, by_path in self._by_path:
            if known is ref:
                return by_path.get(path)
        page = self._load(ref)
        self._finds += 1
        if self._finds % _WORTH_A_DICT == 0:
            by_path = {entry.path: entry for entry in page}
            self._by_path = [(ref, by_path), *self._by_path[:1]]
        at = bisect_left(page, path, key=_path)
        return page[at] if at < len(page) and page[at].path == path else None

    def measure(self, start: bytes, end: bytes) -> tuple[int, int]:
        """The files from `start` up to `end`, and their size. Only the outer pages are read."""
        files = size = 0
        first = self._page_of(start)
        last = self._page_of(end)
        for number, ref in enumerate(self.index[first : last + 1], first):
            if first < number < last:
                files, size = files + ref.files, size + ref.size
            else:
                page = self._load(ref)
                some = page[bisect_left(page, start, key=_path) : bisect_left(page, end, key=_path)]
                files += sum([entry.is_file for entry in some])
                size += sum([entry.size for entry in some])
        return files, size

    def stretches(self, paths: Sequence[bytes]) -> list[Stretch]:
        """Each row of neighbours among these sorted entries, up to the entry that follows it."""
        found: list[Stretch] = []
        at = 0
        while at < len(paths):
            first, end = at, None
            for entry in self.entries(paths[at]):
                if at == len(paths) or entry.path != paths[at]:
                    end = entry.path
                    break
                at += 1
            if at == first:  # it is no entry
                at += 1
            else:
                found.append((paths[first], end))
        return found

    def taken_from(self, other: "Pages", entry: Entry) -> Entry:
        """An entry of the other table, with chunks of its own in this one's vault."""
        if not entry.chunks:
            return entry
        chunks = tuple(self._vault.add(other._vault.get(chunk)) for chunk in entry.chunks)
        return msgspec.structs.replace(entry, chunks=chunks)

    def all_tags(self, entry: Entry) -> bytes:
        if not entry.chunks:
            return entry.tags
        return b"".join([*map(self._vault.get, entry.chunks), entry.tags])

    def digest(self, entry: Entry) -> bytes:
        """Differs if the content does."""
        return digest_of(entry, self.all_tags(entry))

    def inside(self, folder: bytes) -> Iterator[Entry]:
        """The folder itself, and all below it."""
        return takewhile(lambda entry: entry.path.startswith(folder), self.entries(folder))

    def clear(self) -> None:
        for batch in batched(self.entries(), 4 * PAGE_ENTRIES):
            self.apply({entry.path: None for entry in batch})

    def have_same_bytes(self, one: Entry, other: Entry) -> bool:
        """They may be of any tables in this vault."""
        if one.tags != other.tags or not one.looks_like(other):
            return False
        return one.chunks == other.chunks or self.all_tags(one) == self.all_tags(other)

    def apply(self, changes: Mapping[bytes, Entry | None]) -> None:
        """Add or replace entries; None removes one, and its chunks with it."""
        paths = sorted(changes)
        touched = []
        at = 0
        while at < len(paths):
            number = self._page_of(paths[at])
            following = self.index[number + 1 : number + 2]
            end = bisect_left(paths, following[0].first) if following else len(paths)
            touched.append((number, paths[at:end]))
            at = end
        for number, paths in reversed(touched):
            kept: list[Entry] = []
            if number < len(self.index):
                kept = self._load(self.index[number])
                self._vault.remove(self.index[number].blob)
            entries = list(filter(None, map(changes.get, paths)))
            if kept and kept[-1].path >= paths[0]:
                entries = sorted(self._unchanged(kept, changes) + entries, key=_path)
            else:  # as in a first seal
                entries = kept + entries
            self.index[number : number + 1] = self._store(entries)

    def _unchanged(self, page: list[Entry], changes: Mapping[bytes, Entry | None]) -> list[Entry]:
        """The others' chunks are removed, as far as their successors do not keep them."""
        for old in page:
            if old.chunks and old.path in changes:
                new = changes[old.path]
                for chunk in set(old.chunks).difference(new.chunks if new else ()):
                    self._vault.remove(chunk)
        return [old for old in page if old.path not in changes]

    def _page_of(self, path: bytes) -> int:
        return max(bisect_right(self.index, path, key=_first) - 1, 0)

    def _load(self, ref: PageRef) -> list[Entry]:
        for cached, entries in self._cached:
            if cached is ref:
                return entries
        entries = self._read(ref)
        self._cached = [(ref, entries), *self._cached[: _CACHED - 1]]
        return entries

    def _read(self, ref: PageRef) -> list[Entry]:
        page = self._vault.decode(self._vault.get(ref.blob), _Page)
        try:
            joined = zlib.decompressobj().decompress(page.names, _MAX_NAMES)
        except zlib.error:
            raise self._vault.damaged() from None
        names = joined.split(b"\0")
        paths = names[: len(names) // 2]
        is_suspect = b".." in joined or b"\0/" in joined or joined.startswith(b"/")
        if is_suspect and any(map(leads_out, paths)):
            raise self._vault.damaged()
        targets = names[len(names) // 2 :]
        columns = (page.modes, page.sizes, page.mtimes, page.stamps, targets, page.chunks)
        entries = list(map(Entry, paths, *columns, page.tags))
        if not entries or len(entries) != ref.entries or entries[0].path != ref.first:
            raise self._vault.damaged()
        return entries

    def _store(self, entries: list[Entry]) -> list[PageRef]:
        """As even pages, so that adding one entry to a full page does not leave a page of one."""
        count = -(-len(entries) // PAGE_ENTRIES)
        if count == 1:
            columns = zip(*map(astuple, entries), strict=True)
            paths, modes, sizes, mtimes, stamps, targets, chunks, tags = columns
            names = b"\0".join(paths + targets)
            count = min(-(-(len(names) + sum(map(len, tags))) // PAGE_BYTES), len(entries))
        if count == 1:
            page = _Page(zlib.compress(names, 1), modes, sizes, mtimes, stamps, chunks, tags)
            blob = self._vault.add(msgspec.msgpack.encode(page))
            return [PageRef(paths[0], blob, len(entries), sum(map(S_ISREG, modes)), sum(sizes))]
        edges = [i * len(entries) // count for i in range(count + 1)] if entries else []
        return [ref for start, end in pairwise(edges) for ref in self._store(entries[start:end])]


def digest_of(entry: Entry, tags: bytes) -> bytes:
    return hashlib.sha256(b"%d %s\0%s" % (entry.size, entry.target, tags)).digest()[:16]
