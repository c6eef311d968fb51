"""Getting blocks back from whichever copy or parity is good. None is returned unchecked."""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import Protocol

from habeas import field
from habeas.entries import Entry, draft_of
from habeas.errors import HostError
from habeas.field import ELEMENT, ZERO
from habeas.owner.copies import Copy, cause
from habeas.owner.expected import Expected
from habeas.owner.names import other_forms
from habeas.owner.reading.whereabouts import Whereabouts
from habeas.owner.results import Finding
from habeas.owner.sites import ORIGINAL
from habeas.owner.stripes import Run
from habeas.receipts import patches
from habeas.receipts.receipt import Receipt
from habeas.storage.base import Extent, Meter
from habeas.storage.by_reading import Withheld, each, read_what_can_be
from habeas.storage.failures import RESIZED
from habeas.storage.workers import SLICE_FILES
from habeas.text import show

_Block = bytes | memoryview


class Fetch:
    """One host's blocks of a run, as far as good ones have turned up."""

    def __init__(self, expected: Expected, run: Run) -> None:
        self.run = run
        self.size = expected.size(run.entry)
        self.offset, self.length = run.bounds(self.size, expected.block_size)
        self.tags = expected.tags(run.entry, run.first, run.end - run.first)
        self.blocks: list[_Block | None] = [None] * (run.end - run.first)
        self.whole: _Block | None = None  # all the blocks, if they came in one stretch
        self._tags_of, self._block_size = expected.receipt.tags_of, expected.block_size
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
Need = tuple[Fetch, int, int]


# Hears of a copy, the piece asked of it, and what it lacked.
OnFault = Callable[[Copy, int, list[Need]], None]


class LastResort(Protocol):
    """Where blocks may come from that no copy has: recovery data."""

    @property
    def size(self) -> int: ...

    @property
    def warnings(self) -> tuple[str, ...]: ...

    def fill(self, wanted: Sequence[tuple[Fetch, int, list[int]]], copies: Sequence[Copy]) -> None:
        """Offers each data piece, given with its host, what it can of these blocks."""


