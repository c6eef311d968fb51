"""GF(2^128) as the definition has it. Slow; every kernel is held to it.

An element is 16 bytes in the bit order of GHASH (NIST SP 800-38D): the first byte's highest bit
is the coefficient of x^0. The modulus is x^128 + x^7 + x^2 + x + 1.
"""

from collections.abc import Sequence

ZERO = bytes(16)
ONE = b"\x80" + bytes(15)
_X128 = 0xE1 << 120  # x^128 = 1 + x + x^2 + x^7


def add(a: bytes, b: bytes) -> bytes:
    return (int.from_bytes(a) ^ int.from_bytes(b)).to_bytes(16)


def multiply(a: bytes, b: bytes) -> bytes:
    product = 0
    shifted = int.from_bytes(a)
    bits = int.from_bytes(b)
    for i in range(128):
        # Here shifted = a * x^i.
        if bits >> (127 - i) & 1:
            product ^= shifted
        shifted = shifted >> 1 ^ (_X128 if shifted & 1 else 0)
    return product.to_bytes(16)


def elements(data: bytes) -> list[bytes]:
    return [data[at : at + 16].ljust(16, b"\0") for at in range(0, len(data), 16)]


def horner(point: bytes, data: bytes) -> bytes:
    """e_1 p^n + ... + e_n p"""
    total = ZERO
    for element in elements(data):
        total = multiply(add(total, element), point)
    return total


def weigh(point: bytes, data: bytes) -> bytes:
    """e_1 p + ... + e_n p^n"""
    return horner(point, b"".join(reversed(elements(data))))


def tags(secret: bytes, block_size: int, data: bytes) -> bytes:
    """horner(secret, block) for each block; a short one is zero-padded."""
    blocks = (data[at : at + block_size] for at in range(0, len(data), block_size))
    return b"".join(horner(secret, block.ljust(block_size, b"\0")) for block in blocks)


def combine(factors: Sequence[bytes], rows: Sequence[bytes]) -> bytes:
    """The sum of factor * row, element by element; short rows are zero-padded."""
    total = [ZERO] * max((len(elements(row)) for row in rows), default=0)
    for factor, row in zip(factors, rows, strict=True):
        for column, element in enumerate(elements(row)):
            total[column] = add(total[column], multiply(factor, element))
    return b"".join(total)
