"""Temporary databases, which keep memory flat however many files there are."""

import sqlite3
from typing import Self

from habeas.errors import no_temporary_room

_NO_ROOM = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN)


class Scratch:
    def __init__(self, schema: str) -> None:
        self.db = sqlite3.connect("", check_same_thread=False)
        self.db.executescript(schema)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self.db.close()
        if lacks_room(error):
            raise no_temporary_room(error) from None


def lacks_room(error: BaseException | None) -> bool:
    """Vaults put their own errors in words, so any other is a temporary database's."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in _NO_ROOM
