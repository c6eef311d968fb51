"""Getting the sums of cells from whichever copy has them. None is returned unchecked."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from habeas import field
from habeas.errors import HabeasError, HostError
from habeas.field import ZERO, _native
from habeas.owner.copies import Copy, cause
from habeas.owner.protecting.atlas import Cell
from habeas.owner.reading.block_reader import BlockReader, Fetch, Need, OnFault
from habeas.owner.reading.whereabouts import Whereabouts
from habeas.owner.results import Finding
from habeas.owner.sites import ORIGINAL
from habeas.owner.stripes import PORTION, Run
from habeas.receipts.receipt import Receipt
from habeas.schemes import recovery
from habeas.schemes.proofs import blocks_in
from habeas.storage import mixing
from habeas.storage.base import Extent, Meter
from habeas.storage.failures import RESIZED
from habeas.storage.workers import SLICE_FILES
from habeas.transport.remote import RemoteStorage
from habeas.wire.listing import MAX_LISTING
from habeas.wire.messages import MAX_ENTRIES

_MOST_SUSPECTS = 64  # beyond that, halving costs more than reading

Sums = dict[int, bytes]  # by their numbers


class _Answer(NamedTuple):
    sums: Sums
    residues: list[bytes]  # for the cells that were read
    unread: dict[int, tuple[int, int]]  # by a cell's index: the failure's code, and the size found


def added(*shares: Sums) -> Sums:
    """Of the first one's numbers."""
    ones = [field.ONE] * len(shares)
    return {
        number: field.combine(ones, [share[number] for share in shares]) for number in shares[0]
    }


