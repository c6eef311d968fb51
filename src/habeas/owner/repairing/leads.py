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
    copy: Copy, names: Iterable[bytes], missing: Iterable[Entry], whereabouts: Whereabouts
) -> None:
    """A file that was renamed on the host is an extra or a harmed one of its size."""
    expected = copy.expected
    missing = (entry for entry in missing if entry.size)
    if (first := next(missing, None)) is None:
        return
    with Scratch("CREATE TABLE extras (size, name, mtime, path)") as scratch:
        db = scratch.db
        for paths in batched(names, 1024):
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
                    f"SELECT path FROM extras WHERE size = :size AND {alike} "
                    f"AND path != :path LIMIT {_MOST_GUESSES}"
                )
                if rows := db.execute(
                    query,
                    {
                        "size": size,
                        "name": name_of(entry.path),
                        "time": entry.mtime,
                        "path": entry.path,
                    },
                ).fetchall():
                    break
            for (path,) in rows:
                whereabouts.guess(entry, path)


def proven_names(copy: Copy, guesses: list[tuple[Entry, bytes]]) -> dict[bytes, Entry]:
    """By each entry's path, a file that the host proves to be its piece of that entry."""
    found = copy.storage.describe([name for _, name in guesses])
    bases: dict[bytes, list[tuple[Entry, Entry]]] = {}
    for (entry, _), there in zip(guesses, found, strict=True):
        if isinstance(there, Entry) and there.size == copy.expected.size(entry):
            bases.setdefault(entry.path, []).append((entry, there))
    proven: dict[bytes, Entry] = {}
    while bases:
        # In one proof, a name stands for one content.
        asked = {there.path: entry for entry, there in (own[0] for own in bases.values())}
        claims = [Claim(structs.replace(entry, path=name)) for name, entry in asked.items()]
        lacking = copy.proves(claims).lacking
        for path, own in list(bases.items()):
            entry, there = own[0]
            if copy.receipt.pages.have_same_bytes(entry, asked[there.path]):
                own.pop(0)
                if there.path not in lacking:
                    proven[path] = there
            if path in proven or not own:
                del bases[path]
    return proven
