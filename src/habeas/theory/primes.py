"""Primes, their fields, and polynomials over those. FLINT does the heavy part."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress, count, islice
from math import ceil, isqrt, log
from operator import mul
from typing import Any

from habeas.errors import UsageError
from habeas.theory import extra
from habeas.theory.sudan import Shape

MAX_PRIME_BITS = 512


def is_prime(number: int) -> bool:
    if number.bit_length() > MAX_PRIME_BITS:
        raise UsageError(
            f"a field may have up to 2^{MAX_PRIME_BITS} elements; ask for a smaller one"
        )
    return number > 1 and bool(extra.flint().fmpz(number).is_prime())


def prime_from(least: int) -> int:
    return next(filter(is_prime, count(least)))


def prime_ceiling(n: int) -> int:
    """At least the n-th prime, by Rosser's theorem."""
    return n * ceil(1024 * (log(n) + log(log(n)))) // 1024 + 1 if n >= 6 else 11


def first_primes(n: int) -> tuple[int, ...]:
    end = prime_ceiling(n) + 1
    sieve = bytearray(2) + b"\1" * (end - 2)
    for p in range(2, isqrt(end) + 1):
        if sieve[p]:
            sieve[p * p :: p] = bytes(len(range(p * p, end, p)))
    return tuple(islice(compress(count(), sieve), n))


@dataclass(frozen=True)
class PrimeField:
    q: int
    zero = 0
    one = 1

    def __post_init__(self) -> None:
        if not is_prime(self.q):
            raise UsageError(
                f"{self.q} is not prime; the next prime is {prime_from(max(self.q, 2))}"
            )

    def add(self, a: int, b: int) -> int:
        return (a + b) % self.q

    def subtract(self, a: int, b: int) -> int:
        return (a - b) % self.q

    def multiply(self, a: int, b: int) -> int:
        return a * b % self.q

    def inverse(self, a: int) -> int:
        return pow(a, -1, self.q)


class PrimePolynomials:
    """What the list decoder needs, on FLINT's polynomials."""

    def __init__(self, field: PrimeField) -> None:
        self.field = field
        self._ring = extra.flint().fmpz_mod_poly_ctx(field.q)

    def integer(self, number: int) -> int:
        return number % self.field.q

    def make(self, coefficients: Sequence[int]) -> Any:
        return self._ring(list(coefficients))

    def coefficient(self, polynomial: Any, degree: int) -> int:
        return int(polynomial[degree])

    def shift(self, polynomial: Any, by: int) -> Any:
        return polynomial.left_shift(by) if by > 0 else polynomial.right_shift(-by)

    def truncate(self, polynomial: Any, length: int) -> Any:
        return polynomial.truncate(length)

    def combine(self, factors: list[int], polynomials: Sequence[Any]) -> Any:
        return sum(map(mul, polynomials, factors), self._ring.zero())

    def dot(self, a: list[int], b: Sequence[int]) -> int:
        return self.integer(sum(map(mul, a, b)))

    def expand(self, polynomials: Sequence[Any], shape: Shape, point: int) -> list[list[list[int]]]:
        m, width = shape.multiplicity, shape.width
        modulus = self.make([-point, 1]) ** m
        moved = self.make([point, 1])
        expansions = []
        for polynomial in polynomials:
            rows = (polynomial.right_shift(j * width).truncate(width) for j in range(shape.height))
            series = [(row % modulus).compose(moved) for row in rows]
            expansions.append([[int(row[order]) for row in series] for order in range(m)])
        return expansions

    def roots(self, coefficients: Sequence[int]) -> list[int]:
        return [int(root) for root, _ in self.make(coefficients).roots()]
