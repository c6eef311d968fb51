"""Stock rsync as the prover.

For each block of a file that it is to replace, rsync sends a weak sum, and the start of
MD5(seed || block). A token's secret is 16 bytes, of which the host gets the first four as the seed.
The book keeps, for each file, horner(secret, the sums of its blocks, one element each).
"""

import hashlib
from collections.abc import Sequence
from itertools import accumulate

from habeas import field
from habeas.errors import HabeasError
from habeas.field import ELEMENT, _native
from habeas.schemes.fingerprints import ReedSolomon, Section
from habeas.schemes.proofs import blocks_in

BLOCK = 128 * 1024  # the largest that rsync takes, for the least traffic
SEED_SIZE = WEAK_SIZE = 4
LEAST_STRONG_SIZE = 2


def seed_of(secret: bytes) -> int:
    return int.from_bytes(secret[:SEED_SIZE], "little", signed=True)


def strong_size(file_size: int) -> int:
    """How many bytes of MD5 rsync sends for each block of such a file."""
    bits = 10 + 2 * (file_size.bit_length() - 1) - (BLOCK.bit_length() - 1)
    return max((bits + 1 - 32 + 7) // 8, LEAST_STRONG_SIZE)


def carried_on(secret: bytes, value: bytes, sums: bytes, width: int) -> bytes:
    """A file's value, after the sums of further blocks, `width` bytes each."""
    for at in range(0, len(sums), width):
        element = sums[at : at + width].ljust(ELEMENT, b"\0")
        value = field.multiply(field.add(value, element), secret)
    return value


def reference(secret: bytes, data: bytes, strong: int) -> bytes:
    """The value of a file, as the definition has it."""
    value = field.ZERO
    for at in range(0, len(data), BLOCK):
        block = data[at : at + BLOCK]
        totals = list(accumulate(memoryview(block).cast("b")))
        weak = b"".join((n % 2**16).to_bytes(2, "little") for n in (totals[-1], sum(totals)))
        md5 = hashlib.md5(secret[:SEED_SIZE] + block, usedforsecurity=False).digest()
        value = carried_on(secret, value, weak + md5[:strong], WEAK_SIZE + strong)
    return value


class BlockSums:
    """The values of files for many secrets at once. A section must start at a block."""

    def __init__(self, secrets: Sequence[bytes]) -> None:
        self._secrets = b"".join(secrets)
        self.zero = bytes(len(self._secrets))
        self._polynomial = ReedSolomon(secrets)
        sample = bytes(range(251))
        expected = b"".join(reference(secret, sample, 8) for secret in secrets[:16])
        if _native.block_sums(self._secrets[: len(expected)], sample, 8) != expected:
            raise HabeasError("the MD5 code fails its self-test, so reinstall Habeas")

    def join(self, left: bytes, right: bytes, elements: int) -> bytes:
        return self._polynomial.join(left, right, elements)

    def sections(self, sections: list[Section]) -> list[tuple[bytes, int]]:
        return [
            (
                _native.block_sums(self._secrets, data or bytes(length), strong_size(size)),
                blocks_in(length, BLOCK),
            )
            for data, length, size, _ in sections
        ]
