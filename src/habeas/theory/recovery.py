"""Remark 1 in the product's field: from a host's answers at fresh points back to the message.

All arithmetic runs on the C kernels, so nothing here needs the `theory` extra.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, comb, exp, inf, lgamma, log, log1p, sqrt
from typing import Literal

from habeas import field
from habeas.errors import UsageError
from habeas.text import count
from habeas.theory import sudan
from habeas.theory.binary import BinaryPolynomials

MAX_SECONDS = 300  # the work limit: of decoding, as estimated for a vector kernel
CHALLENGE_SECONDS = 0.0003
FAILURE = 0.001


@dataclass(frozen=True)
class Plan:
    """Ask `challenges` fresh points, and decode at `agreement`. `seconds` is for the decoding."""

    challenges: int
    agreement: int
    method: Literal["unique", "list"]
    seconds: float


def candidates(
    k: int, points: Sequence[bytes], answers: Sequence[bytes], agreement: int
) -> list[bytes]:
    """In order, every message of k elements with at least `agreement` of these fingerprints."""
    n = len(points)
    if k < 1 or len(answers) != n or any(len(e) != field.ELEMENT for e in (*points, *answers)):
        raise UsageError("decoding needs a message length, and one 16-byte answer for each point")
    if len({*points, field.ZERO}) <= n:
        raise UsageError("decoding needs points that are distinct and nonzero")
    if agreement > n:
        return []
    task = f"{count(agreement, 'right answer')} of {n:,} for {count(k, 'element')}"
    if agreement < 1 or agreement**2 <= n * (k - 1):
        raise UsageError(f"{task} is beyond the Johnson bound; collect more answers")
    shape = sudan.least_shape(k, n, agreement)
    if shape is None or _seconds(n, shape) > MAX_SECONDS:
        raise UsageError(
            f"decoding {task} would pass the work limit of {MAX_SECONDS} s; "
            "try less data, or a host that is right more often"
        )
    ring = BinaryPolynomials()
    pairs = list(zip(points, answers, strict=True))
    # A fingerprint has no constant term: over p, it is the value of a polynomial of k terms.
    values = [field.multiply(answer, ring.field.inverse(point)) for point, answer in pairs]
    messages = (b"".join(reversed(f)) for f in sudan.decode(ring, shape, points, values))
    return sorted(
        m for m in messages if sum(field.horner(p, m) == a for p, a in pairs) >= agreement
    )


def plan(k: int, rate: float) -> Plan:
    """The quickest way to decode, 999 times in 1,000, from a host that is right at this rate."""
    if k < 1 or not 0 < rate <= 1:
        raise UsageError("decoding needs a message length, and a pass rate above 0 and at most 1")
    best, best_total = None, inf
    fewest = max(k, (k - 1) / rate) / rate if k > 1 else 1 / rate  # by the Johnson bound
    n = ceil(min(fewest, 2**62))
    # No shape for n points is cheaper than a Q linear in Y, with n terms.
    while _seconds(n, sudan.Shape(1, 1, n // 2, 2)) <= MAX_SECONDS:
        if n * CHALLENGE_SECONDS >= best_total:
            break
        agreement = _assured(n, rate)
        if shape := sudan.least_shape(k, n, agreement):
            seconds = _seconds(n, shape)
            if seconds <= MAX_SECONDS and seconds + n * CHALLENGE_SECONDS < best_total:
                best = Plan(n, agreement, "unique" if 2 * agreement >= n + k else "list", seconds)
                best_total = seconds + n * CHALLENGE_SECONDS
        n += 1 + n // 64
    if best is None:
        raise UsageError(
            f"decoding {count(k, 'element')} from a host that is right {100 * rate:.3g}% of the "
            f"time would pass the work limit of {MAX_SECONDS} s; try less data, or use a receipt"
        )
    return best


def _assured(n: int, rate: float) -> int:
    """The most right answers, of n, that fail to come with probability at most FAILURE."""
    if rate == 1:
        return n
    # The binomial's mass below this start is far less than FAILURE.
    right = max(0, int(n * rate - 6 * sqrt(n * rate * (1 - rate)) - 10))
    mass = 0.0
    while True:
        ways = lgamma(n + 1) - lgamma(right + 1) - lgamma(n - right + 1)
        mass += exp(ways + right * log(rate) + (n - right) * log1p(-rate))
        if mass > FAILURE:
            return right
        right += 1


def _seconds(n: int, shape: sudan.Shape) -> float:
    """Calls and elements touched, at nanosecond costs measured on one core with VPCLMULQDQ."""
    m, height = shape.multiplicity, shape.height
    terms = shape.width * height
    expanding = m * (14_000 + terms + 200 * height * m) + (m - 1) * 20 * terms
    correcting = comb(m + 1, 2) * (3_000 + 3 * terms)
    factoring = shape.k * height * (10_000 + height * (1_000 + shape.width))
    return (n * (25_000 + shape.k + height * (expanding + correcting)) + factoring) / 1e9
