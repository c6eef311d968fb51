"""Receipts: checking a proof against tags.

With tag_i = horner(z, block_i) and the proof y = sum p^i block_i, linearity gives
horner(z, y) = sum p^i tag_i. A wrong y makes the difference a nonzero polynomial of degree at
most n in the secret z, so it passes with probability at most n / 2^128.
"""

from habeas import field
from habeas.schemes.codes import GF128

WEIGHT = 14  # bytes for each block in a public receipt's challenge
MIN_BLOCK = 64
MAX_BLOCK = 256 * 1024
MAX_SPAN = 4 * 1024**3
MAX_SPAN_BLOCKS = 1 << 18  # binds only for small blocks, and keeps a span's tags to 4 MiB


def blocks_in(size: int, block_size: int) -> int:
    return -(-size // block_size)


def residue(
    secret: bytes, block_size: int, point: bytes, proof: bytes, tags: bytes | bytearray
) -> bytes:
    """Zero for the right proof. Otherwise it betrays the secret, so it must stay here."""
    if len(proof) > block_size:
        raise ValueError("a proof is at most one block long")
    return field.add(field.tags(secret, block_size, proof or b"\0"), field.weigh(point, tags))


def shifted(value: bytes, point: bytes, blocks: int) -> bytes:
    """A run's residue as its share in a span where `blocks` others come first."""
    return field.multiply(value, field.power(point, blocks))


def unmixing(points: list[bytes]) -> list[list[bytes]]:
    """For each of m blocks, the factors that give it from the right proofs at m distinct points.

    A proof over p is p times a polynomial with the blocks for coefficients, so this is Lagrange.
    """
    product = field.ONE  # of all x + p, lowest term first
    for point in points:
        product = field.combine([point, field.ONE], [product, field.ZERO + product])
    terms = field.reference.elements(product)
    columns = []
    for point in points:
        quotient = [field.ONE]  # of the product by x + point, highest term first
        for term in terms[-2:0:-1]:
            quotient.append(field.add(field.multiply(quotient[-1], point), term))
        scale = GF128().inverse(field.horner(point, b"".join(quotient)))
        columns.append([field.multiply(scale, term) for term in reversed(quotient)])
    return [list(row) for row in zip(*columns, strict=True)]
