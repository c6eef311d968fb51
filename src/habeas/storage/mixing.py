"""Sums of rows that are parts of files, from any storage that can be read."""

import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import NamedTuple

from habeas import field
from habeas.field import _native
from habeas.schemes.proofs import MAX_BLOCK
from habeas.storage.base import Extent, Meter, Storage
from habeas.storage.workers import SLICE_FILES, in_order

_ROWS = 16  # that share their multiplications


class Mixing(NamedTuple):
    """Each extent is at most a row. `places` has its length, its row and its offset in that."""

    extents: Sequence[Extent]
    places: list[tuple[int, int, int]]
    factors: bytes  # `sums` for each row
    sums: int
    width: int


def mix(
    storage: Storage, mixing: Mixing, meter: Meter, jobs: int
) -> tuple[list[bytes], list[tuple[int, int, int]]]:
    """The sums, and the failures as in a `Reading`. What could not be read counts as zeros."""
    extents, places, factors, count, width = mixing
    shares: defaultdict[int, bytearray] = defaultdict(lambda: bytearray(count * width))

    def add(some: slice) -> list[tuple[int, int, int]]:
        reading = storage.read(extents[some], MAX_BLOCK, meter)
        _native.mix(shares[threading.get_ident()], reading.value, places[some], factors, count)
        return [(some.start + index, code, size) for index, code, size in reading.failures]

    with closing(in_order(add, _portions(places), jobs, meter, 2)) as results:
        failures = [failure for _, some in results for failure in some]
    total = field.combine([field.ONE] * len(shares), list(shares.values()))
    return [total[at : at + width] for at in range(0, count * width, width)], failures


def _portions(places: list[tuple[int, int, int]]) -> Iterator[slice]:
    first = 0
    for index, (_, row, _) in enumerate(places):
        if row - places[first][1] >= _ROWS or index - first == 4 * SLICE_FILES:
            yield slice(first, index)
            first = index
    if places:
        yield slice(first, len(places))
