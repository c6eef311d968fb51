"""Choosing a kernel, and testing it before any verdict rests on it."""

import os
import zlib
from functools import cache
from types import ModuleType

from habeas.errors import HabeasError
from habeas.field import _native
from habeas.text import show

KNOWN_ANSWER = 0x63EF851D  # exercise(reference), which is too slow to run at every start


def exercise(field: ModuleType) -> int:
    """A checksum over every path through a kernel: full strides, tails, each count of rows."""
    data = bytes(range(251)) * 40
    point = data[101:117]
    factors = [data[17 * i : 17 * i + 16] for i in range(1, 13)]
    rows = [data[31 * i : 31 * i + 83 + 5 * i] for i in range(12)]
    results = [field.horner(point, data[1:]), field.weigh(point, data[:80])]
    results += [field.tags(point, 8192, data[:8300])]
    results += [field.combine(factors[:count], rows[:count]) for count in (3, 12)]
    results += [field.combine(factors[:2], [data[:600], data[7:620]])]
    return zlib.crc32(b"".join(results))


def _residues_are_right() -> bool:
    data = b"\xff" * 1100 + bytes(range(4))
    modulus = 2**128 - 159
    residue = _native.residues(modulus.to_bytes(16), [data])
    return int.from_bytes(residue) % modulus == int.from_bytes(data) % modulus


def _shared_sums_are_right() -> bool:
    data = (bytes(range(251)) * 600)[: _native.FOLD_BYTES]
    points = bytes(range(7, 55))
    return _native.horners_together(points, data) == _native.horners(points, [data])


@cache
def ready() -> str:
    """Select and test the kernel, once; return its name. Every command calls this first."""
    usable = _native.kernels()
    name = os.environ.get("HABEAS_KERNEL") or usable[0]
    if name not in usable or not _native.select(name):
        raise HabeasError(
            f"HABEAS_KERNEL is '{show(name)}', which this machine cannot run; "
            f"unset it, or choose from {', '.join(usable)}"
        )
    if exercise(_native) != KNOWN_ANSWER or not (
        _residues_are_right() and _shared_sums_are_right()
    ):
        raise HabeasError(
            f"the {name} kernel fails its self-test, so this build or processor is faulty; "
            f"reinstall Habeas, or set HABEAS_KERNEL to another of {', '.join(usable)}"
        )
    return name
