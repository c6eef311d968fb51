"""Finding out how an SFTP server can be written to. What it offers says little of that."""

import warnings
from contextlib import suppress

from habeas.entries import draft_of
from habeas.errors import Notice
from habeas.storage.base import Part
from habeas.storage.by_reading import Withheld
from habeas.storage.stores.driver import find
from habeas.storage.stores.sftp.driver import Sftp
from habeas.storage.stores.sftp.writer import SftpWriter

_NO_SYNC = (
    "the server offers fsync but fails it, so a power cut there may lose what was just written; "
    "audit it after one"
)


def takes_parts(driver: Sftp, writer: SftpWriter, folder: bytes) -> bool:
    """Tries to change a file in the folder, and to sync it."""
    first = Part(draft_of(folder + b"parts", b"try"), 0, b"ab", 2, 0o600, 0)
    before = find(driver, folder or b".")
    try:
        writer.remove(first.path)
        writer.write([first])
    except OSError:
        return True  # a folder that is read-only for now tells nothing
    except Withheld:
        pass
    try:
        _try_to_sync(driver, writer, first.path)
        writer.write([first._replace(data=b"c", size=3)])
        return driver.get(first.path, 0, 3)[0] == b"cb\0"
    except (OSError, Withheld):
        return False
    finally:
        with suppress(OSError, Withheld):
            writer.remove(first.path)
            if before:
                writer.set_attributes(folder or b".", None, before.mtime)


def _try_to_sync(driver: Sftp, writer: SftpWriter, key: bytes) -> None:
    """Later, a file system that cannot sync would look like one that has lost a write."""
    try:
        writer.flush(key)
    except Withheld:
        driver.server.syncs = False
        warnings.warn(Notice(_NO_SYNC), stacklevel=1)
