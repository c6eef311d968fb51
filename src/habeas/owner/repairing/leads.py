"""What else an audit has seen that may have the bytes of a harmed file."""

from collections.abc import Iterable
from itertools import chain

from msgspec import structs

from habeas.batches import batched
from habeas.entries import Entry, name_of
from habeas.owner.copies import Claim, Copy
from habeas.owner.reading.whereabouts import Whereabouts
from habeas.owner.scratch import Scratch

_MOST_GUESSES = 3  # for one file


def whole_drafts(copy: Copy, drafts: set[bytes], harmed: Iterable[Entry]) -> set[bytes]:
    """The paths whose drafts are among these, and are proven to be the sealed versions."""
    if not drafts:
        return set()
    entries = {
        draft: entry
        for entry in harmed
        if entry.is_file and (draft := copy.draft(entry.path)) in drafts
    }
    claims = [Claim(structs.replace(entry, path=draft)) for draft, entry in entries.items()]
    lacking = copy.proves(claims).lacking
    return {entry.path for draft, entry in entries.items() if draft not in lacking}


def guess_renamed(
    copy: Copy, extras: Iterable[bytes], missing: Iterable[Entry], whereabouts: Whereabouts
) -> None:
    """A file that was renamed on the host is an extra one of its size."""
    expected = copy.expected
    missing = (entry for entry in missing if entry.size)
    if (first := next(missing, None)) is None:
        return
    with Scratch("CREATE TABLE extras (size, name, mtime, path)") as scratch:
        db = scratch.db
        for paths in batched(extras, 1024):
            files = [e for e in copy.storage.describe(paths) if isinstance(e, Entry) and e.size]
            db.executemany(
                "INSERT INTO extras VALUES (?, ?, ?, ?)",
                [(e.size, name_of(e.path), e.mtime, e.path) for e in files],
            )
        if db.execute("SELECT 1 FROM extras").fetchone() is None:
            return
        db.executescript(
            "CREATE INDEX by_name ON extras (size, name); CREATE INDEX by_time ON extras (size, "
            "mtime)"
        )
        for entry in chain([first], missing):
            size = expected.size(entry)
            # The likeliest first: by name and time, by name, by time, by size alone.
            for alike in ("name = :name AND mtime = :time", "name = :name", "mtime = :time", "1"):
                query = (
                    f"SELECT path FROM extras WHERE size = :size AND {alike} LIMIT {_MOST_GUESSES}"
                )
                if rows := db.execute(
                    query, {"size": size, "name": name_of(entry.path), "time": entry.mtime}
                ).fetchall():
                    break
            for (path,) in rows:
                whereabouts.guess(entry, path)
