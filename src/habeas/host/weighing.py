"""The sums that answer a public receipt's challenge."""

import threading
from collections import defaultdict

from habeas.errors import HostError
from habeas.field import _native
from habeas.schemes import public
from habeas.schemes.public import WEIGHED, WEIGHT
from habeas.storage.base import Extent, Meter, Reading, Storage
from habeas.wire.framing import Malformed
from habeas.wire.messages import Weigh

PORTION = 1024**2  # so that it is still in the cache when it is weighed


class Weighing:
    """Each thread keeps sums of its own."""

    def __init__(self, request: Weigh, blocks: int) -> None:
        if len(request.weights) != blocks * WEIGHT:
            raise Malformed("each block needs one weight")
        if not public.is_working():
            raise HostError("its arithmetic fails its self-test; reinstall Habeas there")
        self._weights, self._block_size = request.weights, request.block_size
        self._size = public.cells_in(request.block_size) * WEIGHED
        self._shares: defaultdict[int, bytearray] = defaultdict(lambda: bytearray(self._size))

    def add(self, storage: Storage, extents: list[Extent], before: int, meter: Meter) -> Reading:
        """Gives the failures and the gaps."""
        reading = storage.read(extents, self._block_size, meter)
        if reading.value:
            weights = self._weights[before * WEIGHT : (before + len(reading.gaps)) * WEIGHT]
            own = self._shares[threading.get_ident()]
            lengths = [extent[3] for extent in extents]
            _native.add_weighed(own, reading.value, lengths, weights, self._block_size)
        return reading._replace(value=b"")

    def total(self) -> bytes:
        """No sum overflows into the next, so all can be added as one number."""
        total = sum(int.from_bytes(share, "little") for share in self._shares.values())
        return total.to_bytes(self._size, "little")
