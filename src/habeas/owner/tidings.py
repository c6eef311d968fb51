"""What the logs of tapped commands come to, path by path."""

import os
from collections.abc import Callable, Iterable, Iterator
from enum import IntEnum
from typing import NamedTuple

from habeas.owner.scratch import Scratch
from habeas.receipts import tap_logs
from habeas.receipts.pages import Pages
from habeas.receipts.tap_logs import Denied, Leaving, Left, Listed, Met, Opened, Run, Whole


class Fate(IntEnum):
    OPEN = 1  # it was written anew, and its bytes are not known
    WHOLE = 2
    MOVED = 3  # it has the bytes that `origin` had before
    GONE = 4
    AMENDED = 5  # it was written to, and may still have bytes from before


_OWN = (Fate.OPEN, Fate.WHOLE, Fate.GONE)


class Tiding(NamedTuple):
    path: bytes
    fate: Fate
    run: int
    size: int
    tags: bytes
    values: bytes
    origin: bytes

    def __repr__(self) -> str:
        return f"Tiding({self.path!r})"


class Tidings(Scratch):
    def __init__(
        self, runs: list[Run], is_absent: Callable[[bytes], bool], sealed: Pages | None = None
    ) -> None:
        """`is_absent` asks the host, for a request whose answer never came.

        `sealed` tells what a folder that is renamed takes along.
        """
        super().__init__(
            "CREATE TABLE files (path BLOB PRIMARY KEY, fate, run, size DEFAULT 0, "
            "tags DEFAULT x'', vals DEFAULT x'', origin DEFAULT x'', log, key);"
            "CREATE INDEX by_key ON files (log, key);"
            "CREATE TABLE touched (path BLOB, run, PRIMARY KEY (path, run));"
            "CREATE TABLE denied (path BLOB, run);"
            "CREATE TABLE names (log, key, name BLOB, PRIMARY KEY (log, key, name));"
            "CREATE TABLE listings (log, key, folder BLOB, run, PRIMARY KEY (log, key))"
        )
        self.runs, self._sealed = runs, sealed
        self.met: set[int] = set()  # the runs that named something in the location
        self._asked: dict[tuple[int, int], tuple[int, Leaving]] = {}
        last = 0
        for run, log, event in tap_logs.events_of(runs):
            if run != last:
                self._settle(is_absent)
            last = run
            self._take(run, log, event)
        self._settle(is_absent)

    def all(self) -> Iterator[Tiding]:
        query = "SELECT path, fate, run, size, tags, vals, origin FROM files ORDER BY path"
        for path, fate, *rest in self.db.execute(query):
            yield Tiding(path, Fate(fate), *rest)

    def fate_of(self, path: bytes) -> Fate | None:
        row = self.db.execute("SELECT fate FROM files WHERE path = ?", (path,)).fetchone()
        return Fate(row[0]) if row else None

    def has_touched(self, path: bytes, but_for: int = -1) -> bool:
        """Whether a command has written, removed or renamed it, apart from one run."""
        return self._has("touched WHERE path = ? AND run != ?", path, but_for)

    def denied(self) -> Iterator[tuple[bytes, int]]:
        return self.db.execute("SELECT DISTINCT path, run FROM denied")

    def listings(self) -> Iterator[tuple[bytes, int, Callable[[bytes], bool]]]:
        """Each folder that was listed to its end, with the run, and whether it had a name."""
        for log, key, folder, run in self.db.execute("SELECT * FROM listings"):

            def has(name: bytes, listing: tuple[int, int] = (log, key)) -> bool:
                return self._has("names WHERE log = ? AND key = ? AND name = ?", *listing, name)

            yield folder, run, has

    def _has(self, rows: str, *values: bytes | int) -> bool:
        return self.db.execute(f"SELECT 1 FROM {rows}", values).fetchone() is not None

    def _take(self, run: int, log: int, event: tap_logs.Event) -> None:
        db = self.db
        match event:
            case Met():
                self.met.add(run)
            case Opened():
                is_own = event.is_new or self.fate_of(event.path) in _OWN
                fate = Fate.OPEN if is_own else Fate.AMENDED
                self._set(event.path, fate, run, log=log, key=event.key)
            case Whole():
                db.execute(
                    "UPDATE files SET fate = ?, size = ?, tags = ?, vals = ? "
                    "WHERE log = ? AND key = ?",
                    (Fate.WHOLE, event.size, event.tags, event.values, log, event.key),
                )
            case Leaving():
                self._asked[log, event.key] = (run, event)
            case Left():
                asked = self._asked.pop((log, event.key), None)
                if asked and event.is_done:
                    self._leave(*asked)
            case Denied() if not self.has_touched(event.path):
                db.execute("INSERT INTO denied VALUES (?, ?)", (event.path, run))
            case Listed(folder=None):
                rows = ((log, event.key, name) for name in event.names)
                db.executemany("INSERT OR IGNORE INTO names VALUES (?, ?, ?)", rows)
            case Listed():
                row = (log, event.key, event.folder, run)
                db.execute("INSERT OR IGNORE INTO listings VALUES (?, ?, ?, ?)", row)

    def _settle(self, is_absent: Callable[[bytes], bool]) -> None:
        for run, asked in self._asked.values():
            if asked.path and is_absent(asked.path):
                self._leave(run, asked)
        self._asked.clear()

    def _leave(self, run: int, asked: Leaving) -> None:
        old, new = asked.path, asked.to
        if old == new:
            return
        inside = self._inside(old + b"/") if old and asked.is_rename else []
        for path in inside:
            assert old
            self._move(run, path, new and new + path[len(old) :])
        if not inside:
            self._move(run, old, new)

    def _inside(self, folder: bytes) -> list[bytes]:
        query = "SELECT path, fate FROM files WHERE path >= ? AND path < ?"
        fates = dict(self.db.execute(query, (folder, folder[:-1] + b"0")))
        sealed = {entry.path for entry in self._sealed.inside(folder)} if self._sealed else set()
        return [path for path in sealed | fates.keys() if fates.get(path) != Fate.GONE]

    def _move(self, run: int, old: bytes | None, new: bytes | None) -> None:
        fate = self.fate_of(old) if old else Fate.OPEN
        if new and old and fate in (Fate.OPEN, Fate.WHOLE, Fate.MOVED):
            self.db.execute("UPDATE OR REPLACE files SET path = ? WHERE path = ?", (new, old))
            self.db.execute("INSERT OR IGNORE INTO touched VALUES (?, ?)", (new, run))
        elif new and old and fate is not Fate.GONE:
            self._set(new, Fate.MOVED, run, origin=old)
        elif new:  # from outside, or someone else has made it since
            self._set(new, Fate.OPEN, run)
        if old:
            self._set(old, Fate.GONE, run)

    def _set(self, path: bytes, fate: Fate, run: int, **more: bytes | int) -> None:
        names = ", ".join(["path", "fate", "run", *more])
        values = (path, fate, run, *more.values())
        marks = ", ".join("?" * len(values))
        self.db.execute(f"INSERT OR REPLACE INTO files ({names}) VALUES ({marks})", values)
        self.db.execute("INSERT OR IGNORE INTO touched VALUES (?, ?)", (path, run))


class Unrecorded:
    """For an audit that overlaps a tapped command, or follows one that was cut short."""

    def __init__(self, receipt: str, sealed: Pages) -> None:
        self._receipt, self._sealed = receipt, sealed
        self._state: list[tuple[str, int]] = []
        self._tidings: Tidings | None = None

    def among(self, paths: Iterable[bytes]) -> set[bytes]:
        """Those that the logs have touched by now."""
        runs = tap_logs.runs_beside(self._receipt)
        state = [(path, os.path.getsize(path)) for run in runs for path in run.logs]
        if state != self._state:
            self.close()
            self._state, self._tidings = state, Tidings(runs, lambda _: True, self._sealed)
        return set(filter(self._tidings.has_touched, paths)) if self._tidings else set()

    def close(self) -> None:
        if self._tidings:
            self._tidings.db.close()
        self._state, self._tidings = [], None
