"""Putting a challenge to a host and checking its proof. Every "proven" starts here."""

from collections.abc import Callable
from dataclasses import dataclass

from habeas import field
from habeas.field import ELEMENT
from habeas.owner.results import Range
from habeas.owner.spans import Span
from habeas.schemes import proofs
from habeas.transport.channel import Channel, Ticket, broken_protocol
from habeas.wire.framing import Malformed
from habeas.wire.messages import NOT_ASKED, Differs, Fault, Proof


@dataclass(frozen=True, repr=False)
class Answer:
    residue: bytes  # zero if the proof is right for every block outside the gaps
    gaps: list[Range]
    faults: tuple[Fault, ...]
    block: bytes

    @property
    def passed(self) -> bool:
        return self.residue == field.ZERO


class Challenge:
    """Sent on creation, so that several can be under way."""

    def __init__(
        self,
        channel: Channel,
        span: Span,
        point: bytes | None = None,
        on_extras: Callable[[list[bytes]], None] | None = None,
        on_progress: Callable[[int], None] | None = None,
    ) -> None:
        self.span = span
        self.point = point or field.random_element()
        self._channel = channel
        self._on_extras = on_extras
        self._on_progress = on_progress
        self._ticket = self._ask(named=span.scope is None)

    def _ask(self, *, named: bool) -> Ticket:
        span = self.span
        on_extras = self._on_extras if named and span.scope else None
        ticket = Ticket(span.size, len(span.entries), on_extras, self._on_progress)
        return self._channel.ask(span.request(self.point, named=named), ticket)

    def answer(self) -> Answer:
        tags = bytearray(self.span.tags)  # fetched while the host still works
        proof = self._channel.answer(self._ticket, Proof, Differs)
        if not isinstance(proof, Proof):
            proof = self._channel.answer(self._ask(named=True), Proof)
        self._check_form(proof)
        for first, end in proof.gaps:
            tags[first * ELEMENT : end * ELEMENT] = bytes((end - first) * ELEMENT)
        head = self.span.holding.receipt.head
        residue = proofs.residue(head.secret, head.block_size, self.point, proof.block, tags)
        return Answer(residue, list(proof.gaps), proof.faults, proof.block)

    def _check_form(self, proof: Proof) -> None:
        span = self.span
        edges = [edge for gap in proof.gaps for edge in gap]
        if (
            len(proof.block) > span.holding.block_size
            or edges != sorted(set(edges))
            or max(edges, default=0) > span.blocks
            or any(
                fault.index >= len(span.sizes) or span.sizes[fault.index] == NOT_ASKED
                for fault in proof.faults
            )
        ):
            raise broken_protocol(Malformed("its proof does not fit the challenge"))
