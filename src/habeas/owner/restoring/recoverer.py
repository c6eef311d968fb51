"""Getting blocks back from whichever copy or parity is good. None is returned unchecked."""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import Protocol

from habeas import field
from habeas.entries import draft_of
from habeas.errors import HostError
from habeas.field import ELEMENT, ZERO
from habeas.owner.copies import ORIGINAL, Copy, cause
from habeas.owner.holding import Holding
from habeas.owner.stripes import Run
from habeas.owner.unicode_forms import other_forms
from habeas.receipts import patches
from habeas.receipts.receipt import Receipt
from habeas.storage.base import Extent, Meter
from habeas.storage.by_reading import Withheld, each, read_what_can_be
from habeas.storage.failures import RESIZED
from habeas.storage.workers import SLICE_FILES
from habeas.transport.connect import Reach

_Block = bytes | memoryview


class Piece:
    """One host's blocks of a run, as far as good ones have turned up."""

    def __init__(self, holding: Holding, run: Run) -> None:
        self.run = run
        self.size = holding.size(run.entry)
        self.offset, self.length = run.bounds(self.size, holding.block_size)
        self.tags = holding.tags(run.entry, run.first, run.end - run.first)
        self.blocks: list[_Block | None] = [None] * (run.end - run.first)
        self.whole: _Block | None = None  # all the blocks, if they came in one stretch
        self._tags_of, self._block_size = holding.receipt.tags_of, holding.block_size
        if ZERO in self.tags:  # zeros need not be fetched
            self.blocks = [b"" if self._tag(i) == ZERO else None for i in range(len(self.blocks))]

    def _tag(self, index: int) -> bytes:
        return self.tags[index * ELEMENT : (index + 1) * ELEMENT]

    def offer(self, first: int, data: _Block) -> None:
        """Keep those of these blocks that match their tags."""
        size = self._block_size
        data = memoryview(data)[: max(self.length - first * size, 0)]
        tags = self._tags_of(data)
        if len(data) == self.length and tags == self.tags:
            self.whole = data
            if len(self.blocks) == 1:  # as most files have
                self.blocks[0] = data
                return
        for i in range(len(tags) // ELEMENT):
            if tags[i * ELEMENT : (i + 1) * ELEMENT] == self._tag(first + i):
                self.blocks[first + i] = data[i * size : (i + 1) * size]

    def stretches(self, *, good: bool) -> Iterator[tuple[int, int]]:
        at = 0
        for is_good, group in groupby(block is not None for block in self.blocks):
            start = at
            at += len(list(group))
            if is_good == good:
                yield start, at

    def good_bytes(self) -> Iterator[tuple[int, _Block, bytes]]:
        """Each good stretch: its offset in the piece, its bytes and its tags."""
        if self.whole is not None:
            yield self.offset, self.whole, self.tags
            return
        size = self._block_size
        for first, end in self.stretches(good=True):
            padded = b"".join(
                bytes(block or b"").ljust(size, b"\0") for block in self.blocks[first:end]
            )
            if data := padded[: max(self.length - first * size, 0)]:
                yield self.offset + first * size, data, self.tags[first * ELEMENT : end * ELEMENT]

    def lost(self) -> list[tuple[int, int]]:
        """Byte ranges in the piece."""
        size = self._block_size
        return [
            (self.offset + first * size, self.offset + min(end * size, self.length))
            for first, end in self.stretches(good=False)
        ]


# A piece, and the stretch of its blocks that is needed.
Need = tuple[Piece, int, int]


# Hears of a copy, the piece asked of it, and what it lacked.
OnFault = Callable[[Copy, int, list[Need]], None]


class LastResort(Protocol):
    """Where blocks may come from that no copy has: recovery data."""

    @property
    def size(self) -> int: ...

    @property
    def warnings(self) -> tuple[str, ...]: ...

    def fill(self, wanted: Sequence[tuple[Piece, int, list[int]]], copies: Sequence[Copy]) -> None:
        """Offers each data piece, given with its host, what it can of these blocks."""


class Recoverer:
    """Safe to use from several threads."""

    def __init__(
        self,
        receipt: Receipt,
        copies: Sequence[Copy],
        meter: Meter,
        reach: Reach,
        on_fault: OnFault | None = None,
    ) -> None:
        self.let_down: Counter[str] = Counter()  # by location: blocks that it did not have right
        self.withheld: deque[Withheld] = deque(maxlen=1)
        self.last_resort: LastResort | None = None
        self._on_fault = on_fault
        self._head = receipt.head
        self._staged = receipt.staged
        self._vault = receipt.vault
        self._patched = patches.by_path(receipt.vault)
        self._holdings = [Holding(receipt, host) for host in range(receipt.head.layout.hosts)]
        self._copies = copies
        self._meter = meter
        self._reach = reach

    def close(self) -> None:
        """The copies are the caller's to close."""

    def recover(self, runs: Sequence[Run], hosts: Sequence[int]) -> list[dict[int, Piece]]:
        """For each run, the pieces of these hosts, and of any others that it took to mend them."""
        found = [{host: self._piece(host, run) for host in hosts} for run in runs]
        for host in hosts:
            self._fetch(host, [(pieces[host], 0, len(pieces[host].blocks)) for pieces in found])
        short = [pieces for pieces in found if any(None in p.blocks for p in pieces.values())]
        if short and self._head.layout.parity:
            self._fetch_helpers(short, hosts)
            self._solve(short, hosts)
        if short and self.last_resort:
            self.last_resort.fill(self._still_lacking(short, hosts), self._copies)
            self._solve(short, hosts)
        return found

    def _still_lacking(
        self, short: list[dict[int, Piece]], hosts: Sequence[int]
    ) -> list[tuple[Piece, int, list[int]]]:
        """The blocks that each data piece lacks, in the stripes where one of `hosts` lacks one."""
        wanted = []
        for pieces in short:
            stripes = zip(*(pieces[host].blocks for host in hosts), strict=True)
            lacking = [i for i, stripe in enumerate(stripes) if None in stripe]
            for host in range(self._head.layout.data):
                piece = pieces.get(host)
                if piece and (own := [i for i in lacking if piece.blocks[i] is None]):
                    wanted.append((piece, host, own))
        return wanted

    def _piece(self, host: int, run: Run) -> Piece:
        """With the blocks of a patch that may not have reached every host."""
        piece = Piece(self._holdings[host], run)
        block_size = self._head.block_size
        for patched in self._patched.get(run.entry.path, ()):
            skip = piece.offset - patched.offset
            if patched.host == host and -piece.length < skip < patched.length:
                data = memoryview(self._vault.get(patched.blob))
                piece.offer(max(-skip, 0) // block_size, data[max(skip, 0) :])
        return piece

    def _fetch_helpers(self, short: list[dict[int, Piece]], hosts: Sequence[int]) -> None:
        layout = self._head.layout
        for helper in (host for host in range(layout.hosts) if host not in hosts):
            needs: list[Need] = []
            for pieces in short:
                some = pieces[hosts[0]]
                lacking = [
                    i
                    for i in range(len(some.blocks))
                    if len(_known(pieces, i)) < layout.data
                    and any(pieces[host].blocks[i] is None for host in hosts)
                ]
                if lacking:
                    pieces[helper] = self._piece(helper, some.run)
                    needs.append((pieces[helper], lacking[0], lacking[-1] + 1))
            self._fetch(helper, needs)

    def _solve(self, short: list[dict[int, Piece]], hosts: Sequence[int]) -> None:
        layout = self._head.layout
        for pieces in short:
            for host in hosts:
                for i in [i for i, block in enumerate(pieces[host].blocks) if block is None]:
                    if len(known := _known(pieces, i)[: layout.data]) == layout.data:
                        rows = [pieces[other].blocks[i] or b"" for other in known]
                        block = field.combine(layout.solve(known, host), rows)
                        pieces[host].offer(i, block)

    def _fetch(self, host: int, needs: list[Need]) -> None:
        for copy in self._copies:
            if copy.host not in (host, ORIGINAL) or copy.error:
                continue
            try:
                for attempt in range(5):
                    if not (needs := _still(needs)):
                        break
                    named = [
                        (need, self._names(need[0].run.entry.path, host)[attempt:])
                        for need in needs
                    ]
                    self._read(copy, host, [(need, names[0]) for need, names in named if names])
            except (HostError, OSError) as error:
                self._meter.check()
                copy.error = copy.error or cause(error)
            if needs := _still(needs):
                self.let_down[copy.location.given] += len(needs)
                if self._on_fault and not copy.error and not self.withheld:
                    self._on_fault(copy, host, needs)

    def _names(self, path: bytes, host: int) -> list[bytes]:
        """Where a file may be. Any guess is safe, as the tags decide."""
        labels = {self._head.label, self._head.label_at(host)} if path in self._staged else ()
        return [*(draft_of(path, label) for label in labels), path, *other_forms(path)]

    def _read(self, copy: Copy, host: int, needs: list[tuple[Need, bytes]]) -> None:
        layout, block_size = self._head.layout, self._head.block_size
        if copy.host == ORIGINAL and host >= layout.data:
            return
        asked: list[tuple[Need, Extent]] = []
        for need, name in needs:
            piece, first, end = need
            size, start = piece.size, piece.offset + first * block_size
            length = min(end * block_size, piece.length) - first * block_size
            if copy.host == ORIGINAL:
                size = piece.run.entry.size
                start += host * layout.stride(size)
            asked.append((need, (name, size, start, length, 0)))
        # A file of another size may still have good blocks: ask again for what there is of it.
        for _ in range(2):
            resized = []
            for at in range(0, len(asked), SLICE_FILES):
                some = asked[at : at + SLICE_FILES]
                extents = [extent for _, extent in some]
                reading = read_what_can_be(
                    copy.storage, extents, block_size, self._meter, self.withheld.append
                )
                for ((piece, first, _), _), data in zip(some, each(extents, reading), strict=True):
                    piece.offer(first, data)
                for index, code, size in reading.failures:
                    need, (name, _, start, length, _) = some[index]
                    if code == RESIZED and size > start:
                        resized.append((need, (name, size, start, min(length, size - start), 0)))
            asked = resized


def _known(pieces: dict[int, Piece], index: int) -> list[int]:
    return [host for host in sorted(pieces) if pieces[host].blocks[index] is not None]


def _still(needs: list[Need]) -> list[Need]:
    """The parts of these needs that no good block has met."""
    return [
        (piece, max(first, low), min(end, high))
        for piece, first, end in needs
        if None in piece.blocks
        for low, high in (piece.stretches(good=False) if len(piece.blocks) > 1 else [(0, 1)])
        if max(first, low) < min(end, high)
    ]
