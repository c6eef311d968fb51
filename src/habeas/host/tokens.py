"""Answering a token."""

import hashlib
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from itertools import islice

from habeas import field
from habeas.entries import Entry
from habeas.field import ELEMENT, ZERO
from habeas.host.faults import fault, name_faults
from habeas.host.prover import counted, report_extras
from habeas.schemes import fingerprints
from habeas.schemes.codes import GF128
from habeas.schemes.fingerprints import elements_in, length_element, message_elements
from habeas.schemes.proofs import MAX_BLOCK, blocks_in
from habeas.storage.base import Extent, Meter, Storage
from habeas.storage.by_reading import each
from habeas.storage.walk import Walker
from habeas.storage.workers import in_order, slices
from habeas.wire import listing
from habeas.wire.framing import Malformed
from habeas.wire.messages import (
    MAX_FILES,
    NOT_ASKED,
    Differs,
    Extras,
    Fingerprint,
    Values,
)

_READ_PORTION = 4 * 1024**2
_MAX_SIZE = 2**61 - 1  # its length in bits fills 8 bytes


def fingerprint(
    request: Fingerprint,
    storage: Storage,
    walker: Walker,
    meter: Meter,
    jobs: int,
    emit: Callable[[Extras], None],
) -> Values | Differs:
    if int.from_bytes(request.point) < (2 if request.code == "crt" else 1):
        raise Malformed("that is not a point of the code")
    if max(request.sizes, default=0) > _MAX_SIZE:
        raise Malformed("a size is over the limit")
    reader = _Reader(request, storage, meter, jobs)
    if request.listing is None:
        return _whole_tree(request, reader, lambda: _described(storage, walker, meter))

    names = listing.unpack(request.listing)
    sizes = request.sizes
    if len(names) != len(sizes):
        raise Malformed("each entry needs one size")
    if request.scope:
        present = counted(walker.between(request.scope.start, request.scope.end), meter)
        report_extras(present, {path for path, _ in names}, emit)
    asked = [i for i, size in enumerate(sizes) if size != NOT_ASKED]
    files = [i for i in asked if not names[i][1] and not names[i][0].endswith(b"/")]
    faults = name_faults(storage, names, sorted(set(asked).difference(files)))
    values, total = [], ZERO
    for i, (value, failure) in zip(
        files, reader.files((names[i][0], sizes[i]) for i in files), strict=True
    ):
        if failure:
            faults[i] = fault(i, *failure)
        values.append(value)
        total = reader.hash.join(total, value, message_elements(sizes[i]))
    answer = b"".join(values) if request.per_file else total
    return Values(answer, tuple(faults[i] for i in sorted(faults)))


def _whole_tree(
    request: Fingerprint, reader: "_Reader", entries: Callable[[], Iterator[Entry]]
) -> Values | Differs:
    """Names first, so that a tree that differs is not read for nothing."""
    if listing.sized_digest((e.path, e.target, e.size) for e in entries()) != request.digest:
        return Differs()
    sizes: deque[int] = deque()
    seen = hashlib.sha256()

    def files() -> Iterator[tuple[bytes, int]]:
        for entry in entries():
            seen.update(listing.sized(entry.path, entry.target, entry.size))
            if not entry.is_folder and not entry.target:
                sizes.append(entry.size)
                yield entry.path, entry.size

    total = ZERO
    with closing(reader.files(files())) as values:
        for value, failure in values:
            if failure:
                return Differs()  # with names, the owner will hear which file it was
            total = reader.hash.join(total, value, message_elements(sizes.popleft()))
    # The tree may have changed between the two walks, which is not a wrong answer.
    return Values(total) if seen.digest() == request.digest else Differs()


def _described(storage: Storage, walker: Walker, meter: Meter) -> Iterator[Entry]:
    names = counted(walker.between(), meter)
    while paths := [path for path, _ in islice(names, MAX_FILES)]:
        yield from (found for found in storage.describe(paths) if isinstance(found, Entry))


class _Reader:
    """Each file's fingerprint, from all cores."""

    def __init__(self, request: Fingerprint, storage: Storage, meter: Meter, jobs: int) -> None:
        self.hash = fingerprints.hash_at(request.code, [request.point])
        self._point, self._by_tags = request.point, request.code == "rs"
        self._storage, self._meter, self._jobs = storage, meter, jobs
        self._back = GF128().inverse(request.point)

    def files(
        self, files: Iterable[tuple[bytes, int]]
    ) -> Generator[tuple[bytes, tuple[int, int] | None]]:
        """With the code of its failure and the size found, if it has one.

        Such a file counts as zeros, and the rest of it is not read: its size is the client's word.
        """
        most = self._meter.portion(self._storage.portion if self._by_tags else _READ_PORTION)
        step = max(most // MAX_BLOCK, 1) * MAX_BLOCK
        failed: dict[tuple[bytes, int], tuple[int, int]] = {}

        def extents() -> Iterator[Extent]:
            for path, size in files:
                offset = 0
                while size - offset > step:
                    yield path, size, offset, step, 0
                    offset = size if (path, size) in failed else offset + step
                yield path, size, offset, size - offset, 0

        portions = slices(extents(), MAX_BLOCK, most)
        value = ZERO
        with closing(in_order(self._read, portions, self._jobs, self._meter, 2)) as results:
            for portion, (values, failures) in results:
                for index, (path, size, offset, length, _) in enumerate(portion):
                    if index in failures:
                        failed.setdefault((path, size), failures[index])
                    last = offset + length == size
                    value = self.hash.join(value, values[index], elements_in(length) + last)
                    if last:
                        if failure := failed.get((path, size)):
                            (value,) = self.hash.values([length_element(size)])
                        yield value, failure
                        value = ZERO

    def _read(self, portion: list[Extent]) -> tuple[list[bytes], dict[int, tuple[int, int]]]:
        """The value of each extent's stretch of the message."""
        if self._by_tags:
            reading = self._storage.tags(portion, MAX_BLOCK, self._meter, self._point)
            values = list(self._from_tags(portion, bytes(reading.value)))
        else:
            reading = self._storage.read(portion, MAX_BLOCK, self._meter)
            pairs = zip(each(portion, reading), portion, strict=True)
            values = self.hash.values(
                [
                    fingerprints.stretch(data, length, size if offset + length == size else None)[0]
                    for data, (_, size, offset, length, _) in pairs
                ]
            )
        self._meter.pace()
        return values, {index: (code, size) for index, code, size in reading.failures}

    def _from_tags(self, portion: list[Extent], tags: bytes) -> Iterator[bytes]:
        """Tags with the point for a secret are the same sums, but for each block's padding."""
        block, at = MAX_BLOCK // ELEMENT, 0
        stride = field.power(self._point, block)
        for _, size, offset, length, _ in portion:
            blocks = blocks_in(length, MAX_BLOCK)
            own, at = tags[at : at + blocks * ELEMENT], at + blocks * ELEMENT
            value = (
                field.add(field.horner(stride, own[:-ELEMENT]), own[-ELEMENT:])
                if blocks > 1
                else own or ZERO
            )
            value = field.multiply(
                value, field.power(self._back, blocks * block - elements_in(length))
            )
            if offset + length == size:
                value = field.multiply(field.add(value, length_element(size)), self._point)
            yield value
