"""Telling the files that are no vaults by their first bytes."""

import os
from contextlib import suppress

PUBLIC, RECOVERY = b"HABEAS-P", b"HABEAS-R"


def is_public(path: str | os.PathLike[str]) -> bool:
    return _starts_with(path, PUBLIC)


def is_recovery(path: str | os.PathLike[str]) -> bool:
    return _starts_with(path, RECOVERY)


def _starts_with(path: str | os.PathLike[str], magic: bytes) -> bool:
    with suppress(OSError):
        if os.path.isfile(path):
            with open(path, "rb") as file:
                return file.read(len(magic)) == magic
    return False
