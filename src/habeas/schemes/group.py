"""The group secp256k1, from libsecp256k1. Its order is prime: it has every point on the curve."""

from collections.abc import Iterable, Sequence

from coincurve import PublicKey

from habeas.schemes.public import NO_POINT, ORDER, POINT

Point = PublicKey | None  # None is the neutral one, for which the library has no value

_FEW = 400  # points, up to which one multiplication each is quicker
_WITH_BIT = [[digit for digit in range(256) if digit >> bit & 1] for bit in range(8)]


def times_base(scalar: int) -> bytes:
    """In constant time, but for zero."""
    return encoded(PublicKey.from_valid_secret(scalar.to_bytes(32)) if scalar else None)


def encoded(point: Point) -> bytes:
    return NO_POINT if point is None else point.format()


def decoded(data: bytes) -> list[Point]:
    """Raises ValueError for what is not on the curve."""
    each = (data[at : at + POINT] for at in range(0, len(data), POINT))
    return [None if one == NO_POINT else PublicKey(one) for one in each]


def added(points: Iterable[Point]) -> Point:
    return _sum([point for point in points if point is not None])


def negated(point: Point) -> Point:
    data = encoded(point)
    return None if point is None else PublicKey(bytes([data[0] ^ 1]) + data[1:])


def weighted_sum(scalars: Sequence[int], points: Sequence[Point]) -> Point:
    """Pippenger's method: points that share a byte of their scalars are added up first."""
    terms = [(s % ORDER, p) for s, p in zip(scalars, points, strict=True) if p is not None]
    if len(terms) <= _FEW:
        return _sum([point.multiply(scalar.to_bytes(32)) for scalar, point in terms if scalar])
    size = -(-max(scalar for scalar, _ in terms).bit_length() // 8)
    digits = b"".join([scalar.to_bytes(size) for scalar, _ in terms])
    present = [point for _, point in terms]
    total = added(())
    for place in range(size):
        buckets: list[list[PublicKey]] = [[] for _ in range(256)]
        for digit, point in zip(digits[place::size], present, strict=True):
            buckets[digit].append(point)
        sums = [None, *map(_sum, buckets[1:])]
        for having in reversed(_WITH_BIT):
            total = added([total, total, *(sums[digit] for digit in having)])
    return total


def _sum(points: list[PublicKey]) -> Point:
    try:
        return PublicKey.combine_keys(points) if points else None
    except ValueError:  # they cancel
        return None
