"""The tags of a file that comes in small parts, and its values for a book."""

from functools import lru_cache
from math import lcm

from habeas import field
from habeas.receipts.tap_logs import Brief
from habeas.schemes import block_sums
from habeas.schemes.block_sums import BlockSums
from habeas.schemes.fingerprints import Section

_AT_ONCE = 512 * 1024


class Sums:
    def __init__(self, brief: Brief) -> None:
        self.size = 0
        self._brief = brief
        self._hash = _hash_for(brief.seeds) if brief.seeds else None
        self._values = self._hash.zero if self._hash else b""
        self._tags, self._rest = bytearray(), bytearray()
        self._unit = lcm(brief.block_size, block_sums.BLOCK) if self._hash else brief.block_size

    def add(self, data: bytes) -> None:
        self.size += len(data)
        self._rest += data
        if len(self._rest) >= max(_AT_ONCE, self._unit):
            self._take(len(self._rest) - len(self._rest) % self._unit)

    def end(self) -> tuple[bytes, bytes]:
        """rsync's sums get longer with the file, so one of 256 MiB or more has no values."""
        self._take(len(self._rest))
        has_values = block_sums.strong_size(self.size) == block_sums.LEAST_STRONG_SIZE
        return bytes(self._tags), self._values if has_values else b""

    def _take(self, length: int) -> None:
        if not length:
            return
        with memoryview(self._rest) as view, view[:length] as data:
            self._tags += field.tags(self._brief.secret, self._brief.block_size, data)
            if self._hash:
                (section,) = self._hash.sections([Section(data, length, 1, False)])
                self._values = self._hash.join(self._values, *section)
        del self._rest[:length]


@lru_cache(maxsize=1)
def _hash_for(seeds: tuple[bytes, ...]) -> BlockSums:
    return BlockSums(seeds)
