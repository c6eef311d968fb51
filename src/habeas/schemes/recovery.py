"""Recovery data: sums of rows under a Cauchy code, which the tags can check.

Files are cut into cells of whole blocks, and cells are packed into rows. A stripe has many rows and
a few sums; sum j is that of row_r / (j + 256 (r + 1)), with numbers read as field elements. So in
every column, any k sums give back any k rows.
"""

from bisect import bisect_left
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple, Protocol

from habeas import field
from habeas.field import ELEMENT
from habeas.schemes.codes import GF128, inverted
from habeas.schemes.proofs import MAX_BLOCK

USUAL_SUMS = 8  # of a stripe. More would bear scattered damage better, and cost more work
MOST_CELLS = 32_768  # of a stripe, so that one fits in memory
_LEAST_SUMS = 2  # a loss of a few bytes may touch two rows
_LEAST_WIDTH, _ENOUGH_ROWS = 32 * 1024, 256
_ONE_MORE, _ONE_LESS = (bytes((n + step) % 256 for n in range(256)) for step in (1, -1))


class Shape(NamedTuple):
    stripes: int
    sums: int  # of each
    width: int  # of a row, and the most of a cell

    @property
    def size(self) -> int:
        return self.stripes * self.sums * self.width


class Slot(Protocol):
    """Where a cell lies in its stripe."""

    @property
    def row(self) -> int: ...
    @property
    def at(self) -> int: ...
    @property
    def length(self) -> int: ...


