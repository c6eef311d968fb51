"""The Guruswami-Sudan list decoder for Reed-Solomon codes, over any field.

Find a Q(X, Y) that vanishes to order m at every (point, answer), with Q(X, f(X)) of degree below
m * agreement for each f of k coefficients. If f agrees often enough, Q(X, f(X)) has more roots
than its degree, so Y - f(X) divides Q. With m = 1 and Q linear in Y, this is the unique decoder
of Welch and Berlekamp.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import comb
from typing import Protocol, TypeVar

from habeas.schemes.codes import Field

E = TypeVar("E")
R = TypeVar("R")

MAX_MULTIPLICITY = 32


class Polynomials(Protocol[E, R]):
    """Polynomials in X, lowest term first. Q(X, Y) is stored as Q(X, X^width)."""

    @property
    def field(self) -> Field[E]: ...

    def integer(self, number: int) -> E: ...

    def make(self, coefficients: Sequence[E]) -> R: ...

    def coefficient(self, polynomial: R, degree: int) -> E: ...

    def shift(self, polynomial: R, by: int) -> R:
        """Times X^by, dropping negative powers."""

    def truncate(self, polynomial: R, length: int) -> R: ...

    def combine(self, factors: list[E], polynomials: Sequence[R]) -> R: ...

    def dot(self, a: list[E], b: Sequence[E]) -> E: ...

    def expand(self, polynomials: Sequence[R], shape: "Shape", point: E) -> list[list[list[E]]]:
        """[i][a][j] is the coefficient of (X - point)^a Y^j in polynomial i, for each a below
        the multiplicity. All may be scaled by one nonzero factor."""

    def roots(self, coefficients: Sequence[E]) -> list[E]:
        """The distinct roots of a nonzero polynomial."""


@dataclass(frozen=True)
class Shape:
    """Q has the terms X^i Y^j with j < height and i + j * (k - 1) < width."""

    k: int
    multiplicity: int
    width: int
    height: int


def least_shape(k: int, n: int, agreement: int) -> Shape | None:
    """The least multiplicity, then the least height, at which Q has more terms than conditions.

    None at or past the Johnson bound, agreement^2 <= n (k - 1), and very near it.
    """
    if agreement < 1 or agreement**2 <= n * (k - 1):
        return None
    for m in range(1, MAX_MULTIPLICITY + 1):
        width = m * agreement
        conditions = n * comb(m + 1, 2)
        heights = range((-(-width // (k - 1)) if k > 1 else conditions + 1) + 1)
        height = bisect_right(heights, conditions, key=lambda h: h * width - (k - 1) * comb(h, 2))
        if height in heights:
            return Shape(k, m, width, height)
    return None


def decode(
    ring: Polynomials[E, R], shape: Shape, points: Sequence[E], values: Sequence[E]
) -> list[list[E]]:
    """Every f that has the shape's agreement, and maybe others: fewer than `height` in all."""
    packed = _interpolate(ring, shape, points, values)
    rows = [ring.shift(packed, -j * shape.width) for j in range(shape.height)]
    return list(_factors(ring, [ring.truncate(row, shape.width) for row in rows], shape.k))


def _interpolate(
    ring: Polynomials[E, R], shape: Shape, points: Sequence[E], values: Sequence[E]
) -> R:
    """Koetter's algorithm: for each leading power of Y, the least Q to meet the conditions so far.

    Beside each Q goes a table of its Taylor coefficients at the current point. That is linear
    in Q, so it follows each step without being computed again.
    """
    field, m = ring.field, shape.multiplicity
    basis = [ring.shift(ring.make([field.one]), j * shape.width) for j in range(shape.height)]
    degrees = [j * (shape.k - 1) for j in range(shape.height)]
    conditions = [a * m + b for a in range(m) for b in range(m - a)]
    for point, value in zip(points, values, strict=True):
        weights = _binomials(ring, value, shape.height, m)
        tables = [
            ring.make([ring.dot(weight, row) for row in rows for weight in weights])
            for rows in ring.expand(basis, shape, point)
        ]
        for condition in conditions:
            misses = [ring.coefficient(table, condition) for table in tables]
            failing = [i for i, miss in enumerate(misses) if miss != field.zero]
            if not failing:
                continue
            least = min(failing, key=degrees.__getitem__)
            for i in failing:
                if i != least:
                    factors = [misses[least], field.subtract(field.zero, misses[i])]
                    basis[i] = ring.combine(factors, [basis[i], basis[least]])
                    tables[i] = ring.combine(factors, [tables[i], tables[least]])
            degrees[least] += 1
            if degrees[least] == shape.width:
                # Too large to be the answer, and it could only ever correct larger ones.
                del basis[least], tables[least], degrees[least]
                continue
            factors = [field.subtract(field.zero, point), field.one]
            basis[least] = ring.combine(factors, [basis[least], ring.shift(basis[least], 1)])
            tables[least] = ring.shift(tables[least], m)
    return basis[degrees.index(min(degrees))]


def _factors(ring: Polynomials[E, R], start: list[R], k: int) -> Iterator[list[E]]:
    """Roth-Ruckenstein: f(0) is a root of Q(0, Y), and (f - f(0)) / X one of Q(X, X Y + f(0))."""
    pending: list[tuple[list[R], list[E]]] = [(start, [])]
    while pending:
        rows, known = pending.pop()
        while all(ring.coefficient(row, 0) == ring.field.zero for row in rows):
            rows = [ring.shift(row, -1) for row in rows]
        for root in ring.roots([ring.coefficient(row, 0) for row in rows]):
            if len(known) + 1 == k:
                yield [*known, root]
                continue
            weights = _binomials(ring, root, len(rows), len(rows))
            moved = [ring.shift(ring.combine(w[b:], rows[b:]), b) for b, w in enumerate(weights)]
            pending.append((moved, [*known, root]))


def _binomials(ring: Polynomials[E, R], value: E, height: int, orders: int) -> list[list[E]]:
    """[b][j] is the coefficient of Y^b in (Y + value)^j."""
    field, powers = ring.field, [ring.field.one]
    while len(powers) < height:
        powers.append(field.multiply(powers[-1], value))
    return [powers] + [
        [field.multiply(ring.integer(comb(j, b)), powers[max(j - b, 0)]) for j in range(height)]
        for b in range(1, orders)
    ]
