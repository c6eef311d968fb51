"""Checking a proof against a public receipt. Here a point is a weight for each block."""

import os
from functools import lru_cache
from itertools import pairwise

from habeas.field import ZERO
from habeas.owner.proving.spans import Span
from habeas.owner.results import Range, merged
from habeas.receipts.public_file import first_record
from habeas.receipts.public_receipt import PublicReceipt
from habeas.receipts.receipt import Receipt
from habeas.schemes import group, public
from habeas.schemes.group import Point
from habeas.schemes.proofs import WEIGHT
from habeas.schemes.public import WEIGHED
from habeas.wire.messages import Prove, Weigh


class Public:
    request: type[Prove] | type[Weigh] = Weigh

    def __init__(self, receipt: PublicReceipt) -> None:
        self._receipt = receipt
        self._generators = self._decoded(receipt.file.header.generators)
        if any(generator is None for generator in self._generators):
            raise receipt.file.damaged("a generator is the neutral point")
        self.proof_size = len(self._generators) * WEIGHED

    def draw(self, span: Span) -> bytes:
        return os.urandom(span.blocks * WEIGHT)

    def residue(self, span: Span, point: bytes, proof: bytes, gaps: list[Range]) -> bytes:
        weights = public.numbers(point, WEIGHT)
        sums = public.numbers(proof, WEIGHED)
        for first, end in gaps:
            weights[first:end] = [0] * (end - first)
        claimed = group.weighted_sum(sums, self._generators[: len(sums)])
        return _difference(claimed, group.weighted_sum(weights, self._points(span)))

    def point_for(self, point: bytes, first: int, end: int) -> bytes:
        return point[first * WEIGHT : end * WEIGHT]

    def split(self, point: bytes, whole: bytes, part: bytes, first: int) -> tuple[bytes, bytes]:
        return part, _difference(
            *(None if r == ZERO else group.decoded(r)[0] for r in (whole, part))
        )

    def _points(self, span: Span) -> list[Point]:
        wanted, first = [], span.offset // span.expected.block_size
        for entry, (start, end) in zip(span.entries, pairwise(span.starts), strict=True):
            if end > start:
                record = first_record(entry) + first
                wanted.append((record, record + end - start))
            first = 0
        found = [self._receipt.points(start, end - start) for start, end in merged(wanted)]
        return self._decoded(b"".join(found))

    def _decoded(self, data: bytes) -> list[Point]:
        try:
            return group.decoded(data)
        except ValueError:
            raise self._receipt.file.damaged("a point is not on the curve") from None


@lru_cache(maxsize=1)  # decoding the generators takes a while
def of(receipt: Receipt) -> Public:
    assert isinstance(receipt, PublicReceipt)
    return Public(receipt)


def _difference(one: Point, other: Point) -> bytes:
    rest = group.added([one, group.negated(other)])
    return ZERO if rest is None else group.encoded(rest)
