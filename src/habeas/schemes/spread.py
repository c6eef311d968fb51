"""Cutting files into pieces for several hosts, with parity from a systematic Cauchy code.

Stripe t of a file is block t of each of its pieces. Any `data` blocks of a stripe give the rest.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from habeas import field
from habeas.schemes.codes import GF128, inverted

MAX_HOSTS = 64


class Layout(NamedTuple):
    """Hosts 0 to data - 1 hold the file itself, in order. A plain copy is Layout(1, 0)."""

    data: int = 1
    parity: int = 0

    def check(self) -> None:
        if self.data < 1 or self.parity < 0 or self.hosts > MAX_HOSTS:
            raise ValueError("no such layout")

    @property
    def hosts(self) -> int:
        return self.data + self.parity

    @property
    def is_spread(self) -> bool:
        return self.hosts > 1

    def stride(self, size: int) -> int:
        """From one data piece's start in the file to the next's."""
        return 16 * -(-size // (16 * self.data))

    def piece_size(self, size: int, host: int) -> int:
        stride = self.stride(size)
        return stride if host >= self.data else min(max(size - host * stride, 0), stride)

    def row(self, host: int) -> list[bytes]:
        """The factors that make this host's piece from the data pieces."""
        return _row(self.data, host)

    def solve(self, known: Sequence[int], host: int) -> list[bytes]:
        """The factors that make this host's piece from those of `data` known hosts."""
        rows = _inverse(self.data, tuple(known))
        return field.reference.elements(field.combine(self.row(host), rows))


@lru_cache(maxsize=256)
def _row(data: int, host: int) -> list[bytes]:
    if host < data:
        return [field.ONE if i == host else field.ZERO for i in range(data)]
    # 1 / (x + y) over distinct x and y: every square part of such a matrix is invertible.
    return [GF128().inverse((host ^ i).to_bytes(16)) for i in range(data)]


@lru_cache(maxsize=256)
def _inverse(data: int, known: tuple[int, ...]) -> list[bytes]:
    return inverted([_row(data, host) for host in known])
