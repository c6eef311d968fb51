"""Answering a challenge."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from itertools import islice

from habeas import field
from habeas.batches import batched
from habeas.entries import Entry, Name
from habeas.host.faults import fault, name_faults, runs_of_gaps
from habeas.schemes.proofs import MAX_SPAN, MAX_SPAN_BLOCKS, blocks_in
from habeas.storage import base
from habeas.storage.base import Extent, Meter, Storage
from habeas.storage.walk import Walker
from habeas.storage.workers import in_order, numbered
from habeas.wire import listing
from habeas.wire.framing import Malformed
from habeas.wire.messages import (
    MAX_FILES,
    NOT_ASKED,
    Differs,
    Done,
    Extras,
    Fault,
    Proof,
    Prove,
    Roll,
    Weigh,
)

_EXTRAS_AT_ONCE = 256  # of the longest paths, these still fit a frame


def prove(
    request: Prove | Weigh,
    storage: Storage,
    walker: Walker,
    meter: Meter,
    jobs: int,
    emit: Callable[[Extras], None],
) -> Proof | Differs:
    present = (
        counted(walker.between(request.scope.start, request.scope.end), meter)
        if request.scope
        else iter(())
    )
    faults: dict[int, Fault] = {}
    if request.listing is None:
        names = list(islice(present, len(request.sizes) + 1))
        if listing.digest(names) != request.digest:
            return Differs()
    else:
        names = listing.unpack(request.listing)
    if len(names) != len(request.sizes):
        raise Malformed("each entry needs one size")
    if request.listing is not None:
        report_extras(present, {path for path, _ in names}, emit)

    asked = [i for i, size in enumerate(request.sizes) if size != NOT_ASKED]
    files = [i for i in asked if not names[i][1] and not names[i][0].endswith(b"/")]
    if request.listing is not None:  # otherwise the digest has vouched for links and folders
        faults = name_faults(storage, names, sorted(set(asked).difference(files)))
    block, gaps = _sum_blocks(request, names, files, storage, meter, jobs, faults)
    return Proof(block.rstrip(b"\0"), tuple(faults[i] for i in sorted(faults)), runs_of_gaps(gaps))


def counted(names: Iterable[Name], meter: Meter) -> Iterator[Name]:
    for name in names:
        meter.listed += 1
        yield name


def report_extras(
    present: Iterable[Name], expected: set[bytes], emit: Callable[[Extras], None]
) -> None:
    extras = (path for path, _ in present if path not in expected)
    for paths in batched(extras, _EXTRAS_AT_ONCE):
        emit(Extras(paths))


def _extents(request: Prove | Weigh, names: list[Name], files: list[int]) -> list[Extent]:
    sizes, block_size = request.sizes, request.block_size
    extents = [(names[i][0], sizes[i], 0, sizes[i], 0) for i in files]
    if files and files[-1] == len(sizes) - 1 and request.limit is not None:
        if request.limit > sizes[-1] or (request.limit < sizes[-1] and request.limit % block_size):
            raise Malformed("the limit is not the end of a block")
        extents[-1] = (names[-1][0], sizes[-1], 0, request.limit, 0)
    if files and files[0] == 0:
        if request.offset > extents[0][3] or request.offset % block_size:
            raise Malformed("the offset is not the start of a block")
        extents[0] = (names[0][0], sizes[0], request.offset, extents[0][3] - request.offset, 0)
    total = sum(extent[3] for extent in extents)
    if total > MAX_SPAN or _blocks(extents, block_size) > MAX_SPAN_BLOCKS:
        raise Malformed("the span is over the limit")
    return extents


def _blocks(extents: list[Extent], block_size: int) -> int:
    return sum([blocks_in(extent[3], block_size) for extent in extents])


def _sum_blocks(
    request: Prove | Weigh,
    names: list[Name],
    files: list[int],
    storage: Storage,
    meter: Meter,
    jobs: int,
    faults: dict[int, Fault],
) -> tuple[bytes, bytearray]:
    """The proof is a sum, so threads can each take a share of its terms."""
    block_size = request.block_size
    extents = _extents(request, names, files)

    weighing, most = None, storage.portion
    if isinstance(request, Weigh):
        from habeas.host.weighing import PORTION, Weighing  # the main job starts without it

        weighing = Weighing(request, _blocks(extents, block_size))
        most = min(most, PORTION)

    def read(item: tuple[list[Extent], int]) -> base.Reading:
        if isinstance(request, Prove):
            reading = storage.proof(item[0], block_size, meter, request.point, item[1])
        else:
            assert weighing
            reading = weighing.add(storage, *item, meter)
        meter.pace()
        return reading

    block = b""
    gaps = bytearray()
    first = 0  # the extent that a portion begins in; names may repeat, so they cannot tell
    portions = numbered(extents, block_size, meter.portion(most))
    with closing(in_order(read, portions, jobs, meter, ahead=2)) as readings:
        for (portion, _), reading in readings:
            block = field.combine([field.ONE] * 2, [block, reading.value])
            gaps += reading.gaps
            for at, code, size in reading.failures:
                index = files[first + at]
                faults.setdefault(index, fault(index, code, size))
            first += len(portion) - 1
            first += sum(portion[-1][2:4]) == sum(extents[first][2:4])
    return weighing.total() if weighing else block, gaps


def roll(request: Roll, storage: Storage, walker: Walker, meter: Meter) -> Done | Differs:
    """What is no file, folder or link, or cannot be looked at, has a size that nothing has."""

    def sized() -> Iterator[tuple[bytes, bytes, int]]:
        names = counted(walker.between(request.scope.start, request.scope.end), meter)
        for batch in batched(names, MAX_FILES):
            described = storage.describe([path for path, _ in batch])
            for (path, target), found in zip(batch, described, strict=True):
                if isinstance(found, Entry) and (found.is_file or found.is_folder or target):
                    yield path, target, found.size
                else:
                    yield path, target, -1

    return Done() if listing.sized_digest(sized()) == request.digest else Differs()
