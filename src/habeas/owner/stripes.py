"""Cutting files into runs of stripes, the unit in which bytes are moved."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

from habeas.entries import Entry
from habeas.field import ELEMENT, ZERO
from habeas.schemes.proofs import blocks_in
from habeas.schemes.spread import Layout
from habeas.storage.base import Part
from habeas.storage.workers import SLICE_BLOCKS, SLICE_FILES

PORTION = 4 * 1024**2  # bytes of all pieces together
MEMORY = 48 * 1024**2  # for the portions under way, not counting their copies in buffers


class Geometry(Protocol):
    """How files are cut. A receipt's head is one."""

    @property
    def layout(self) -> Layout: ...

    @property
    def block_size(self) -> int: ...


class FixedGeometry(NamedTuple):
    layout: Layout
    block_size: int


class Run(NamedTuple):
    """The stripes of one file from `first` up to `end`."""

    entry: Entry
    first: int
    end: int

    def bounds(self, size: int, block_size: int) -> tuple[int, int]:
        """Its offset and length in a piece of this size."""
        offset = min(self.first * block_size, size)
        return offset, min(self.end * block_size, size) - offset


def stripes_in(head: Geometry, entry: Entry) -> int:
    return blocks_in(head.layout.stride(entry.size), head.block_size)


def whole(head: Geometry, entry: Entry) -> Run:
    return Run(entry, 0, stripes_in(head, entry))


def portions(
    head: Geometry, runs: Iterable[Run], files: int = SLICE_FILES, multiple: int = 1
) -> Iterator[list[Run]]:
    """A run is cut only after a `multiple` of stripes."""
    layout, block_size = head.layout, head.block_size
    most = min(max(PORTION // (block_size * layout.data), multiple), SLICE_BLOCKS) * block_size
    portion: list[Run] = []
    room = most
    for entry, first, end in runs:
        stride = layout.stride(entry.size)
        while (length := min(end * block_size, stride) - first * block_size) > room:
            if fit := room // block_size // multiple * multiple:
                portion.append(Run(entry, first, first + fit))
                first += fit
            yield portion
            portion, room = [], most
        portion.append(Run(entry, first, end))
        room -= max(length, 0)
        if len(portion) >= min(files, SLICE_FILES // layout.data):
            yield portion
            portion, room = [], most
    if portion:
        yield portion


def workers(head: Geometry) -> int:
    """Enough to keep every host busy, as far as memory allows."""
    layout = head.layout
    each = max(PORTION // layout.data, head.block_size) * layout.hosts
    return max(min(layout.hosts + 3, MEMORY // each), 2)


def without_zeros(part: Part, tags: bytes, block_size: int, whole: bool = False) -> list[Part]:
    """For a new draft, which then has holes there. Only a block of zeros has the tag zero."""
    if whole or ZERO not in tags or part.size <= block_size:
        return [part]
    parts = []
    data = memoryview(part.data)
    start = 0
    for block in range(len(tags) // ELEMENT + 1):
        if tags[block * ELEMENT : (block + 1) * ELEMENT] in (ZERO, b""):
            if kept := data[start * block_size : block * block_size]:
                parts.append(part._replace(offset=part.offset + start * block_size, data=kept))
            start = block + 1
    return parts or [part._replace(data=b"")]  # which still gives the draft its size
