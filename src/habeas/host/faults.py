"""What a host says of the entries and blocks that it does not have as described."""

import errno
import os
import re

from habeas.entries import Name
from habeas.storage.base import Storage
from habeas.storage.failures import (
    ABSENT,
    NOT_A_FILE,
    NOT_THE_DATA,
    RESIZED,
    in_words,
)
from habeas.wire.messages import Fault


def name_faults(storage: Storage, names: list[Name], indexes: list[int]) -> dict[int, Fault]:
    """Check entries that have no bytes: folders and links."""
    faults = {}
    for i, found in zip(indexes, storage.describe([names[i][0] for i in indexes]), strict=True):
        if isinstance(found, int):
            faults[i] = fault(i, found)
        elif names[i][1] and not found.target:
            faults[i] = Fault(i, "missing", detail="something other than a link is in its place")
        elif names[i][1] != found.target:
            faults[i] = Fault(i, "relinked", target=found.target)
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
