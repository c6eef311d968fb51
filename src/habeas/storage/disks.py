"""Telling a disk from the bare folder that it is mounted on."""

import hashlib
import os


def disk_of(path: bytes) -> bytes:
    """A digest of the mount point and the id of its file system. `path` need not exist.

    Device numbers will not do: they are handed out in turn, so another disk may get the same.
    """
    folder = os.path.realpath(path)
    while not os.path.isdir(folder) and folder != b"/":
        folder = os.path.dirname(folder)
    try:
        device, number = os.stat(folder).st_dev, os.statvfs(folder).f_fsid
        while folder != b"/" and os.stat(os.path.dirname(folder)).st_dev == device:
            folder = os.path.dirname(folder)
    except OSError:
        return b""
    # musl gives only the lower half of the id.
    return hashlib.sha256(b"%s\0%d" % (folder, number & 0xFFFFFFFF)).digest()[:16]
