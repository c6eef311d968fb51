"""A host behind a channel, as a storage. Nothing that it says is taken on trust."""

import errno
import stat
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, TypeVar

from habeas.entries import Entry, after
from habeas.errors import HostError
from habeas.schemes.proofs import blocks_in
from habeas.storage import base
from habeas.storage.base import Aside, Extent, Folder, Item, Meter, Part, Reading, Twin
from habeas.storage.by_reading import ByReading
from habeas.storage.failures import (
    BAD_NAME,
    CHANGED,
    NOT_A_FILE,
    RESIZED,
    in_words,
)
from habeas.text import show_size
from habeas.transport.channel import Channel, Ticket, broken_protocol, require
from habeas.wire import messages as m
from habeas.wire.framing import Malformed
from habeas.wire.listing import check_paths, pack

if TYPE_CHECKING:
    from habeas.storage.mixing import Mixing

MAX_FOLDER = 256 * 1024**2  # bytes of memory for the names in a folder and in those above it
_LEAST_PAGE = 1024**2  # what a page counts as if more follow, as each may take a whole timeout
_NAMES = 2 * 1024**2  # bytes of paths in one request
_SYNC_TIMEOUTS = 10  # a disk that is flushing shows no progress

T = TypeVar("T")


class RemoteStorage(ByReading):
    portion = 4 * 1024**2
    jobs = 4  # enough to keep a link with some delay full

    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self._above: list[tuple[bytes, int]] = []  # the folders that a walk holds, with weights
        try:
            self.found: base.Found = channel.welcome().found
            self.files_only = channel.welcome().files_only
            self.offers: Collection[str] = channel.welcome().offers
        except BaseException:
            channel.close()
            raise

    def close(self) -> None:
        self.channel.close()

    def list_folder(self, path: bytes) -> Folder:
        folder = Folder([], {})
        start = b""
        above = [one for one in self._above if path.startswith(one[0]) and path != one[0]]
        room = MAX_FOLDER - sum(weight for _, weight in above)
        weight = 0
        while True:
            page = self.channel.answer(self.channel.ask(m.List(path, start)), m.Listing)
            if page.fault:
                raise OSError(_code(page.fault), page.fault.detail)
            least = weight + _LEAST_PAGE * page.more
            for name, target in page.names:
                weight += len(name) + len(target) + 64
                below = name[len(path) :].removesuffix(b"/")
                require(name >= start and name.startswith(path) and below and b"/" not in below)
                start = after(name)
                folder.paths.append(name)
                if target:
                    folder.targets[name] = target
            require(page.names or not page.more)
            if (weight := max(weight, least)) >= room:
                raise HostError(
                    f"its list of one folder and those above it is over the limit of "
                    f"{show_size(MAX_FOLDER)}; divide the files among more folders"
                )
            try:
                check_paths([name for name, _ in page.names])
            except Malformed as error:
                raise broken_protocol(error) from None
            if not page.more:
                self._above = [*above, (path, weight)]
                return folder

    def describe(self, paths: Sequence[bytes], *, settle: bool = False) -> list[Entry | int]:
        entries: list[Entry | int] = []
        for some in _batches(paths, len):
            ticket = self.channel.ask(m.Describe(some, settle), Ticket(entries=len(some)))
            answer = self.channel.answer(ticket, m.Described)
            faults = {fault.index: fault for fault in answer.faults}
            found = iter(answer.found)
            require(len(faults) + len(answer.found) == len(some) > max(faults, default=0))
            for index, path in enumerate(some):
                entries.append(
                    _code(faults[index]) if index in faults else _entry(path, next(found))
                )
        return entries

    def hard_links(self, paths: Sequence[bytes]) -> list[int]:
        counts: list[int] = []
        for some in _batches(paths, len):
            ticket = self.channel.ask(m.Describe(some, links=True), Ticket(entries=len(some)))
            links = self.channel.answer(ticket, m.Described).links
            counts += links if len(links) == len(some) else [0] * len(some)  # an older host
        return counts

    def read(self, extents: Sequence[Extent], block_size: int, meter: Meter) -> Reading:
        meter.check()
        size = sum(extent[3] for extent in extents)
        ticket = self.channel.ask(m.Read(list(extents), block_size), Ticket(size, len(extents)))
        answer = self.channel.answer(ticket, m.Data)
        gaps = bytearray(sum(blocks_in(extent[3], block_size) for extent in extents))
        edges = [edge for gap in answer.gaps for edge in gap]
        require(len(answer.data) in (0, size) and edges == sorted(edges))
        require(max(edges, default=0) <= len(gaps) and (answer.faults or not edges))
        require(all(fault.index < len(extents) for fault in answer.faults))
        for first, end in answer.gaps:
            gaps[first:end] = b"\1" * (end - first)
        failures = [(fault.index, _code(fault), fault.size) for fault in answer.faults]
        return Reading(answer.data, failures, bytes(gaps))

    def mix(self, mixing: "Mixing") -> tuple[list[bytes], list[tuple[int, int, int]]]:
        """As `storage.mixing.mix`, if the host offers it."""
        extents, places, factors, count, width = mixing
        names = pack((extent[0], b"") for extent in extents)
        parts = [(e[1], e[2], *place) for e, place in zip(extents, places, strict=True)]
        ticket = Ticket(sum(extent[3] for extent in extents), len(extents))
        self.channel.ask(m.Mix(names, parts, factors, count, width), ticket)
        answer = self.channel.answer(ticket, m.Mixed)
        require(len(answer.sums) == count and max(map(len, answer.sums)) <= width)
        require(all(fault.index < len(extents) for fault in answer.faults))
        return answer.sums, [(fault.index, _code(fault), fault.size) for fault in answer.faults]

    def write(self, parts: Sequence[Part]) -> None:
        self._do(
            m.Write([(p.path, p.offset, memoryview(p.data), *p[3:]) for p in some])
            for some in _batches(parts, lambda part: len(part.path))
        )

    def publish(self, items: Sequence[Item]) -> list[int]:
        batches = _batches(items, lambda item: 2 * len(item.path) + len(item.target))
        return self._blocked([(len(some), m.Publish(list(some))) for some in batches])

    def clone(self, twins: Sequence[Twin], meter: Meter) -> list[int]:
        batches = _batches(twins, lambda twin: len(twin.path) + len(twin.draft))
        work = sum(twin.size for twin in twins)
        return self._blocked([(len(some), m.Clone(list(some))) for some in batches], work)

    def set_aside(self, items: Sequence[Aside]) -> list[int]:
        batches = _batches(items, lambda item: len(item.path) + len(item.to))
        return self._blocked([(len(some), m.Aside(list(some))) for some in batches])

    def delete(self, items: Sequence[tuple[bytes, int]]) -> list[int]:
        batches = _batches(items, lambda item: len(item[0]))
        return self._blocked([(len(some), m.Delete(some)) for some in batches])

    def remove(self, drafts: Sequence[bytes]) -> None:
        self._do(map(m.Remove, _batches(drafts, len)))

    def sync(self) -> None:
        self._do([m.Sync()])

    def _blocked(self, batches: Sequence[tuple[int, m.Request]], work: int = 0) -> list[int]:
        """Each request comes with the number of its items."""
        answers = self._do((request for _, request in batches), work)
        blocked, before = [], 0
        for (count, _), done in zip(batches, answers, strict=True):
            require(all(index < count for index in done.blocked))
            blocked += [before + index for index in done.blocked]
            before += count
        return blocked

    def _do(self, requests: Iterable[m.Request], work: int = 0) -> list[m.Done]:
        """`work` is the most bytes that one of them can make the host read."""
        tickets = [
            self.channel.ask(r, Ticket(work, quiet_timeouts=_SYNC_TIMEOUTS)) for r in requests
        ]
        return [self.channel.answer(ticket, m.Done) for ticket in tickets]


def _batches(things: Sequence[T], weight: Callable[[T], int]) -> Iterator[list[T]]:
    batch: list[T] = []
    room = _NAMES
    for thing in things:
        batch.append(thing)
        room -= weight(thing)
        if room <= 0 or len(batch) == m.MAX_FILES:
            yield batch
            batch, room = [], _NAMES
    if batch:
        yield batch


def _code(fault: m.Fault) -> int:
    """Numbers differ between systems, so a fault travels in words."""
    for code in (NOT_A_FILE, CHANGED, errno.EACCES, errno.ENOTDIR, *BAD_NAME):
        if fault.detail == in_words(code):
            return code
    return {"missing": errno.ENOENT, "resized": RESIZED}.get(fault.kind, errno.EIO)


def _entry(path: bytes, found: m.Attributes) -> Entry | int:
    if path.endswith(b"/") and not stat.S_ISDIR(found.mode):
        return errno.ENOTDIR
    require(b"\0" not in found.target and (not found.target or stat.S_ISLNK(found.mode)))
    size = found.size if stat.S_ISREG(found.mode) else 0
    return Entry(path, found.mode, size, found.mtime, found.stamp, found.target)
