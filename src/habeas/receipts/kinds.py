"""Telling Habeas's files apart, and what to say when one is given in place of another."""

import os
import sqlite3
from contextlib import closing, suppress
from typing import Literal

from habeas.errors import HabeasError
from habeas.text import show

FileKind = Literal["receipt", "book", "undo file", "public receipt", "recovery file"]

# Vaults have an application id, and the others begin with these bytes.
RECEIPT_ID, BOOK_ID, UNDO_ID, HISTORY_ID = map(int.from_bytes, (b"HBSr", b"HBSb", b"HBSu", b"HBSh"))
PUBLIC, RECOVERY = b"HABEAS-P", b"HABEAS-R"

_VAULTS: dict[int | None, FileKind] = {RECEIPT_ID: "receipt", BOOK_ID: "book", UNDO_ID: "undo file"}
_USES: dict[FileKind, str] = {
    "receipt": "check the order of the arguments",
    "book": "a book goes with audit, status, ls, diff, explain, extract, mint, delegate, forget "
    "and undo",
    "undo file": "name it after its receipt, in `habeas undo`",
    "public receipt": "a public one goes with audit, get, ls, status and explain",
    "recovery file": "name it after its receipt, in `habeas protect`, or with --recovery in "
    "`repair` and `get`",
}


def kind_of(path: str | os.PathLike[str]) -> FileKind | None:
    """What the file claims to be."""
    if is_public(path):
        return "public receipt"
    if _starts_with(path, RECOVERY):
        return "recovery file"
    return _VAULTS.get(_application_id(os.fspath(path)))


def is_public(path: str | os.PathLike[str]) -> bool:
    return _starts_with(path, PUBLIC)


def is_book(path: str | os.PathLike[str]) -> bool:
    return kind_of(path) == "book"


def mistaken(path: str | os.PathLike[str], needed: str) -> str | None:
    """What to say if it is one of our files, but of another kind."""
    kind = kind_of(path)
    if kind is None or kind == needed:
        return None
    use = _USES[kind]
    if (kind, needed) == ("receipt", "book"):
        use = "for a book of its files, use `habeas mint --receipt`"
    return f"{show(path)} is {with_article(kind)}, and this needs {with_article(needed)}; {use}"


def check_kind(path: str | os.PathLike[str], needed: str) -> None:
    if message := mistaken(path, needed):
        raise HabeasError(message)


def with_article(noun: str) -> str:
    return f"an {noun}" if noun == "undo file" else f"a {noun}"


def _starts_with(path: str | os.PathLike[str], magic: bytes) -> bool:
    with suppress(OSError):
        if os.path.isfile(path):
            with open(path, "rb") as file:
                return file.read(len(magic)) == magic
    return False


def _application_id(path: str) -> int | None:
    """It may be someone's data, so it is not written to."""
    if os.path.isfile(path):
        escaped = "".join(f"%{byte:02x}" for byte in os.fsencode(os.path.realpath(path)))
        uri = f"file:{escaped}?immutable=1"
        with (
            suppress(sqlite3.Error, UnicodeDecodeError),
            closing(sqlite3.connect(uri, uri=True)) as db,
        ):
            db.execute("PRAGMA writable_schema = ON")  # or a commit under way looks like damage
            return int(db.execute("PRAGMA application_id").fetchone()[0])
    return None
