"""Telling moved files from new and changed ones, by their tags."""

from collections.abc import Callable, Iterable

from msgspec.structs import replace

from habeas.batches import batched
from habeas.entries import Entry
from habeas.owner.sealing.contents import Contents
from habeas.owner.sealing.omissions import Omissions
from habeas.owner.sealing.steps import Act, Steps, Which
from habeas.receipts.formers import Why
from habeas.receipts.pages import Pages, digest_of
from habeas.text import show

_SIDES = ("arriving", "leaving")


def find_moves(
    steps: Steps,
    pages: Pages,
    contents: Contents,
    omissions: Omissions,
    accepts: Callable[[bytes], bool],
) -> None:
    """Only files with the size of one that is gone or replaced are read."""
    db = steps.db
    if not (steps.any(Which.LEAVING) and steps.any(Which.ARRIVING)):
        return
    db.executescript(
        "CREATE TABLE sizes (size INTEGER PRIMARY KEY);"
        f"INSERT INTO sizes SELECT size FROM steps WHERE {Which.ARRIVING.value} "
        f"INTERSECT SELECT old_size FROM steps WHERE {Which.LEAVING.value};"
        "CREATE TABLE arriving (path BLOB PRIMARY KEY, size, mtime, name, digest) WITHOUT ROWID;"
        "CREATE TABLE leaving (path BLOB PRIMARY KEY, size, mtime, name, digest) WITHOUT ROWID;"
        "CREATE TABLE moves (path BLOB PRIMARY KEY, origin BLOB UNIQUE) WITHOUT ROWID;"
    )
    sealed = (
        s.entry if s.kind == "gone" else pages.find(s.entry.path)
        for s in steps.where(Which.LEAVING_OF_A_SIZE)
    )
    _add(steps, "leaving", ((old, pages.digest(old)) for old in sealed if old))
    read = steps.where(Which.READ_OF_A_SIZE)
    _add(steps, "arriving", ((s.entry, digest_of(s.entry, s.tags or b"")) for s in read))
    for batch in batched(
        (content for _, content in contents.read(steps, Which.UNREAD_OF_A_SIZE)), 256
    ):
        _add(steps, "arriving", ((c.entry, None if c.error else c.digest) for c in batch))
        rows = [(c.tags, c.entry.path) for c in batch if not c.error]
        db.executemany("UPDATE steps SET tags = ? WHERE path = ?", rows)
    if db.execute("SELECT 1 FROM arriving WHERE digest IN (SELECT digest FROM leaving)").fetchone():
        # Among equal files, the one most like it. Empty files are all equal, so their names count.
        _pair(steps, "digest, name, mtime", "digest NOT NULL")
        _pair(steps, "digest, name", "digest NOT NULL")
        _pair(steps, "digest", "digest NOT NULL AND size")
        _take_moves(steps, pages)
    # With its size and time, and so with other bytes. Whole seconds agree by chance.
    if db.execute("SELECT 1 FROM arriving WHERE mtime IN (SELECT mtime FROM leaving)").fetchone():
        db.execute("DELETE FROM moves")
        _pair(steps, "size, mtime, name", "1")
        _pair(steps, "size, mtime", "size AND mtime % 1000000000")
        query = "SELECT path, origin FROM moves WHERE path != origin"
        for path, origin in db.execute(query):
            _take_look_alike(steps, path, origin, omissions, accepts(path))


def _add(steps: Steps, side: str, files: Iterable[tuple[Entry, bytes | None]]) -> None:
    for batch in batched(files, 1024):
        rows = [
            (e.path, e.size, e.mtime, e.path.rpartition(b"/")[2], digest) for e, digest in batch
        ]
        steps.db.executemany(f"INSERT INTO {side} VALUES (?, ?, ?, ?, ?)", rows)


def _pair(steps: Steps, alike: str, among: str) -> None:
    """Each file of one side with one of the other."""
    arriving, leaving = (
        f"(SELECT *, row_number() OVER (PARTITION BY {alike}) AS turn FROM {side} WHERE {among})"
        for side in _SIDES
    )
    steps.db.executescript(
        f"INSERT INTO moves SELECT a.path, b.path FROM {arriving} AS a JOIN {leaving} AS b USING "
        f"({alike}, turn);"
        "DELETE FROM arriving WHERE path IN (SELECT path FROM moves);"
        "DELETE FROM leaving WHERE path IN (SELECT origin FROM moves);"
    )


def _take_moves(steps: Steps, pages: Pages) -> None:
    """The new name's change speaks for an old name that is gone. A move is no edit of either."""
    no_edit = f"why = max(why, {Why.DISPLACED.value})"
    steps.db.executescript(
        "UPDATE steps SET kind = 'moved', act = 'take', "
        "origin = (SELECT origin FROM moves WHERE path = steps.path) "
        "WHERE path IN (SELECT path FROM moves);"
        "UPDATE steps SET kind = nullif(kind, 'gone'), "
        "moved_to = (SELECT path FROM moves WHERE origin = steps.path) "
        "WHERE path IN (SELECT origin FROM moves);"
        f"UPDATE steps SET {no_edit} "
        "WHERE act = 'take' AND old_size >= 0 AND (kind = 'moved' OR moved_to != x'')"
    )
    for step in steps.where(Which.HUGE_MOVES):
        old = pages.find(step.sealed_path)
        assert old
        steps.put(replace(step, tags=pages.all_tags(old)))


def _take_look_alike(
    steps: Steps, path: bytes, origin: bytes, omissions: Omissions, accepted: bool
) -> None:
    """It has moved and rotted, or cannot be read. So its good version stays."""
    step, old = steps.find(path), steps.find(origin)
    assert step and old
    was_read = step.tags is not None
    if was_read:
        act: Act = "take" if accepted else "hold"
        why = max(step.why, Why.DISPLACED)
        steps.put(replace(step, act=act, kind="suspect", origin=origin, accepted=accepted, why=why))
        if old.kind == "gone":
            steps.put(replace(old, kind=None))
    if was_read and accepted:
        return
    steps.spare(origin)
    if old.act == "take" and old.kind != "suspect":
        steps.put(replace(old, act="skip", kind=None))
        omissions.skip(
            "unproven", origin, f"it took the name of what may have rotted at {show(path)}"
        )
