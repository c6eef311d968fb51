"""The steps of a plan, kept in a temporary database so that memory stays flat."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Literal

from msgspec import Struct, msgpack

from habeas.entries import Entry, folders_above
from habeas.owner.results import ChangeKind

Act = Literal[
    "take",  # seal the source's version
    "restamp",  # the bytes are as sealed: note the new attributes
    "check",  # read it for a manifest only
    "hold",  # it differs, and stays as sealed
    "skip",  # it could not be read
    "stay",  # it is gone, and stays sealed
    "prune",
]

_AT_ONCE = 1024


class Step(Struct, array_like=True):
    entry: Entry  # as found; if it is gone, as sealed
    act: Act
    kind: ChangeKind | None = None  # None for what is not reported: folders, and new attributes
    origin: bytes | None = None  # the other name of a file that moved
    accepted: bool = False
    displaces: bool = False  # it takes the name of a sealed thing of another kind
    vetted: bool = False  # a manifest is to vouch for it
    tags: bytes | None = None  # if the plan has read it already


class Steps:
    """One for each path. `db` is open to those who need tables of their own beside them."""

    def __init__(self) -> None:
        self.db = sqlite3.connect("", check_same_thread=False)
        self.db.execute("CREATE TABLE steps (path BLOB PRIMARY KEY, act, kind, size, body)")
        self._waiting: list[Step] = []
        self._weight = 0
        self._decoder = msgpack.Decoder(Step)

    def close(self) -> None:
        self.db.close()

    def put(self, step: Step) -> None:
        self._waiting.append(step)
        self._weight += len(step.tags or b"") + len(step.entry.tags)
        if len(self._waiting) == _AT_ONCE or self._weight > 2**22:
            self.flush()

    def flush(self) -> None:
        steps, self._waiting, self._weight = self._waiting, [], 0
        rows = [
            (
                s.entry.path,
                s.act,
                s.kind,
                s.entry.size if s.entry.is_file else -1,
                msgpack.encode(s),
            )
            for s in steps
        ]
        self.db.executemany("INSERT OR REPLACE INTO steps VALUES (?, ?, ?, ?, ?)", rows)

    def find(self, path: bytes) -> Step | None:
        self.flush()
        row = self.db.execute(
            "SELECT act, kind, body FROM steps WHERE path = ?", (path,)
        ).fetchone()
        return self._step(*row) if row else None

    def where(self, condition: str = "1") -> Iterator[Step]:
        """In byte order. Steps may be put meanwhile. `size` is -1 for what is not a file."""
        query = f"SELECT act, kind, body FROM steps WHERE path > ? AND ({condition}) ORDER BY path"
        last = b""
        while True:
            self.flush()
            steps, weight = [], 0
            with closing(self.db.execute(query, (last,))) as rows:
                for act, kind, body in islice(rows, _AT_ONCE):
                    steps.append(self._step(act, kind, body))
                    weight += len(body)
                    if weight > 2**22:
                        break
            if not steps:
                return
            last = steps[-1].entry.path
            yield from steps

    def spare(self, path: bytes) -> None:
        """Neither this path nor the folders above it are pruned."""
        self.flush()
        query = "UPDATE steps SET act = 'stay' WHERE path = ? AND act = 'prune'"
        self.db.executemany(query, [(name,) for name in (path, *folders_above(path))])

    def size(self, condition: str) -> int:
        self.flush()
        query = f"SELECT total(size) FROM steps WHERE size > 0 AND ({condition})"
        return int(self.db.execute(query).fetchone()[0])

    def any(self, condition: str) -> bool:
        self.flush()
        query = f"SELECT 1 FROM steps WHERE {condition} LIMIT 1"
        return self.db.execute(query).fetchone() is not None

    def _step(self, act: Act, kind: ChangeKind | None, body: bytes) -> Step:
        """The columns prevail, so that they can be changed alone."""
        step = self._decoder.decode(body)
        step.act, step.kind = act, kind
        return step
