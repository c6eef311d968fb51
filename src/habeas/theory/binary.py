"""Polynomials over GF(2^128), as rows of bytes for the C kernels, lowest term first.

A row counts as padded with zeros, so it may end in the middle of an element.
"""

from collections.abc import Sequence
from functools import lru_cache

from habeas.field import ELEMENT, ONE, ZERO, combine, horner, multiply, random_element, tags
from habeas.field.reference import elements
from habeas.schemes.codes import GF128
from habeas.schemes.proofs import MAX_BLOCK
from habeas.theory.sudan import MAX_MULTIPLICITY, Shape

_BITS = 8 * ELEMENT
_inverse = GF128().inverse


class BinaryPolynomials:
    field = GF128()

    def integer(self, number: int) -> bytes:
        return ONE if number % 2 else ZERO

    def make(self, coefficients: Sequence[bytes]) -> bytes:
        return b"".join(coefficients)

    def coefficient(self, polynomial: bytes, degree: int) -> bytes:
        return polynomial[ELEMENT * degree : ELEMENT * (degree + 1)].ljust(ELEMENT, b"\0")

    def shift(self, polynomial: bytes, by: int) -> bytes:
        # Stripped, or else zeros at the top would pile up with every shift.
        return (ZERO * by + polynomial if by > 0 else polynomial[-ELEMENT * by :]).rstrip(b"\0")

    def truncate(self, polynomial: bytes, length: int) -> bytes:
        return polynomial[: ELEMENT * length].rstrip(b"\0")

    def combine(self, factors: list[bytes], polynomials: Sequence[bytes]) -> bytes:
        return combine(factors, polynomials)

    def dot(self, a: list[bytes], b: Sequence[bytes]) -> bytes:
        return combine(a, b)

    def expand(
        self, polynomials: Sequence[bytes], shape: Shape, point: bytes
    ) -> list[list[list[bytes]]]:
        """Needs a nonzero point p: the tag of a block under 1/p is its value at p over p^width."""
        inverse = _inverse(point)
        block = ELEMENT * shape.width
        expansions = []
        for polynomial in polynomials:
            orders = [_tags(inverse, block, polynomial)]
            scale = ONE
            for order in range(1, shape.multiplicity):
                # Order a is sum C(i, a) q_i p^i over p^a, and each binomial is 0 or 1 here.
                terms = int.from_bytes(polynomial, "little") & _odd_binomials(shape, order)
                values = _tags(inverse, block, terms.to_bytes(len(polynomial), "little"))
                scale = multiply(scale, inverse)
                orders.append(combine([scale], [values]))
            expansions.append([elements(o.ljust(ELEMENT * shape.height, b"\0")) for o in orders])
        return expansions

    def roots(self, coefficients: Sequence[bytes]) -> list[bytes]:
        polynomial = _monic(b"".join(coefficients))
        if _degree(polynomial) < 2:
            return elements(polynomial)[:-1]
        # Y^(2^128) - Y has each element of the field as a root, once.
        frobenius = _frobenius(polynomial)
        pending = [_gcd(polynomial, combine([ONE, ONE], [frobenius.pop(), ZERO + ONE]))]
        found = []
        while pending:
            factor = pending.pop()
            if _degree(factor) < 2:
                found += elements(factor)[:-1]
                continue
            # The trace of c Y is 0 or 1 at each root, and a random c parts any two half the time.
            conjugates = [random_element()]
            while len(conjugates) < _BITS:
                conjugates.append(multiply(conjugates[-1], conjugates[-1]))
            trace = combine(conjugates, frobenius)
            pending += [_gcd(factor, trace), _gcd(factor, combine([ONE, ONE], [trace, ONE]))]
        return found


def _tags(point: bytes, block: int, data: bytes) -> bytes:
    """`field.tags` for blocks of any size."""
    if block <= MAX_BLOCK:
        return tags(point, block, data)
    blocks = (data[at : at + block].ljust(block, b"\0") for at in range(0, len(data), block))
    return b"".join(horner(point, each) for each in blocks)


@lru_cache(MAX_MULTIPLICITY)
def _odd_binomials(shape: Shape, order: int) -> int:
    """A mask for the terms X^i Y^j with C(i, order) odd, by Lucas's theorem."""
    block = b"".join(b"\xff" * ELEMENT if i & order == order else ZERO for i in range(shape.width))
    return int.from_bytes(block * shape.height, "little")


def _frobenius(modulus: bytes) -> list[bytes]:
    """Y^(2^i) for i = 0..128, modulo a monic polynomial of degree 2 or more."""
    even_powers = [ONE]
    while len(even_powers) < _degree(modulus):
        even_powers.append(_remainder(2 * ZERO + even_powers[-1], modulus))
    powers = [ZERO + ONE]
    for _ in range(_BITS):
        squares = [multiply(c, c) for c in elements(powers[-1])]
        powers.append(combine(squares, even_powers[: len(squares)]))
    return powers


def _degree(polynomial: bytes) -> int:
    return (len(polynomial.rstrip(b"\0")) - 1) // ELEMENT


def _monic(polynomial: bytes) -> bytes:
    end = ELEMENT * (_degree(polynomial) + 1)
    return combine([_inverse(polynomial[end - ELEMENT : end])], [polynomial[:end]])


def _remainder(polynomial: bytes, monic: bytes) -> bytes:
    while (top := _degree(polynomial)) >= _degree(monic):
        lead = polynomial[ELEMENT * top : ELEMENT * (top + 1)]
        polynomial = combine([ONE, lead], [polynomial, ZERO * (top - _degree(monic)) + monic])
    return polynomial[: len(monic) - ELEMENT]


def _gcd(monic: bytes, other: bytes) -> bytes:
    while _degree(other := _remainder(other, monic)) >= 0:
        monic, other = _monic(other), monic
    return monic
