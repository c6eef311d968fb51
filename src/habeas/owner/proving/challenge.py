"""Putting a challenge to a host and checking its proof. Every "proven" starts here."""

from collections.abc import Callable

from msgspec import Struct

from habeas import field
from habeas.errors import HostError
from habeas.owner.proving.algebra import Algebra, algebra_of
from habeas.owner.proving.spans import Span
from habeas.owner.results import Range
from habeas.transport.channel import Channel, Ticket, broken_protocol
from habeas.wire.framing import Malformed
from habeas.wire.messages import NOT_ASKED, Differs, Fault, Proof, Weigh


class Answer(Struct, frozen=True):
    residue: bytes  # zero if the proof is right for every block outside the gaps
    gaps: list[Range]
    faults: tuple[Fault, ...]
    block: bytes

    def __repr__(self) -> str:
        return "Answer(...)"  # the residue betrays the secret

    @property
    def passed(self) -> bool:
        return self.residue == field.ZERO


OnExtras = Callable[[list[bytes]], None]
OnAdvance = Callable[[int], None]  # bytes done of the span


class Challenge(Struct, frozen=True):
    """One that is under way."""

    span: Span
    point: bytes
    channel: Channel
    ticket: Ticket
    on_extras: OnExtras | None
    algebra: Algebra

    def __repr__(self) -> str:
        return "Challenge(...)"

    def answer(self) -> Answer:
        span, kind = self.span, self.algebra.request
        if kind is Weigh and self.channel.lacks("weigh"):
            raise HostError(
                "its Habeas is too old for public receipts; update it, or use --prover sent"
            )
        proof = self.channel.answer(self.ticket, Proof, Differs)
        if not isinstance(proof, Proof):
            ticket = Ticket(span.size, len(span.entries), self.on_extras, self.ticket.on_progress)
            self.channel.ask(span.request(self.point, named=True, kind=kind), ticket)
            proof = self.channel.answer(ticket, Proof)
        self._check_form(proof)
        residue = self.algebra.residue(span, self.point, proof.block, list(proof.gaps))
        return Answer(residue, list(proof.gaps), proof.faults, proof.block)

    def _check_form(self, proof: Proof) -> None:
        span = self.span
        edges = [edge for gap in proof.gaps for edge in gap]
        if (
            len(proof.block) > self.algebra.proof_size
            or edges != sorted(set(edges))
            or max(edges, default=0) > span.blocks
            or any(
                fault.index >= len(span.sizes) or span.sizes[fault.index] == NOT_ASKED
                for fault in proof.faults
            )
        ):
            raise broken_protocol(Malformed("its proof does not fit the challenge"))


def send(
    channel: Channel,
    span: Span,
    point: bytes | None = None,
    on_extras: OnExtras | None = None,
    on_advance: OnAdvance | None = None,
) -> Challenge:
    """Does not wait, so that several can be under way. Without `point`, a fresh one is drawn."""
    algebra = algebra_of(span.expected.receipt)
    point = point or algebra.draw(span)
    ticket = Ticket(span.size, len(span.entries), None, on_advance)
    channel.ask(span.request(point, named=span.scope is None, kind=algebra.request), ticket)
    return Challenge(span, point, channel, ticket, on_extras if span.scope else None, algebra)
