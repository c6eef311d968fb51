"""Cutting a holding into spans, and finding one's way in a span by block number."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, chain, pairwise, repeat

from habeas.entries import Entry, Name, after, with_implied
from habeas.field import ELEMENT
from habeas.owner.expected import Expected, Outline
from habeas.owner.results import Wanted
from habeas.schemes.proofs import MAX_SPAN, MAX_SPAN_BLOCKS, blocks_in
from habeas.wire import listing
from habeas.wire.messages import MAX_ENTRIES, NOT_ASKED, Prove, Scope, Weigh

MAX_NAMES = listing.MAX_LISTING // 2

# An entry, the path that the host has it under, and its size there or NOT_ASKED.
Item = tuple[Entry, bytes, int]


@dataclass
class Span:
    expected: Expected
    entries: list[Entry] = field(default_factory=list)
    names: list[Name] = field(default_factory=list)
    sizes: list[int] = field(default_factory=list)
    offset: int = 0  # in the first entry
    limit: int | None = None  # in the last entry, if it goes on in another span
    scope: Scope | None = None
    following: set[int] = field(default_factory=set)  # without one: these follow their neighbours

    def request(
        self, point: bytes, *, named: bool = True, kind: type[Prove] | type[Weigh] = Prove
    ) -> Prove | Weigh:
        return kind(
            point,
            self.expected.block_size,
            self.sizes,
            self.offset,
            self.limit,
            self.scope,
            digest=b"" if named else listing.digest(self.names),
            listing=listing.pack(self.names) if named else None,
        )

    @cached_property
    def lengths(self) -> list[int]:
        """The bytes of each entry that lie in the span."""
        lengths = [size if size > 0 else 0 for size in self.sizes]
        if self.limit is not None:
            lengths[-1] = self.limit
        if self.offset:
            lengths[0] -= self.offset
        return lengths

    @cached_property
    def starts(self) -> list[int]:
        """The number of each entry's first block, and then the number of blocks."""
        block_size = self.expected.block_size
        return [0, *accumulate([-(-length // block_size) for length in self.lengths])]

    @cached_property
    def _bytes_before(self) -> list[int]:
        return [0, *accumulate(self.lengths)]

    @property
    def blocks(self) -> int:
        return self.starts[-1]

    @property
    def size(self) -> int:
        return self._bytes_before[-1]

    @cached_property
    def tags(self) -> bytes:
        if self.expected.is_plain and not self.offset and self.limit is None:
            # Small files have all their tags with them. Any other makes this too short.
            pairs = zip(self.entries, self.sizes, strict=True)
            tags = b"".join([entry.tags for entry, size in pairs if size > 0])
            if len(tags) == self.blocks * ELEMENT:
                return tags
        firsts = chain([self.offset // self.expected.block_size], repeat(0))
        return b"".join(
            [
                self.expected.tags(entry, first, end - start)
                for entry, first, (start, end) in zip(
                    self.entries, firsts, pairwise(self.starts), strict=False
                )
                if end > start
            ]
        )

    def position(self, block: int) -> int:
        """How many of the span's bytes come before this block."""
        index = bisect_right(self.starts, block) - 1
        return self._bytes_before[index] + (block - self.starts[index]) * self.expected.block_size

    def parts(self, first: int, end: int) -> Iterator[tuple[int, int, int]]:
        """The entries that a run of blocks touches: index, and the byte range in that file."""
        block_size = self.expected.block_size
        for index in range(bisect_right(self.starts, first) - 1, len(self.entries)):
            start, base = self.starts[index], self.offset if index == 0 else 0
            if start >= end:
                return
            if length := self.lengths[index]:
                low = max(first - start, 0) * block_size
                high = (end - start) * block_size
                yield index, base + low, base + min(high, length)

    def run(self, first: int, end: int) -> "Span":
        """A span of just these blocks."""
        parts = list(self.parts(first, end))
        return Span(
            self.expected,
            [self.entries[index] for index, _, _ in parts],
            [self.names[index] for index, _, _ in parts],
            [self.sizes[index] for index, _, _ in parts],
            offset=parts[0][1],
            limit=parts[-1][2],
        )


def items(expected: Outline, wanted: Wanted) -> Iterator[Item]:
    """Every entry, for the host to compare its listing with; only the wanted ones are asked for.

    A folder with something in it is not asked for, as its contents speak for it.
    """
    size_of = expected.size
    for entry, implied in with_implied(expected.entries()):
        path = entry.path
        asked = not implied and (wanted is None or wanted(path))
        yield entry, path, size_of(entry) if asked else NOT_ASKED


def spans(expected: Expected, items: Iterable[Item], *, scoped: bool) -> Iterator[Span]:
    """With `scoped`, the scopes of the spans together cover every possible path."""
    block_size = expected.block_size
    most = blocks_in_a_span(block_size)
    span = Span(expected)
    start = b""
    blocks = 0
    names = 0

    def closed(end: bytes | None) -> Span:
        span.scope = Scope(start, end) if scoped else None
        return span

    for entry, path, size in items:
        if len(span.entries) == MAX_ENTRIES or names > MAX_NAMES or blocks == most:
            yield closed(path)
            span = Span(expected)
            start = path
            blocks = 0
            names = 0
        name = (path, entry.target)
        span.entries.append(entry)
        span.names.append(name)
        span.sizes.append(size)
        names += len(path) + len(entry.target)
        if size > 0:
            blocks += -(-size // block_size)
        while blocks > most:
            blocks -= most
            span.limit = offset = (blocks_in(size, block_size) - blocks) * block_size
            yield closed(after(path))
            span = Span(expected, [entry], [name], [size], offset)
            start = path
            names = len(path)
    if span.entries:
        yield closed(None)


def blocks_in_a_span(block_size: int) -> int:
    """At most."""
    return min(MAX_SPAN // block_size, MAX_SPAN_BLOCKS)
