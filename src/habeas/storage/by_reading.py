"""What follows from reading, for a storage that can only hand over bytes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence

from habeas import field
from habeas.errors import HostError
from habeas.storage.base import Extent, Meter, Reading, Storage


class Withheld(HostError):
    """One file cannot be read now, though others may be. Says nothing of its bytes."""


class ByReading(ABC):
    @abstractmethod
    def read(self, extents: Sequence[Extent], block_size: int, meter: Meter) -> Reading: ...

    def tags(
        self, extents: Sequence[Extent], block_size: int, meter: Meter, secret: bytes
    ) -> Reading:
        reading = self.read(extents, block_size, meter)
        tags = b"".join(field.tags(secret, block_size, data) for data in each(extents, reading))
        return reading._replace(value=tags or bytes(field.ELEMENT * len(reading.gaps)))

    def proof(
        self, extents: Sequence[Extent], block_size: int, meter: Meter, point: bytes, before: int
    ) -> Reading:
        reading = self.read(extents, block_size, meter)
        factors = []
        blocks = []
        power = field.power(point, before)
        for data in each(extents, reading):
            for at in range(0, len(data), block_size):
                factors.append(power := field.multiply(power, point))
                blocks.append(data[at : at + block_size])
        return reading._replace(value=field.combine(factors, blocks).ljust(block_size, b"\0"))


def read_what_can_be(
    storage: Storage,
    extents: Sequence[Extent],
    block_size: int,
    meter: Meter,
    withheld: Callable[[Withheld], None],
) -> Reading:
    """As `read`, but a withheld file is a gap without a failure, and does not stop the others."""
    try:
        return storage.read(extents, block_size, meter)
    except Withheld as error:
        if len(extents) == 1:
            withheld(error)
            return Reading(b"", [], b"\1" * -(-extents[0][3] // block_size))
    singles = [read_what_can_be(storage, [e], block_size, meter, withheld) for e in extents]
    return Reading(
        b"".join(one.value or bytes(e[3]) for e, one in zip(extents, singles, strict=True)),
        [(index, *fail[1:]) for index, one in enumerate(singles) for fail in one.failures],
        b"".join(one.gaps for one in singles),
    )


def each(extents: Sequence[Extent], reading: Reading) -> Iterator[memoryview]:
    """Each extent's bytes. All are empty if the reading stands for zeros."""
    whole = memoryview(reading.value)
    at = 0
    for extent in extents:
        yield whole[at : at + extent[3]]
        at += extent[3]
