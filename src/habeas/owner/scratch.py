"""Temporary databases, which keep memory flat however many files there are."""

import sqlite3
from typing import Self

from habeas.errors import lacks_room, no_temporary_room


class Scratch:
    def __init__(self, schema: str) -> None:
        self.db = sqlite3.connect("", check_same_thread=False)
        self.db.executescript(f"PRAGMA journal_mode = OFF; {schema}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self.db.close()
        if lacks_room(error):
            raise no_temporary_room(error) from None
