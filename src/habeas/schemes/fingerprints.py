"""The two codes that tokens use, as hashes that stream.

A file's message is its bytes, zero-padded to 16, then one element with its length. Both hashes
read a message as digits in some base, so the values of two stretches join into that of both.
A hash works at many points at once: a vector is 16 bytes for each.
"""

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from math import gcd, prod
from typing import Literal, NamedTuple, Protocol

from habeas import field
from habeas.field import ELEMENT, _native

Code = Literal["rs", "crt"]
Segment = bytes | memoryview

_SMALL_PRIMES = prod(n for n in range(2, 256) if all(n % d for d in range(2, n)))
_MANY = 4  # points, from which on it pays to share multiplications among them
_ROUNDS = 64  # each lets a composite through with probability at most 1/4


class Section(NamedTuple):
    """Bytes in a row of one file."""

    data: Segment  # empty for zeros
    length: int
    size: int  # of the file
    last: bool


class Evaluator(Protocol):
    zero: bytes

    def sections(self, sections: list[Section]) -> list[tuple[bytes, int]]:
        """For each, its vector and the number of elements that it stands for."""

    def join(self, left: bytes, right: bytes, elements: int, /) -> bytes:
        """The vector of two stretches end to end; the right one is `elements` long."""


class Hash(ABC):
    """An evaluator of a file's message."""

    zero: bytes

    @abstractmethod
    def values(self, segments: list[Segment]) -> list[bytes]:
        """A vector for each segment, which counts as zero-padded to 16."""

    @abstractmethod
    def join(self, left: bytes, right: bytes, elements: int) -> bytes: ...

    def sections(self, sections: list[Section]) -> list[tuple[bytes, int]]:
        cut = [stretch(s.data, s.length, s.size if s.last else None) for s in sections]
        values = self.values([segment for segment, _ in cut])
        return [(value, elements) for value, (_, elements) in zip(values, cut, strict=True)]


class ReedSolomon(Hash):
    """The message as a polynomial over GF(2^128), evaluated at the point."""

    def __init__(self, points: Sequence[bytes]) -> None:
        self._points = b"".join(points)
        self.zero = bytes(len(self._points))

    def values(self, segments: list[Segment]) -> list[bytes]:
        if len(self._points) < _MANY * ELEMENT:
            return split(_native.horners(self._points, segments), len(segments))
        folded = [len(segment) - len(segment) % _native.FOLD_BYTES for segment in segments]
        rests = [memoryview(s)[at:] if at else s for s, at in zip(segments, folded, strict=True)]
        values = split(_native.horners(self._points, rests), len(segments))
        for index, length in enumerate(folded):
            if length:
                start = _native.horners_together(self._points, memoryview(segments[index])[:length])
                values[index] = self.join(start, values[index], elements_in(len(rests[index])))
        return values

    def join(self, left: bytes, right: bytes, elements: int) -> bytes:
        return _native.joins(self._points, left, right, elements)


class KarpRabin(Hash):
    """The message as a big-endian integer, modulo the point, which is a prime."""

    def __init__(self, points: Sequence[bytes]) -> None:
        self._points = b"".join(points)
        self._primes = list(map(int.from_bytes, points))
        self.zero = bytes(len(self._points))

    def values(self, segments: list[Segment]) -> list[bytes]:
        rows = split(_native.residues(self._points, segments), len(segments))
        return [self._reduced(self._numbers(row)) for row in rows]

    def join(self, left: bytes, right: bytes, elements: int) -> bytes:
        terms = zip(self._numbers(left), self._numbers(right), self._primes, strict=True)
        return self._reduced([(a * pow(2, 128 * elements, q) if a else 0) + b for a, b, q in terms])

    def _numbers(self, vector: bytes) -> list[int]:
        return list(map(int.from_bytes, split(vector, len(self._primes))))

    def _reduced(self, numbers: list[int]) -> bytes:
        return b"".join(
            [(n % q).to_bytes(ELEMENT) for n, q in zip(numbers, self._primes, strict=True)]
        )


def hash_at(code: Code, points: Sequence[bytes]) -> Hash:
    return ReedSolomon(points) if code == "rs" else KarpRabin(points)


def draw_point(code: Code) -> bytes:
    """Uniform: among the nonzero elements, or among the primes below 2^128."""
    if code == "rs":
        return field.random_element()
    while not is_prime(int.from_bytes(point := os.urandom(ELEMENT))):
        pass
    return point


def is_prime(n: int) -> bool:
    """Miller-Rabin with random bases."""
    if n < 256:
        return n > 1 and all(n % d for d in range(2, n))
    if gcd(n, _SMALL_PRIMES) > 1:
        return False
    twos = ((n - 1) & (1 - n)).bit_length() - 1
    for _ in range(_ROUNDS):
        x = pow(2 + int.from_bytes(os.urandom(32)) % (n - 3), (n - 1) >> twos, n)
        if x != 1 and all(pow(x, 1 << i, n) != n - 1 for i in range(twos)):
            return False
    return True


def elements_in(size: int) -> int:
    return -(-size // ELEMENT)


def message_elements(size: int) -> int:
    return elements_in(size) + 1


def length_element(size: int) -> bytes:
    return (8 * size % 2**64).to_bytes(8) + bytes(8)


def stretch(data: Segment, length: int, size: int | None) -> tuple[Segment, int]:
    """`length` bytes of a file as a stretch of its message, and how many elements that is.

    With the file's `size`, the message ends here. Empty data stands for zeros: leading zeros add
    nothing to either hash, so they stay away.
    """
    if size is None:
        return data, elements_in(length)
    ending = bytes(-len(data) % ELEMENT) + length_element(size)
    return b"".join((data, ending)), message_elements(length)


def split(joined: bytes, count: int) -> list[bytes]:
    width = len(joined) // max(count, 1)
    return [joined[i * width : (i + 1) * width] for i in range(count)]
