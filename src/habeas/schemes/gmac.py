"""Stock OpenSSL as the prover.

GMAC under the key K, with a zero 12-byte IV, is fingerprint(AES_K(0)) xor AES_K(1). Those two
blocks are all the AES that a token needs, too little to make every install carry a library for.
"""

from functools import cache

from habeas.field import add

KEY_SIZE = 32


def point_and_mask(key: bytes) -> tuple[bytes, bytes]:
    keys = _round_keys(key)
    return _encrypt(keys, bytes(16)), _encrypt(keys, (1).to_bytes(16))


def _double(byte: int) -> int:
    return (byte << 1 ^ (0x11B if byte & 0x80 else 0)) & 0xFF


@cache
def _sbox() -> bytes:
    """FIPS 197, 5.1.1: the inverse in GF(2^8), then an affine map."""
    powers = [1]
    for _ in range(254):
        powers.append(powers[-1] ^ _double(powers[-1]))  # 3 generates the group
    inverse = {0: 0} | {power: powers[-i] for i, power in enumerate(powers)}
    spread = [inverse[byte] * 0x101 for byte in range(256)]
    return bytes((x ^ x >> 4 ^ x >> 5 ^ x >> 6 ^ x >> 7 ^ 0x63) & 0xFF for x in spread)


def _round_keys(key: bytes) -> list[bytes]:
    words = [key[at : at + 4] for at in range(0, KEY_SIZE, 4)]
    for i in range(8, 60):
        word = words[-1].translate(_sbox()) if i % 4 == 0 else words[-1]
        if i % 8 == 0:
            word = bytes([word[1] ^ 1 << (i // 8 - 1), word[2], word[3], word[0]])
        words.append((int.from_bytes(word) ^ int.from_bytes(words[-8])).to_bytes(4))
    return [b"".join(words[at : at + 4]) for at in range(0, 60, 4)]


def _encrypt(keys: list[bytes], block: bytes) -> bytes:
    state = add(block, keys[0])
    for number, key in enumerate(keys[1:], start=1):
        state = (state * 5)[::5].translate(_sbox())  # every fifth byte is ShiftRows
        if number < 14:
            state = b"".join(_mix(*state[at : at + 4]) for at in range(0, 16, 4))
        state = add(state, key)
    return state


def _mix(a: int, b: int, c: int, d: int) -> bytes:
    total = a ^ b ^ c ^ d
    return bytes([x ^ total ^ _double(x ^ y) for x, y in ((a, b), (b, c), (c, d), (d, a))])