def shape_for(budget: int, block_size: int, size: int, files: int) -> Shape:
    """For about `budget` bytes of sums over that much data."""
    width = min(max(budget // _ENOUGH_ROWS, _LEAST_WIDTH), MAX_BLOCK)
    width = max(width // block_size, 1) * block_size
    total = max(budget // width, _LEAST_SUMS)
    stripes = max(total // USUAL_SUMS, -(-(size // width + files) // MOST_CELLS), 1)
    return Shape(stripes, max(total // stripes, _LEAST_SUMS), width)


def laid_out(
    shape: Shape,
    cells: Iterable[tuple[int, int | None, int]],
    next_rows: list[int],
    turn: int,
) -> Iterator[tuple[int, int, int] | None]:
    """Stripe, row and offset for each cell; None for one that has its place already.

    A cell is its length, then its stripe and offset if it has them. The stripes take turns, from
    `turn` on, at one width of data each: a whole cell, or as many short ones as fit side by side.
    New cells go on from those before them, so additions lie as if they had always been there.
    """
    width = shape.width
    filling, filled = 0, width  # the stripe that takes short cells, and up to where it has them
    ends = [width] * shape.stripes  # of each stripe's last row
    for length, stripe, at in cells:
        room = _padded(length)
        if stripe is None:
            stripe, at = (filling, filled) if filled + room <= width else (turn, 0)
            next_rows[stripe] += at < ends[stripe]
            ends[stripe] = at + room
            yield stripe, next_rows[stripe] - 1, at
        else:
            yield None
        if at == 0:
            turn = (stripe + 1) % shape.stripes
        if room < width:
            filling, filled = stripe, at + room


def longest_loss(cells: Iterable[tuple[int, int, int]], width: int, sums: int) -> int | None:
    """How many bytes of the data may be lost in a row, for all that one stripe cares; None if all.

    A cell is its start in the data, its length and its offset, in the order of the data. A loss
    is too long once it has more cells in some column than there are sums.
    """
    window: deque[tuple[int, int, int]] = deque()  # a cell's end in the data, and its columns
    depths = bytearray(width // ELEMENT)
    whole = 0  # cells that lie in every column are counted apart, which is much quicker

    def count(low: int, high: int, step: int) -> None:
        nonlocal whole
        if high - low == len(depths):
            whole += step
        else:
            depths[low:high] = depths[low:high].translate(_ONE_MORE if step > 0 else _ONE_LESS)

    longest = None
    for start, length, at in cells:
        low, high = at // ELEMENT, (at + _padded(length)) // ELEMENT
        window.append((start + length, low, high))
        count(low, high, 1)
        while depths.find(sums + 1 - whole, low, high) >= 0:
            end, its_low, its_high = window.popleft()
            count(its_low, its_high, -1)
            # It takes only a byte of the two outer cells to lose them.
            longest = min(start - end + 1, longest or start + 1)
    return longest


def _padded(length: int) -> int:
    return -(-length // ELEMENT) * ELEMENT


@lru_cache(maxsize=2**16)
def factors(row: int, numbers: tuple[int, ...]) -> bytes:
    """The row's, in each of these sums."""
    return b"".join(_factor(row, number) for number in numbers)


@lru_cache(maxsize=2**16)
def _factor(row: int, number: int) -> bytes:
    return GF128().inverse((row + 1 << 8 | number).to_bytes(ELEMENT))


class SumChecker:
    """Moving a block e elements into a row divides its tag by z^e. So the tags of the blocks give
    those of the rows, and those of the sums. A wrong sum passes as rarely as a wrong proof."""

    def __init__(self, secret: bytes, block_size: int, width: int) -> None:
        self._secret, self._block_size, self._width = secret, block_size, width
        self._step = field.power(secret, block_size // ELEMENT)

    def weight(self, tags: bytes, at: int) -> bytes:
        """A cell's share in its row's tag, times z^(two blocks): no power is then negative."""
        blocks = len(tags) // ELEMENT
        step = self._step
        joined = field.multiply(tags, step) if blocks == 1 else field.horner(step, tags)
        rest = self._width + self._block_size - at - blocks * self._block_size
        return field.multiply(joined, field.power(self._secret, rest // ELEMENT))

    def residues(
        self, sums: Mapping[int, bytes], weights: Iterable[tuple[int, bytes]]
    ) -> list[bytes]:
        """Zero for each sum that is right for cells with these rows and weights. It is secret."""
        by_row: dict[int, int] = {}
        for row, weight in weights:
            by_row[row] = by_row.get(row, 0) ^ int.from_bytes(weight)
        numbers = tuple(sums)
        totals = [total.to_bytes(ELEMENT) for total in by_row.values()]
        expected = field.combine(totals, [factors(row, numbers) for row in by_row])
        expected = expected.ljust(len(numbers) * ELEMENT, b"\0")
        lift = field.multiply(self._step, self._step)
        return [
            field.add(
                field.multiply(field.tags(self._secret, self._width, one or b"\0"), lift), due
            )
            for one, due in zip(sums.values(), field.reference.elements(expected), strict=True)
        ]


def _columns(lost: Sequence[Slot]) -> tuple[list[int], list[list[int]]]:
    """The edges of the lost cells, and between each two the rows that are lost there."""
    edges = sorted({edge for slot in lost for edge in _ends(slot)})
    rows: list[list[int]] = [[] for _ in edges]
    for slot in lost:
        start, end = _ends(slot)
        for index in range(bisect_left(edges, start), bisect_left(edges, end)):
            if len(rows[index]) <= 2 * USUAL_SUMS:  # more are as hopeless
                rows[index].append(slot.row)
    return edges, rows


def _ends(slot: Slot) -> tuple[int, int]:
    return slot.at, slot.at + _padded(slot.length)


def needs(lost: Sequence[Slot]) -> list[int]:
    """For each lost cell of a stripe, how many sums it takes to have it back; or over 16."""
    edges, rows = _columns(lost)
    depths = list(map(len, rows))
    spans = ([bisect_left(edges, edge) for edge in _ends(slot)] for slot in lost)
    return [max(depths[first:end]) for first, end in spans]


def solve(lost: Sequence[Slot], sums: Mapping[int, bytes]) -> Iterator[bytes | None]:
    """Each lost cell's bytes, if these are enough. They are the sums of the lost cells alone."""
    edges, rows = _columns(lost)
    views = [memoryview(one) for one in sums.values()]
    for slot, need in zip(lost, needs(lost), strict=True):
        if need > len(sums):
            yield None
            continue
        first, last = (bisect_left(edges, edge) for edge in _ends(slot))
        parts = []
        for (start, end), there in zip(
            pairwise(edges[first : last + 1]), rows[first:last], strict=True
        ):
            unmixing = _unmixing(tuple(there), tuple(sums)[: len(there)])[there.index(slot.row)]
            part = field.combine(unmixing, [view[start:end] for view in views[: len(there)]])
            parts.append(part.ljust(end - start, b"\0"))
        yield b"".join(parts)[: slot.length]


@lru_cache(maxsize=1024)
def _unmixing(rows: tuple[int, ...], numbers: tuple[int, ...]) -> list[list[bytes]]:
    matrix = [[_factor(row, number) for row in rows] for number in numbers]
    return [field.reference.elements(line) for line in inverted(matrix)]
