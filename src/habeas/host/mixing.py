"""Answering for recovery data."""

from habeas.field import _native
from habeas.host.faults import fault
from habeas.storage.base import Meter, Storage
from habeas.storage.mixing import Mixing, mix
from habeas.wire import listing
from habeas.wire.framing import Malformed
from habeas.wire.messages import Mix, Mixed

_MOST_JOBS = 8  # each has sums of its own


def answer(request: Mix, storage: Storage, meter: Meter, jobs: int) -> Mixed:
    names = listing.unpack(request.listing)
    parts = request.parts
    if len(names) != len(parts) or any(
        offset + length > size for size, offset, length, _, _ in parts
    ):
        raise Malformed("each part needs one name, and lies inside its file")
    extents = [(path, *part[:3], 0) for (path, _), part in zip(names, parts, strict=True)]
    mixing = Mixing(
        extents, [part[2:] for part in parts], request.factors, request.count, request.width
    )
    try:  # with no data, this only checks
        _native.mix(
            bytearray(mixing.sums * mixing.width), b"", mixing.places, mixing.factors, mixing.sums
        )
    except ValueError as error:
        raise Malformed(str(error)) from None
    sums, failures = mix(storage, mixing, meter, min(jobs, _MOST_JOBS))
    return Mixed([one.rstrip(b"\0") for one in sums], tuple(fault(*one) for one in failures))
