"""The little that a scheme needs to know of a code and its field."""

from typing import Protocol, TypeVar

from habeas import field

E = TypeVar("E")
P_contra = TypeVar("P_contra", contravariant=True)


class Field(Protocol[E]):
    @property
    def zero(self) -> E: ...

    @property
    def one(self) -> E: ...

    def add(self, a: E, b: E) -> E: ...

    def subtract(self, a: E, b: E) -> E: ...

    def multiply(self, a: E, b: E) -> E: ...

    def inverse(self, a: E) -> E: ...


class LinearCode(Protocol[P_contra, E]):
    """A linear code whose message is cut into one part a host."""

    @property
    def field(self) -> Field[E]: ...

    def place(self, point: P_contra, host: int, value: E) -> E:
        """From a host's answer for its own part, the symbol of the whole message with every
        other part zero. The paper writes that H(x^_i)."""


class GF128:
    """The product's field."""

    zero, one = field.ZERO, field.ONE

    def add(self, a: bytes, b: bytes) -> bytes:
        return field.add(a, b)

    subtract = add

    def multiply(self, a: bytes, b: bytes) -> bytes:
        return field.multiply(a, b)

    def inverse(self, a: bytes) -> bytes:
        """a^(2^128 - 2), as (a^(2^64 - 1))^(2^64) * a^(2^64 - 2)."""
        low = field.power(a, 2**64 - 2)
        high = field.power(field.power(field.multiply(low, a), 2**32), 2**32)
        return field.multiply(high, low)


class PolynomialCode:
    """Reed-Solomon over GF(2^128), for parts of these lengths in elements, end to end."""

    field = GF128()

    def __init__(self, lengths: list[int]) -> None:
        self._following = [sum(lengths[host + 1 :]) for host in range(len(lengths))]

    def place(self, point: bytes, host: int, value: bytes) -> bytes:
        return field.multiply(value, field.power(point, self._following[host]))


def inverted(matrix: list[list[bytes]]) -> list[bytes]:
    """Gauss-Jordan over GF(2^128). Each row of the result is its elements end to end."""
    size = len(matrix)
    rows = [
        b"".join(row) + field.ZERO * i + field.ONE + field.ZERO * (size - 1 - i)
        for i, row in enumerate(matrix)
    ]
    for column in range(size):
        cell = slice(16 * column, 16 * column + 16)
        pivot = next(i for i in range(column, size) if rows[i][cell] != field.ZERO)
        rows[column], rows[pivot] = rows[pivot], rows[column]
        unit = field.combine([GF128().inverse(rows[column][cell])], [rows[column]])
        rows = [field.combine([field.ONE, row[cell]], [row, unit]) for row in rows]
        rows[column] = unit
    return [row[16 * size :] for row in rows]
