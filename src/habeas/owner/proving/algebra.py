"""What differs between the proofs for a receipt and those for a public one."""

from typing import Protocol

from habeas import field
from habeas.field import ELEMENT
from habeas.owner.proving.spans import Span
from habeas.owner.results import Range
from habeas.receipts.receipt import Receipt
from habeas.schemes import proofs
from habeas.wire.messages import Prove, Weigh


class Algebra(Protocol):
    """A right proof has the residue ZERO. At one point, a span's is the sum of its parts'."""

    request: type[Prove] | type[Weigh]
    proof_size: int  # at most

    def draw(self, span: Span) -> bytes:
        """A fresh point."""

    def residue(self, span: Span, point: bytes, proof: bytes, gaps: list[Range]) -> bytes: ...

    def point_for(self, point: bytes, first: int, end: int) -> bytes:
        """To ask for a run of the span's blocks at the same point."""

    def split(self, point: bytes, whole: bytes, part: bytes, first: int) -> tuple[bytes, bytes]:
        """From the residue of a run that begins at `first`: its share in `whole`, and the rest."""


class Private:
    request: type[Prove] | type[Weigh] = Prove

    def __init__(self, receipt: Receipt) -> None:
        self._secret, self.proof_size = receipt.head.secret, receipt.head.block_size

    def draw(self, span: Span) -> bytes:
        return field.random_element()

    def residue(self, span: Span, point: bytes, proof: bytes, gaps: list[Range]) -> bytes:
        tags = bytearray(span.tags)
        for first, end in gaps:
            tags[first * ELEMENT : end * ELEMENT] = bytes((end - first) * ELEMENT)
        return proofs.residue(self._secret, self.proof_size, point, proof, tags)

    def point_for(self, point: bytes, first: int, end: int) -> bytes:
        return point

    def split(self, point: bytes, whole: bytes, part: bytes, first: int) -> tuple[bytes, bytes]:
        share = proofs.shifted(part, point, first)
        return share, field.add(whole, share)


def algebra_of(receipt: Receipt) -> Algebra:
    if not receipt.is_public:
        return Private(receipt)
    from habeas.storage.extras import needing  # the main job starts without it

    with needing("public", "an audit with a public receipt"):
        from habeas.owner.proving.public_algebra import of
    return of(receipt)
