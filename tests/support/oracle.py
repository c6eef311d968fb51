"""Known answers: vectors.json, and OpenSSL's GMAC."""

import json

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from habeas.field.reference import add
from support import HERE

VECTORS = json.loads((HERE.parent / "vectors.json").read_text())


def vector_file(number, size):
    return bytes((number + j) % 251 for j in range(size))


def message(data):
    return data + bytes(-len(data) % 16) + (8 * len(data)).to_bytes(8) + bytes(8)


def gmac_fingerprint(key, data):
    """The point that this AES key stands for, and the data's fingerprint there."""
    blocks = Cipher(algorithms.AES(key), modes.ECB()).encryptor().update(bytes(31) + b"\1")
    return blocks[:16], add(AESGCM(key).encrypt(bytes(12), b"", data), blocks[16:])
