"""Finding the damage in a span whose proof was wrong, without trusting the host."""

from collections import deque
from typing import NamedTuple

from habeas.errors import HostError
from habeas.field import ZERO
from habeas.owner.proving.challenge import Answer, Challenge, send
from habeas.owner.proving.checker import Checked
from habeas.owner.results import Range
from habeas.transport.channel import Channel

_AT_ONCE = 8  # challenges under way


class _Suspect(NamedTuple):
    first: int
    end: int
    residue: bytes  # nonzero; as a share of the whole span's


class _Probe(NamedTuple):
    suspect: _Suspect
    asked: Range
    challenge: Challenge


def trace(channel: Channel, failed: Challenge, answer: Answer, budget: float) -> Checked:
    """Halve breadth first, until single blocks or `budget` bytes of traffic.

    Residues at one point add up, so asking for one half gives the other's too. A half whose
    residue is zero is proven: the host's answers then combine into a right proof for it.
    """
    span, algebra = failed.span, failed.algebra
    result = Checked(span, answer.faults, list(answer.gaps), wrong=True)
    suspects = deque([_Suspect(0, span.blocks, answer.residue)])
    probes: deque[_Probe] = deque()
    stop_at = channel.bytes_sent + channel.bytes_received + budget

    def affordable() -> bool:
        committed = (len(probes) + 1) * algebra.proof_size
        return channel.bytes_sent + channel.bytes_received + committed <= stop_at

    try:
        while span.blocks:
            while suspects and len(probes) < _AT_ONCE and affordable():
                probes.append(_probe(channel, failed, suspects.popleft()))
            if not probes:
                break
            reply = probes[0].challenge.answer()
            suspect, (first, end), _ = probes.popleft()
            gaps = [(first + low, first + high) for low, high in reply.gaps]
            if suspect.end - suspect.first > 1 and gaps != _within(answer.gaps, first, end):
                result.unproven.append(suspect[:2])  # gaps chosen for a known point prove nothing
                result.gaps_moved = True
            elif suspect.end - suspect.first > 1:
                share, rest = algebra.split(failed.point, suspect.residue, reply.residue, first)
                other = (end, suspect.end) if first == suspect.first else (suspect.first, first)
                halves = [_Suspect(first, end, share), _Suspect(*other, rest)]
                suspects.extend(half for half in sorted(halves) if half.residue != ZERO)
            elif not reply.passed:
                result.damaged.append((first, end))
            elif gaps:
                result.gaps += gaps
            else:
                result.transient.append((first, end))
    except HostError as error:
        result.error = error
    left = [*suspects, *(probe.suspect for probe in probes)]
    result.unproven += [(suspect.first, suspect.end) for suspect in left]
    return result


def _within(runs: list[Range], first: int, end: int) -> list[Range]:
    return [(max(low, first), min(high, end)) for low, high in runs if low < end and high > first]


def _probe(channel: Channel, failed: Challenge, suspect: _Suspect) -> _Probe:
    span, (first, end, _) = failed.span, suspect
    if end - first == 1:
        # No block is called damaged on inference alone: it fails a fresh challenge of its own.
        return _Probe(suspect, (first, end), send(channel, span.run(first, end)))
    # Always reading the half with fewer bytes costs at most one more read of the span.
    middle = (first + end) // 2
    low, mid, high = map(span.position, (first, middle, end))
    half = (first, middle) if mid - low <= high - mid else (middle, end)
    point = failed.algebra.point_for(failed.point, *half)
    return _Probe(suspect, half, send(channel, span.run(*half), point))
