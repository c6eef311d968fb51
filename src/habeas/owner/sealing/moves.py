"""Telling moved files from new ones, by their tags."""

import os
import sqlite3
from collections.abc import Callable

from msgspec.structs import replace

from habeas.entries import Entry
from habeas.owner.sealing.contents import Contents
from habeas.owner.sealing.steps import Act, Steps, Which


def find_moves(steps: Steps, contents: Contents, accepts: Callable[[bytes], bool]) -> None:
    """Only new files with the size of a gone one are read."""
    db = steps.db
    if not (steps.any(Which.GONE_FILES) and steps.any(Which.NEW_FILES)):
        return
    db.executescript(
        "CREATE TABLE sizes (size INTEGER PRIMARY KEY);"
        "INSERT INTO sizes SELECT DISTINCT size FROM steps WHERE kind = 'new' AND size >= 0;"
        "CREATE TABLE origins (path, size, digest, name, mtime);"
    )
    for step in steps.where(Which.GONE_OF_A_SIZE):
        old = step.entry
        row = (old.path, old.size, contents.sealed(old), os.path.basename(old.path), old.mtime)
        db.execute("INSERT INTO origins VALUES (?, ?, ?, ?, ?)", row)
    db.executescript(
        "CREATE INDEX by_digest ON origins (digest, name, mtime);"
        "CREATE INDEX by_size ON origins (size, mtime, name);"
        "DELETE FROM sizes WHERE size NOT IN (SELECT size FROM origins);"
    )
    candidates = Which.NEW_OF_A_SIZE
    for step, content in contents.read(steps, candidates):
        if content.error:
            continue
        if origin := _take_same(db, content.entry, content.digest):
            step = replace(step, kind="moved", origin=origin)
        steps.put(replace(step, tags=content.tags))
    for step in steps.where(candidates):
        if step.tags is not None and (origin := _take_look_alike(db, step.entry)):
            accepted = accepts(step.entry.path)
            act: Act = "take" if accepted else "hold"
            steps.put(replace(step, act=act, kind="suspect", origin=origin, accepted=accepted))
    _settle_origins(steps)


def _take_same(db: sqlite3.Connection, entry: Entry, digest: bytes) -> bytes | None:
    """Among equal files, the one most like it. Empty files are all equal, so their names count."""
    name = os.path.basename(entry.path)
    return (
        _take(db, "digest = ? AND name = ? AND mtime = ?", digest, name, entry.mtime)
        or _take(db, "digest = ? AND name = ?", digest, name)
        or (_take(db, "digest = ?", digest) if entry.size else None)
    )


def _take_look_alike(db: sqlite3.Connection, entry: Entry) -> bytes | None:
    """A gone file with its size and time, and so other bytes. Whole seconds agree by chance."""
    if entry.size and entry.mtime % 10**9:
        return _take(db, "size = ? AND mtime = ?", entry.size, entry.mtime)
    name = os.path.basename(entry.path)
    return _take(db, "size = ? AND mtime = ? AND name = ?", entry.size, entry.mtime, name)


def _take(db: sqlite3.Connection, condition: str, *values: object) -> bytes | None:
    row = db.execute(
        f"SELECT rowid, path FROM origins WHERE {condition} LIMIT 1", values
    ).fetchone()
    if row is None:
        return None
    db.execute("DELETE FROM origins WHERE rowid = ?", (row[0],))
    return bytes(row[1])


def _settle_origins(steps: Steps) -> None:
    """The new name's change speaks for the old name. The good version of a suspect stays."""
    steps.flush()
    for step in steps.where(Which.MOVED_OR_SUSPECT):
        if step.origin is None:
            continue
        old = steps.find(step.origin)
        assert old
        steps.put(
            replace(old, kind=None, moved_to=step.entry.path if step.kind == "moved" else b"")
        )
        if step.act == "hold":
            steps.spare(step.origin)