class Gatherer:
    """Has hosts do the sums where they can, and downloads the rest. Safe for several threads."""

    def __init__(
        self,
        receipt: Receipt,
        copies: Sequence[Copy],
        width: int,
        on_fault: OnFault | None = None,
        whereabouts: Whereabouts | None = None,
    ) -> None:
        self.meter = Meter()
        self.bytes_read = 0  # here or by a host
        self.downloaded: set[Copy] = set()  # those that had to send the bytes themselves
        self.withheld: deque[Finding] = deque(maxlen=1)
        self._receipt, self._head, self._copies = receipt, receipt.head, copies
        self._width, self._on_fault, self._whereabouts = width, on_fault, whereabouts
        self._checker = recovery.SumChecker(self._head.secret, self._head.block_size, width)

    def gather(self, cells: list[Cell], numbers: Sequence[int]) -> tuple[Sums, list[Cell]]:
        """These sums of the cells that could be had, and the other cells."""
        sums: Sums = dict.fromkeys(numbers, b"")
        wrong: list[Cell] = []
        for copy in filter(_can_sum, self._copies):
            own = [cell for cell in cells if copy.piece in (cell.piece, ORIGINAL)]
            cells = [cell for cell in cells if copy.piece not in (cell.piece, ORIGINAL)]
            for batch in _batches(own):
                share, absent, bad = self._from(copy, batch, tuple(numbers))
                sums = added(sums, share)
                cells = cells + absent
                # A host's are read, which tells if they are damaged. A source has just changed.
                (cells if copy.piece == ORIGINAL else wrong).extend(bad)
            cells.sort(key=_place)
        share, missing = self._download(sorted(cells + wrong, key=_place), tuple(numbers))
        return added(sums, share), missing

    def are_right(self, sums: Sums, cells: list[Cell]) -> bool:
        return not any(map(any, self._residues(sums, cells)))

    def read(self, cells: list[Cell]) -> list[bytes | None]:
        """Each cell's bytes, if some copy or the parity has them."""
        # A host that refuses reads can still sum, so its trouble here must not stick to it.
        copies = [replace(copy) for copy in self._copies]
        reader = BlockReader(
            self._receipt, copies, self.meter, self._on_fault, None, self._whereabouts
        )
        datas: dict[int, bytes] = {}
        for piece in {cell.piece for cell in cells}:
            own = [index for index, cell in enumerate(cells) if cell.piece == piece]
            found = reader.recover([self._run(cells[index]) for index in own], [piece])
            for index, fetches in zip(own, found, strict=True):
                if None not in fetches[piece].blocks:
                    datas[index] = bytes(next(fetches[piece].good_bytes())[1])
        self.withheld.extend(reader.withheld)
        for copy, used in zip(self._copies, copies, strict=True):
            if not _can_sum(copy):
                copy.error = copy.error or used.error
                if datas and not (copy.error or copy.location.is_local):
                    self.downloaded.add(copy)
        self.bytes_read += sum(map(len, datas.values()))
        return [datas.get(index) for index in range(len(cells))]

    def _from(
        self, copy: Copy, cells: list[Cell], numbers: tuple[int, ...]
    ) -> tuple[Sums, list[Cell], list[Cell]]:
        """Right sums; the cells that the copy could not read; and those that it may have wrong."""
        nothing: Sums = dict.fromkeys(numbers, b"")
        sizes: dict[tuple[bytes, int], int] = {}  # of files that are not as long as they were
        absent: list[Cell] = []
        wrong: list[Cell] = []
        try:
            for _ in range(4):
                if not cells or copy.error:
                    break
                answer = self._ask(copy, cells, numbers, sizes)
                self._witness(copy, [cells[index] for index in answer.unread])
                readable, again = self._sort_out(copy, cells, answer, sizes, absent)
                is_right = not any(map(any, answer.residues))
                if is_right and not again:
                    return answer.sums, absent, wrong
                bad = set() if is_right else self._trace(copy, readable, answer, sizes)
                wrong += [cell for cell in readable if cell.key in bad]
                cells = sorted([c for c in readable if c.key not in bad] + again, key=_place)
        except (HostError, OSError) as error:
            self.meter.check()
            copy.error = copy.error or cause(error)
        return nothing, absent + cells, wrong

    def _sort_out(
        self,
        copy: Copy,
        cells: list[Cell],
        answer: _Answer,
        sizes: dict[tuple[bytes, int], int],
        absent: list[Cell],
    ) -> tuple[list[Cell], list[Cell]]:
        """Those that were read, and those to ask for again: a resized file may still have them."""
        again = []
        for index, (code, size) in answer.unread.items():
            cell = cells[index]
            _, _, offset, length, _ = self._extent(copy, cell, sizes)
            if code == RESIZED and offset + length <= size:
                sizes[cell.path, cell.piece] = size
                again.append(cell)
            else:
                absent.append(cell)
        return [cell for index, cell in enumerate(cells) if index not in answer.unread], again

    def _trace(
        self, copy: Copy, cells: list[Cell], failed: _Answer, sizes: dict[tuple[bytes, int], int]
    ) -> set[bytes]:
        """The keys of the suspects. Residues add up, so asking for one half tells of the other."""
        number, residue = next(
            p for p in zip(failed.sums, failed.residues, strict=True) if any(p[1])
        )
        suspects = [(cells, residue)]
        while any(len(some) > 1 for some, _ in suspects) and len(suspects) <= _MOST_SUSPECTS:
            halves = []
            for some, residue in suspects:
                first = some[: len(some) // 2]
                second = some[len(some) // 2 :]
                share = self._ask(copy, first, (number,), sizes).residues[0] if first else ZERO
                halves += [(first, share), (second, field.add(residue, share))]
            suspects = [half for half in halves if any(half[1])]
        return {cell.key for some, _ in suspects for cell in some}

    def _ask(
        self,
        copy: Copy,
        cells: list[Cell],
        numbers: tuple[int, ...],
        sizes: dict[tuple[bytes, int], int],
    ) -> _Answer:
        extents = [self._extent(copy, cell, sizes) for cell in cells]
        request = mixing.Mixing(extents, *_rows(cells, numbers), len(numbers), self._width)
        if isinstance(storage := copy.storage, RemoteStorage):
            found, failures = storage.mix(request)
        else:
            found, failures = mixing.mix(storage, request, self.meter, 1)
        sums = dict(zip(numbers, found, strict=True))
        unread = {index: (code, size) for index, code, size in failures}
        read = [cell for index, cell in enumerate(cells) if index not in unread]
        self.bytes_read += sum(cell.length for cell in read)
        return _Answer(sums, self._residues(sums, read), unread)

    def _residues(self, sums: Sums, cells: list[Cell]) -> list[bytes]:
        weight = self._checker.weight
        return self._checker.residues(sums, ((c.row, weight(c.tags, c.at)) for c in cells))

    def _extent(self, copy: Copy, cell: Cell, sizes: dict[tuple[bytes, int], int]) -> Extent:
        layout, size, offset = self._head.layout, cell.size, cell.offset
        if layout.is_spread and copy.piece == ORIGINAL:
            offset += cell.piece * layout.stride(size)
        elif layout.is_spread:
            size = layout.piece_size(size, cell.piece)
        return cell.path, sizes.get((cell.path, cell.piece), size), offset, cell.length, 0

    def _download(self, cells: list[Cell], numbers: tuple[int, ...]) -> tuple[Sums, list[Cell]]:
        width = self._width
        missing = list[Cell]()
        total = bytearray(len(numbers) * width if cells else 0)
        had = list[Cell]()
        for some in _batches(cells, SLICE_FILES, PORTION):
            found = list(zip(some, self.read(some), strict=True))
            missing += [cell for cell, data in found if data is None]
            good = [cell for cell, data in found if data is not None]
            data = b"".join(data for _, data in found if data is not None)
            _native.mix(total, data, *_rows(good, numbers), len(numbers))
            had += good
        sums = {n: bytes(total[i * width : (i + 1) * width]) for i, n in enumerate(numbers)}
        if had and not self.are_right(sums, had):
            raise HabeasError("sums of good bytes came out wrong, so check this machine's memory")
        return sums, missing

    def _run(self, cell: Cell) -> Run:
        entry = self._receipt.pages.find(cell.path)
        block_size = self._head.block_size
        assert entry
        return Run(
            entry, cell.offset // block_size, blocks_in(cell.offset + cell.length, block_size)
        )

    def _witness(self, copy: Copy, cells: list[Cell]) -> None:
        if self._on_fault and cells and copy.piece != ORIGINAL:
            fetches = [Fetch(copy.expected, self._run(cell)) for cell in cells]
            needs: list[Need] = [(fetch, 0, len(fetch.blocks)) for fetch in fetches]
            self._on_fault(copy, copy.piece, needs)


def _can_sum(copy: Copy) -> bool:
    if copy.error or copy.storage.found == "nothing":
        return False
    return copy.location.is_local or "mix" in copy.storage.offers


def _place(cell: Cell) -> tuple[int, int]:
    return cell.row, cell.at


def _rows(cells: list[Cell], numbers: tuple[int, ...]) -> tuple[list[tuple[int, int, int]], bytes]:
    """The cells' places among just their own rows, and the factors of those."""
    index_of = {row: index for index, row in enumerate(dict.fromkeys(cell.row for cell in cells))}
    places = [(cell.length, index_of[cell.row], cell.at) for cell in cells]
    return places, b"".join(recovery.factors(row, numbers) for row in index_of)


def _batches(
    cells: list[Cell], most: int = MAX_ENTRIES, most_bytes: float = float("inf")
) -> Iterator[list[Cell]]:
    first = names = size = 0
    for index, cell in enumerate(cells):
        if index - first == most or names > MAX_LISTING // 2 or size >= most_bytes:
            yield cells[first:index]
            first, names, size = index, 0, 0
        names += len(cell.path)
        size += cell.length
    if cells:
        yield cells[first:]
