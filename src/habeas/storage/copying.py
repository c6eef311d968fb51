"""Copying a file's bytes within one machine, as cheaply as its file system allows."""

import errno
import fcntl
import os
import sys
from contextlib import suppress

from habeas.field import _native
from habeas.storage.base import Meter

_FICLONE = 0x40049409  # Linux: share the blocks, as Btrfs, XFS and ZFS can
_STEP = 8 * 1024**2
_GRAIN = 256 * 1024  # zeros of this length become a hole


def copy_bytes(source: int, target: int, meter: Meter) -> None:
    """Into an empty file."""
    found = os.fstat(source)
    if sys.platform == "linux":
        with suppress(OSError):
            fcntl.ioctl(target, _FICLONE, source)
            return
    in_kernel = sys.platform == "linux" and found.st_blocks * 512 >= found.st_size
    at = 0
    while at < found.st_size:
        meter.check()
        if in_kernel:
            done = _in_kernel(source, target, at)
            in_kernel = done > 0
        else:
            done = _by_reading(source, target, at)
        at += done
        meter.cells[0] += done
    os.ftruncate(target, found.st_size)


def _in_kernel(source: int, target: int, at: int) -> int:
    """0 if that cannot be done here."""
    try:
        done = os.copy_file_range(source, target, _STEP, at, at)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EIO):
            raise
        return 0
    _native.start_disk(target, at, done)
    return done


def _by_reading(source: int, target: int, at: int) -> int:
    data = os.pread(source, _GRAIN, at)
    if not data:
        raise OSError(errno.EIO, "the file was cut short")
    rest = memoryview(b"" if data == bytes(len(data)) else data)
    while rest:
        rest = rest[os.pwrite(target, rest, at + len(data) - len(rest)) :]
    return len(data)
