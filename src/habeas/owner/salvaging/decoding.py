"""Putting files together from whatever pieces there are. Only spare parity can check them."""

import threading
from collections import Counter
from collections.abc import Iterator
from itertools import combinations, islice

from habeas import field
from habeas.entries import Entry, same_time
from habeas.errors import HostError
from habeas.owner.copies import OpenLocation, cause
from habeas.owner.getting.tree_writer import NO_GOOD_COPY, Fetched
from habeas.owner.results import Finding
from habeas.owner.salvaging.discovery import Catalogue
from habeas.owner.stripes import PORTION, Run
from habeas.receipts.receipt import Head
from habeas.storage.base import Meter, Storage
from habeas.storage.by_reading import each, read_what_can_be

_MOST_GUESSES = 256  # at which hosts are wrong, for one stripe

Pieces = dict[int, bytes]  # by host: the same stretch of each piece


class Decoder:
    """A supply for the restorer."""

    def __init__(
        self,
        head: Head,
        listing: Catalogue,
        hosts: list[OpenLocation],
        stale: list[OpenLocation],
        meter: Meter,
    ) -> None:
        """`stale` are those hosts that are of another generation than the catalogue."""
        self.head = head
        self.outvoted: Counter[str] = Counter()  # by location: stripes that the others overruled
        self.unchecked: set[bytes] = set()  # files with a part that no spare piece checked
        self._listing = listing
        self._hosts = hosts
        self._stale = stale
        self._meter = meter
        self._lock = threading.Lock()

    def hindrance(self, entry: Entry) -> Finding | None:
        """A host has failed, and without it too few pieces are left."""
        if len({copy.piece for copy in self._hosts if not copy.error}) >= self.head.layout.data:
            return None
        copy = next(copy for copy in self._hosts if copy.error)
        return Finding("unreachable", copy.location.given, detail=copy.error or "")

    def entries(self) -> Iterator[Entry]:
        return self._listing.entries()

    def has(self, path: bytes) -> bool:
        return self._listing.has(path)

    def why_lost(self, entry: Entry) -> str:
        return NO_GOOD_COPY

    def is_there(self, storage: Storage, entry: Entry, there: Entry) -> bool:
        """As an earlier salvage left it."""
        same = entry.looks_like(there)
        return same and (not entry.is_file or same_time(entry.mtime, there.mtime))

    def is_lost(self, entry: Entry) -> bool:
        """The catalogue may give any size, and going through a false one could take for ever."""
        if entry.size <= PORTION:
            return False
        holders = {copy.piece for copy in self._hosts if self._has_piece(copy, entry)}
        return len(holders) < self.head.layout.data

    def _has_piece(self, copy: OpenLocation, entry: Entry) -> bool:
        if copy.error:
            return False
        try:
            (there,) = copy.storage.describe([entry.path])
        except (HostError, OSError) as error:
            copy.error = cause(error)
            return False
        size = self.head.layout.piece_size(entry.size, copy.piece)
        return isinstance(there, Entry) and there.size == size

    def fetch(self, portion: list[Run]) -> list[Fetched]:
        found: list[dict[int, tuple[OpenLocation, bytes]]] = [{} for _ in portion]
        disputed = set[tuple[int, int]]()  # any host can claim another's piece
        for copy in self._hosts:
            for at, data in enumerate(self._read(copy, portion)):
                if data is not None and found[at].setdefault(copy.piece, (copy, data))[1] != data:
                    disputed.add((at, copy.piece))
        for at, piece in disputed:
            del found[at][piece]
        return [self._decode(run, held) for run, held in zip(portion, found, strict=True)]

    def _read(self, copy: OpenLocation, portion: list[Run]) -> list[bytes | None]:
        """For each run, the host's bytes, if it has a piece of the right size."""
        block_size, extents = self.head.block_size, []
        for run in portion:
            size = self.head.layout.piece_size(run.entry.size, copy.piece)
            extents.append((run.entry.path, size, *run.bounds(size, block_size), 0))
        try:
            if copy.error:
                return [None] * len(portion)
            described = copy.storage.describe([extent[0] for extent in extents])
            reading = read_what_can_be(
                copy.storage, extents, block_size, self._meter, lambda _: None
            )
        except (HostError, OSError) as error:
            self._meter.check()
            copy.error = cause(error)
            return [None] * len(portion)
        failed = {index for index, _, _ in reading.failures}
        gaps = iter(reading.gaps)
        pieces: list[bytes | None] = []
        for index, (data, there) in enumerate(zip(each(extents, reading), described, strict=True)):
            unread = sum(islice(gaps, -(-extents[index][3] // block_size)))
            if unread or index in failed or isinstance(there, int):
                pieces.append(None)
            elif copy in self._stale and not same_time(portion[index].entry.mtime, there.mtime):
                pieces.append(None)  # it may be of another version
            else:
                pieces.append(bytes(data))
        return pieces

    def _decode(self, run: Run, held: dict[int, tuple[OpenLocation, bytes]]) -> Fetched:
        head, layout, entry = self.head, self.head.layout, run.entry
        stride = layout.stride(entry.size)
        offset, length = run.bounds(stride, head.block_size)
        pieces = {piece: data for piece, (_, data) in held.items()}
        # A piece that ends before this run is known without its host.
        lengths = [
            run.bounds(layout.piece_size(entry.size, h), head.block_size)[1]
            for h in range(layout.data)
        ]
        pieces |= {piece: b"" for piece, own in enumerate(lengths) if not own}
        decoded = self._agreed(pieces, length, held)
        if decoded is None:
            return Fetched(
                [],
                [
                    (h * stride + offset, h * stride + offset + n)
                    for h, n in enumerate(lengths)
                    if n
                ],
            )
        if len(pieces) == layout.data and length:
            with self._lock:
                self.unchecked.add(entry.path)
        good: list[tuple[int, bytes | memoryview, bytes]] = []
        for piece, own in enumerate(lengths):
            if own:
                data = decoded[piece][:own].ljust(own, b"\0")
                good.append(
                    (piece * stride + offset, data, field.tags(head.secret, head.block_size, data))
                )
        return Fetched(good, [])

    def _agreed(
        self, pieces: Pieces, length: int, held: dict[int, tuple[OpenLocation, bytes]]
    ) -> list[bytes] | None:
        """The data pieces. Where hosts disagree, each stripe goes without the outvoted."""
        if len(pieces) < self.head.layout.data:
            return None
        if (whole := self._consistent(pieces)) is not None:
            return whole
        size, rows = self.head.block_size, []
        for at in range(0, length, size):
            stripe = {piece: data[at : at + size] for piece, data in pieces.items()}
            if (found := self._outvoting(stripe)) is None:
                return None
            wrong, blocks = found
            with self._lock:
                self.outvoted.update(
                    held[piece][0].location.given for piece in wrong if piece in held
                )
            rows.append([block.ljust(size, b"\0") for block in blocks])
        return [b"".join(column) for column in zip(*rows, strict=True)]

    def _outvoting(self, stripe: Pieces) -> tuple[tuple[int, ...], list[bytes]] | None:
        """Two spare pieces can name one wrong one."""
        most = (len(stripe) - self.head.layout.data) // 2
        guesses = (
            wrong for count in range(most + 1) for wrong in combinations(sorted(stripe), count)
        )
        for wrong in islice(guesses, _MOST_GUESSES):
            if blocks := self._consistent({h: b for h, b in stripe.items() if h not in wrong}):
                return wrong, blocks
        return None

    def _consistent(self, pieces: Pieces) -> list[bytes] | None:
        layout = self.head.layout
        known = sorted(pieces)[: layout.data]
        spare = sorted(pieces)[layout.data :]
        rows = [pieces[piece] for piece in known]
        data = [
            pieces[piece] if piece in pieces else field.combine(layout.solve(known, piece), rows)
            for piece in range(layout.data)
        ]
        for piece in spare:
            if field.combine(layout.row(piece), data).rstrip(b"\0") != pieces[piece].rstrip(b"\0"):
                return None
        return data
