"""What a host says of the entries and blocks that it does not have as described."""

import errno
import os
import re

from habeas.batches import batched
from habeas.entries import Name
from habeas.errors import HostError
from habeas.storage.base import Storage
from habeas.storage.failures import (
    ABSENT,
    NOT_A_FILE,
    NOT_THE_DATA,
    RESIZED,
    in_words,
)
from habeas.wire.listing import MAX_LISTING
from habeas.wire.messages import MAX_FILES, Fault


def name_faults(storage: Storage, names: list[Name], indexes: list[int]) -> dict[int, Fault]:
    """Check entries that have no bytes: folders and links."""
    faults = {}
    room = MAX_LISTING
    batches = batched((names[i][0] for i in indexes), MAX_FILES)
    described = (found for paths in batches for found in storage.describe(paths))
    for i, found in zip(indexes, described, strict=True):
        if isinstance(found, int):
            faults[i] = fault(i, found)
        elif names[i][1] and not found.target:
            faults[i] = Fault(i, "missing", detail="something other than a link is in its place")
        elif names[i][1] != found.target:
            faults[i] = Fault(i, "relinked", target=found.target)
            if (room := room - len(found.target)) < 0:
                raise HostError("the targets of its changed links are over the limit of one answer")
    return faults


def fault(index: int, code: int, size: int = 0) -> Fault:
    if code in NOT_THE_DATA:
        raise OSError(code, os.strerror(code))
    if code in ABSENT:
        return Fault(index, "missing", detail="" if code == errno.ENOENT else in_words(code))
    if code == RESIZED:
        return Fault(index, "resized", size)
    detail = in_words(code)
    return Fault(index, "missing" if code == NOT_A_FILE else "unreadable", detail=detail)


def runs_of_gaps(gaps: bytes | bytearray) -> tuple[tuple[int, int], ...]:
    return tuple(run.span() for run in re.finditer(b"\x01+", gaps))
