"""Public receipts: the same check as a receipt's, in the exponent of a group.

A block is cut into cells b_j, whole numbers below the group's order. The owner draws secret scalars
s_j, and publishes the generators P_j = s_j G and, for each block, the point T = (sum s_j b_j) G.
For fresh weights c_i, the host answers y_j = sum c_i b_ij, and anyone can check that
sum y_j P_j = sum c_i T_i.

This has what needs no group. `weighed` and `logarithm` are the definitions, and slow.
"""

import hashlib
import struct
from collections.abc import Sequence

from habeas.field import ELEMENT, ZERO, _native
from habeas.schemes.proofs import WEIGHT as WEIGHT

ORDER = 2**256 - 0x14551231950B75FC4402DA1732FC9BEBF  # of secp256k1
CELL, WEIGHED, SCALAR = 31, 48, 32  # bytes; all numbers are little-endian
POINT = 33
NO_POINT = bytes(POINT)  # the neutral one, as a block of zeros has it
_SHARES = struct.Struct(f"{WEIGHED}s" * 4)


def cells_in(length: int) -> int:
    return -(-length // CELL)


def numbers(data: bytes, size: int) -> list[int]:
    return [int.from_bytes(data[at : at + size], "little") for at in range(0, len(data), size)]


def weighed(weights: bytes, blocks: Sequence[bytes], block_size: int) -> bytes:
    """A host's answer. No modulus is taken, so the host needs to know of no group."""
    sums = [0] * cells_in(block_size)
    for weight, block in zip(numbers(weights, WEIGHT), blocks, strict=True):
        for index, cell in enumerate(numbers(block, CELL)):
            sums[index] += weight * cell
    return b"".join(total.to_bytes(WEIGHED, "little") for total in sums)


def logarithm(scalars: bytes, block: bytes) -> int:
    """Of the block's point. It is as secret as the scalars."""
    pairs = zip(numbers(scalars, SCALAR), numbers(block, CELL), strict=False)
    return sum(scalar * cell for scalar, cell in pairs) % ORDER


def fast_logarithm(scalars: bytes, block: bytes | memoryview) -> int:
    total = 0
    for share in reversed(_SHARES.unpack(_native.weigh_by_scalars(scalars, block))):
        total = (total << 64) + int.from_bytes(share, "little")
    return total % ORDER


def scalars_from(seed: bytes, block_size: int) -> bytes:
    """One for each cell, none of them zero."""
    drawn = hashlib.shake_256(b"public scalars " + seed).digest(48 * cells_in(block_size))
    return b"".join((1 + n % (ORDER - 1)).to_bytes(SCALAR, "little") for n in numbers(drawn, 48))


def digests(block_size: int, data: bytes | memoryview) -> bytes:
    """One for each block, to check bytes at hand. As with tags, zeros at its end do not count."""
    view = memoryview(data)
    found = []
    for at in range(0, len(view), block_size):
        block: bytes | memoryview = view[at : at + block_size]
        if not block[-1]:
            block = bytes(block).rstrip(b"\0")
        found.append(hashlib.sha256(block).digest()[:ELEMENT] if block else ZERO)
    return b"".join(found)


def is_working() -> bool:
    """Whether the C code agrees with the definitions, through every carry."""
    data = b"\xff" * 150 + bytes(range(50))
    weights = b"\xff" * (2 * WEIGHT)
    sums = bytearray(cells_in(112) * WEIGHED)
    scalars = b"\xff" * (7 * SCALAR)
    _native.add_weighed(sums, data, [len(data)], weights, 112)
    return sums == weighed(weights, [data[:112], data[112:]], 112) and (
        fast_logarithm(scalars, data) == logarithm(scalars, data)
    )