class BlockReader:
    """Safe to use from several threads."""

    def __init__(
        self,
        receipt: Receipt,
        copies: Sequence[Copy],
        meter: Meter,
        on_fault: OnFault | None = None,
        last_resort: LastResort | None = None,
        whereabouts: Whereabouts | None = None,
    ) -> None:
        self.let_down: Counter[str] = Counter()  # by location: blocks that it did not have right
        self.withheld: deque[Finding] = deque(maxlen=1)  # the last file that a copy withheld
        self.last_resort = last_resort
        self.is_sealed: Callable[[Entry], bool] | None = (
            None  # set if earlier versions are read too
        )
        self._on_fault, self._whereabouts = on_fault, whereabouts
        self._head = receipt.head
        self._staged = receipt.staged
        self._vault = receipt.vault
        self._patched = patches.by_path(receipt.vault)
        self._expected = [Expected(receipt, piece) for piece in range(receipt.head.layout.hosts)]
        self._copies = copies
        self._meter = meter

    def recover(self, runs: Sequence[Run], pieces: Sequence[int]) -> list[dict[int, Fetch]]:
        """For each run, the pieces of these hosts, and of any others that it took to mend them."""
        found = [{piece: self._begin(piece, run) for piece in pieces} for run in runs]
        for piece in pieces:
            self._fetch(
                piece, [(fetches[piece], 0, len(fetches[piece].blocks)) for fetches in found]
            )
        short = [fetches for fetches in found if any(None in p.blocks for p in fetches.values())]
        if short and self._head.layout.parity:
            self._fetch_helpers(short, pieces)
            self._solve(short, pieces)
        if short and self.last_resort:
            self.last_resort.fill(self._still_lacking(short, pieces), self._copies)
            self._solve(short, pieces)
        return found

    @property
    def hindrance(self) -> Finding | None:
        """Why blocks that did not turn up may be sound all the same: a copy would not give them.

        A host that was never reached is no excuse for what the others turned out to lack.
        """
        for copy in self._copies:
            if copy.error and (copy.opened or not copy.location.has_prover or not self.let_down):
                return Finding("unreachable", copy.location.given, detail=copy.error)
        return next(iter(self.withheld), None)

    def check_unhindered(self, outcome: str) -> None:
        """Before the data is blamed for blocks that did not turn up."""
        if hindrance := self.hindrance:
            raise HostError(f"{outcome}: {show(hindrance.location)}: {hindrance.detail}")

    def _still_lacking(
        self, short: list[dict[int, Fetch]], pieces: Sequence[int]
    ) -> list[tuple[Fetch, int, list[int]]]:
        """The blocks that each data piece lacks, in the stripes where one of `hosts` lacks one."""
        wanted = []
        for fetches in short:
            stripes = zip(*(fetches[piece].blocks for piece in pieces), strict=True)
            lacking = [i for i, stripe in enumerate(stripes) if None in stripe]
            for piece in range(self._head.layout.data):
                fetch = fetches.get(piece)
                if fetch and (own := [i for i in lacking if fetch.blocks[i] is None]):
                    wanted.append((fetch, piece, own))
        return wanted

    def _begin(self, piece: int, run: Run) -> Fetch:
        """With the blocks of a patch that may not have reached every host."""
        fetch = Fetch(self._expected[piece], run)
        block_size = self._head.block_size
        for patched in self._patched.get(run.entry.path, ()):
            skip = fetch.offset - patched.offset
            if patched.piece == piece and -fetch.length < skip < patched.length:
                data = memoryview(self._vault.get(patched.blob))
                fetch.offer(max(-skip, 0) // block_size, data[max(skip, 0) :])
        return fetch

    def _fetch_helpers(self, short: list[dict[int, Fetch]], pieces: Sequence[int]) -> None:
        layout = self._head.layout
        for helper in (piece for piece in range(layout.hosts) if piece not in pieces):
            needs: list[Need] = []
            for fetches in short:
                some = fetches[pieces[0]]
                lacking = [
                    i
                    for i in range(len(some.blocks))
                    if len(_known(fetches, i)) < layout.data
                    and any(fetches[piece].blocks[i] is None for piece in pieces)
                ]
                if lacking:
                    fetches[helper] = self._begin(helper, some.run)
                    needs.append((fetches[helper], lacking[0], lacking[-1] + 1))
            self._fetch(helper, needs)

    def _solve(self, short: list[dict[int, Fetch]], pieces: Sequence[int]) -> None:
        layout = self._head.layout
        for fetches in short:
            for piece in pieces:
                for i in [i for i, block in enumerate(fetches[piece].blocks) if block is None]:
                    if len(known := _known(fetches, i)[: layout.data]) == layout.data:
                        rows = [fetches[other].blocks[i] or b"" for other in known]
                        block = field.combine(layout.solve(known, piece), rows)
                        fetches[piece].offer(i, block)

    def _fetch(self, piece: int, needs: list[Need]) -> None:
        """From where the files ought to be, and then from wherever else they may be."""
        copies = [copy for copy in self._copies if copy.piece in (piece, ORIGINAL)]
        is_sealed = self.is_sealed
        sealed = [need for need in needs if is_sealed(need[0].run.entry)] if is_sealed else needs
        for copy in (copy for copy in copies if not copy.error):
            self._try(copy, piece, sealed, self._own_names)
            if (sealed := _still(sealed)) and not copy.error:
                self.let_down[copy.location.given] += len(sealed)
                if self._on_fault and not self.withheld:
                    self._on_fault(copy, piece, sealed)
        for copy in copies:
            if self._whereabouts and copy.is_there:
                self._try(copy, piece, needs, self._other_names)

    def _try(
        self,
        copy: Copy,
        piece: int,
        needs: list[Need],
        names_of: Callable[[Entry, Copy], Iterator[bytes]],
    ) -> None:
        needs = _still(needs)
        guesses = {fetch: names_of(fetch.run.entry, copy) for fetch, _, _ in needs}
        try:
            while needs:
                names = {fetch: next(guesses[fetch], b"") for fetch in {need[0] for need in needs}}
                needs = [need for need in needs if names[need[0]]]
                self._read(copy, piece, [(need, names[need[0]]) for need in needs])
                needs = _still(needs)
        except (HostError, OSError) as error:
            self._meter.check()
            copy.error = copy.error or cause(error)

    def _own_names(self, entry: Entry, copy: Copy) -> Iterator[bytes]:
        path = entry.path
        if path in self._staged:
            yield from {copy.draft(path), draft_of(path, self._head.label)}
        yield path
        if not path.isascii():
            forms = other_forms(path)
            yield from forms
            yield from (name for name in copy.names.all_forms(path) if name not in (path, *forms))

    def _other_names(self, entry: Entry, copy: Copy) -> Iterator[bytes]:
        assert self._whereabouts
        yield from self._whereabouts.names(entry, copy)
        if self.is_sealed and not self.is_sealed(entry):
            yield from self._own_names(entry, copy)
        yield copy.draft(entry.path)

    def _read(self, copy: Copy, piece: int, needs: list[tuple[Need, bytes]]) -> None:
        layout, block_size = self._head.layout, self._head.block_size
        if copy.piece == ORIGINAL and piece >= layout.data:
            return

        def withheld(error: Withheld) -> None:
            self.withheld.append(Finding("unproven", copy.location.given, detail=str(error)))

        asked: list[tuple[Need, Extent]] = []
        for need, name in needs:
            fetch, first, end = need
            size, start = fetch.size, fetch.offset + first * block_size
            length = min(end * block_size, fetch.length) - first * block_size
            if copy.piece == ORIGINAL:
                size = fetch.run.entry.size
                start += piece * layout.stride(size)
            asked.append((need, (name, size, start, length, 0)))
        # A file of another size may still have good blocks: ask again for what there is of it.
        for _ in range(2):
            resized = []
            for at in range(0, len(asked), SLICE_FILES):
                some = asked[at : at + SLICE_FILES]
                extents = [extent for _, extent in some]
                reading = read_what_can_be(copy.storage, extents, block_size, self._meter, withheld)
                for ((fetch, first, _), _), data in zip(some, each(extents, reading), strict=True):
                    fetch.offer(first, data)
                for index, code, size in reading.failures:
                    need, (name, _, start, length, _) = some[index]
                    if code == RESIZED and size > start:
                        resized.append((need, (name, size, start, min(length, size - start), 0)))
            asked = resized


def _known(fetches: dict[int, Fetch], index: int) -> list[int]:
    return [piece for piece in sorted(fetches) if fetches[piece].blocks[index] is not None]


def _still(needs: list[Need]) -> list[Need]:
    """The parts of these needs that no good block has met."""
    return [
        (fetch, max(first, low), min(end, high))
        for fetch, first, end in needs
        if None in fetch.blocks
        for low, high in (fetch.stretches(good=False) if len(fetch.blocks) > 1 else [(0, 1)])
        if max(first, low) < min(end, high)
    ]
