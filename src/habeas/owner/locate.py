"""Finding the damage in a span whose proof was wrong, without trusting the host."""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from habeas.errors import HostError
from habeas.field import ZERO, add
from habeas.owner.challenge import Answer, Challenge
from habeas.owner.results import Range
from habeas.schemes.proofs import shifted
from habeas.transport.channel import Channel

_AT_ONCE = 8  # challenges under way


@dataclass
class Located:
    """Runs of blocks. Those in none of them are proven."""

    damaged: list[Range] = field(default_factory=list)
    unproven: list[Range] = field(default_factory=list)
    gaps: list[Range] = field(default_factory=list)
    transient: bool = False  # a wrong answer was later put right
    error: HostError | None = None


class _Suspect(NamedTuple):
    first: int
    end: int
    residue: bytes  # nonzero; as a share of the whole span's


class _Probe(NamedTuple):
    suspect: _Suspect
    asked: Range
    challenge: Challenge


def locate(channel: Channel, failed: Challenge, answer: Answer, budget: float) -> Located:
    """Halve breadth first, until single blocks or `budget` bytes of traffic.

    Residues at one point add up, so asking for one half gives the other's too. A half whose
    residue is zero is proven: the host's answers then combine into a right proof for it.
    """
    span, result = failed.span, Located()
    suspects = deque([_Suspect(0, span.blocks, answer.residue)])
    probes: deque[_Probe] = deque()
    stop_at = channel.bytes_sent + channel.bytes_received + budget

    def affordable() -> bool:
        committed = (len(probes) + 1) * span.holding.block_size
        return channel.bytes_sent + channel.bytes_received + committed <= stop_at

    try:
        while span.blocks:
            while suspects and len(probes) < _AT_ONCE and affordable():
                probes.append(_probe(channel, failed, suspects.popleft()))
            if not probes:
                break
            reply = probes[0].challenge.answer()
            suspect, (first, end), _ = probes.popleft()
            result.gaps += [(first + low, first + high) for low, high in reply.gaps]
            if suspect.end - suspect.first > 1:
                share = shifted(reply.residue, failed.point, first)
                other = (end, suspect.end) if first == suspect.first else (suspect.first, first)
                halves = [
                    _Suspect(first, end, share),
                    _Suspect(*other, add(suspect.residue, share)),
                ]
                suspects.extend(half for half in sorted(halves) if half.residue != ZERO)
            elif not reply.passed:
                result.damaged.append((first, end))
            elif not reply.gaps:
                result.transient = True
    except HostError as error:
        result.error = error
    left = [*suspects, *(probe.suspect for probe in probes)]
    result.unproven = [(suspect.first, suspect.end) for suspect in left]
    return result


def _probe(channel: Channel, failed: Challenge, suspect: _Suspect) -> _Probe:
    span, (first, end, _) = failed.span, suspect
    if end - first == 1:
        # No block is called damaged on inference alone: it fails a fresh challenge of its own.
        return _Probe(suspect, (first, end), Challenge(channel, span.run(first, end)))
    # Always reading the half with fewer bytes costs at most one more read of the span.
    middle = (first + end) // 2
    low, mid, high = map(span.position, (first, middle, end))
    half = (first, middle) if mid - low <= high - mid else (middle, end)
    return _Probe(suspect, half, Challenge(channel, span.run(*half), failed.point))
