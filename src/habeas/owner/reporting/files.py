"""Writing reports."""

import os
from contextlib import suppress

from habeas.errors import HabeasError, UsageError
from habeas.text import show


def check_replaceable(path: str, mark: str) -> None:
    """A slip in the arguments must not cost a receipt, or any other file."""
    if os.path.lexists(path):
        if not os.path.isfile(path):
            raise UsageError(f"{show(path)} is not a plain file; choose another name")
        with open(path, "rb") as file:
            start = file.read(512)
        if start and mark.encode() not in start:
            raise UsageError(f"{show(path)} is not a report of Habeas's; choose another name")


def write_atomically(path: str, text: str) -> None:
    """A reader sees the old file or the new, never a part."""
    path = os.path.realpath(path)
    draft = f"{path}.{os.urandom(4).hex()}.new"
    try:
        with open(draft, "x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    except OSError as error:
        raise HabeasError(
            f"cannot write {show(path)} ({error.strerror}); check its folder"
        ) from None
    finally:
        with suppress(OSError):
            os.unlink(draft)
