"""The steps of a plan, kept in a temporary database so that memory stays flat."""

from collections.abc import Iterator
from contextlib import closing
from enum import Enum
from itertools import islice
from typing import Literal

from msgspec import Struct, msgpack

from habeas.entries import Entry, folders_above
from habeas.owner.results import ChangeKind
from habeas.owner.scratch import Scratch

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
    origin: bytes | None = None  # the sealed path that a file moved from
    accepted: bool = False
    displaces: bool = False  # it takes the name of a sealed thing of another kind
    vetted: bool = False  # a manifest is to vouch for it
    tags: bytes | None = None  # if the plan has read it already
    moved_to: bytes = b""  # for what is gone
    rival: bytes = b""  # the sealed thing of another kind for whose sake it is held

    @property
    def sealed_path(self) -> bytes:
        """Of the version that this is another one of."""
        return self.rival or self.origin or self.entry.path


class Which(Enum):
    """Kinds of step. `size` is -1 for what is not a file."""

    ALL = "1"
    REPORTED = "kind NOT NULL OR act IN ('stay', 'prune')"
    AT_SOURCE = "act NOT IN ('stay', 'prune', 'skip')"
    TAKEN = "act = 'take'"
    SENT = "act = 'take' AND kind NOT NULL"
    TOUCHED_FILES = "act = 'restamp' AND size >= 0"
    PRUNED = "act = 'prune'"
    OLD_NAMES = "act = 'prune' AND kind IS NULL AND size >= 0"
    STAYING_FILES = "act = 'stay' AND size >= 0"
    GONE_FILES = "kind = 'gone' AND size >= 0"
    NEW_FILES = "kind = 'new' AND size >= 0"
    MOVED_OR_SUSPECT = "kind IN ('moved', 'suspect')"
    # While moves are sought, `sizes` has those that a gone and a new file share.
    GONE_OF_A_SIZE = "kind = 'gone' AND size IN sizes"
    NEW_OF_A_SIZE = "kind = 'new' AND size IN sizes"


class Steps(Scratch):
    """One for each path. `db` is open to those who need tables of their own beside them."""

    def __init__(self) -> None:
        super().__init__("CREATE TABLE steps (path BLOB PRIMARY KEY, act, kind, size, body)")
        self._waiting: list[Step] = []
        self._weight = 0
        self._decoder = msgpack.Decoder(Step)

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

    def where(self, which: Which = Which.ALL) -> Iterator[Step]:
        """In byte order. Steps may be put meanwhile."""
        query = (
            f"SELECT act, kind, body FROM steps WHERE path > ? AND ({which.value}) ORDER BY path"
        )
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

    def size(self, which: Which) -> int:
        self.flush()
        query = f"SELECT total(size) FROM steps WHERE size > 0 AND ({which.value})"
        return int(self.db.execute(query).fetchone()[0])

    def any(self, which: Which) -> bool:
        self.flush()
        query = f"SELECT 1 FROM steps WHERE {which.value} LIMIT 1"
        return self.db.execute(query).fetchone() is not None

    def _step(self, act: Act, kind: ChangeKind | None, body: bytes) -> Step:
        """The columns prevail, so that they can be changed alone."""
        step = self._decoder.decode(body)
        step.act, step.kind = act, kind
        return step
