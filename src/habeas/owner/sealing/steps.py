"""The steps of a plan, kept in a temporary database so that memory stays flat."""

from collections.abc import Iterator
from contextlib import closing
from enum import Enum
from itertools import islice
from typing import Literal

from msgspec import Struct, msgpack
from msgspec.structs import replace

from habeas.entries import Entry, folders_above
from habeas.owner.results import ChangeKind
from habeas.owner.scratch import Scratch
from habeas.receipts.absences import Absence
from habeas.receipts.formers import Why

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


class Step(Struct, array_like=True, gc=False):
    entry: Entry  # as found; if it is gone, as sealed
    act: Act
    kind: ChangeKind | None = None  # None for what is not reported: folders, and new attributes
    origin: bytes | None = None  # the sealed path that a file moved from
    accepted: bool = False
    displaces: bool = False  # it takes the name of a sealed thing of another kind
    vetted: bool = False  # a manifest is to vouch for it
    tags: bytes | None = None  # if the plan has read it already
    rival: bytes = b""  # the sealed thing of another kind for whose sake it is held
    may_be_move: bool = False  # though it is held
    # Of the version that was sealed under this path:
    old_size: int = -1  # if that is a file
    why: Why = Why.EDITED  # it goes
    moved_to: bytes = b""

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
    DISPLACING = "act = 'take' AND displaces"
    SENT = "act = 'take' AND kind NOT NULL"
    NO_EDITS = f"act = 'take' AND why != {Why.EDITED.value}"
    EDITS = "act = 'take' AND kind = 'changed' AND size >= 0"
    TOUCHED_FILES = "act = 'restamp' AND size >= 0"
    TOUCHED_FOLDERS = "act = 'restamp' AND substr(path, -1) = x'2f'"
    PRUNED = "act = 'prune'"
    OLD_NAMES = "act = 'prune' AND moved_to != x''"
    VANISHED = f"act = 'prune' AND moved_to = x'' AND why = {Why.VANISHED.value}"
    STAYING = "act = 'stay'"
    STAYING_FILES = "act = 'stay' AND size >= 0"
    # The two sides of a move. While those are sought, `sizes` has the ones that both have.
    LEAVING = "old_size >= 0 AND (kind = 'gone' OR is_loose)"
    ARRIVING = "size >= 0 AND is_loose"
    LEAVING_OF_A_SIZE = f"{LEAVING} AND old_size IN sizes"
    READ_OF_A_SIZE = f"{ARRIVING} AND size IN sizes AND tags NOT NULL"
    UNREAD_OF_A_SIZE = f"{ARRIVING} AND size IN sizes AND tags IS NULL"
    HUGE_MOVES = "kind = 'moved' AND tags IS NULL"


_COLUMNS = "act, kind, origin, tags, why, moved_to, body"
_WHYS = {why.value: why for why in Why}


class Steps(Scratch):
    """One for each path. `db` is open to those who need tables of their own beside them."""

    def __init__(self) -> None:
        super().__init__(
            "CREATE TABLE steps (path BLOB PRIMARY KEY, size, old_size, is_loose, displaces, "
            f"{_COLUMNS}) WITHOUT ROWID;"
            "CREATE TABLE absences (path BLOB PRIMARY KEY, state)"
        )
        self._waiting: list[Step] = []
        self._weight = 0
        self._decoder = msgpack.Decoder(Step)

    def put(self, step: Step) -> None:
        self._waiting.append(step)
        self._weight += len(step.tags or b"") + len(step.entry.tags)
        if len(self._waiting) == _AT_ONCE or self._weight > 2**22:
            self.flush()

    def flush(self) -> None:
        if not self._waiting:
            return
        steps, self._waiting, self._weight = self._waiting, [], 0
        rows = [
            (
                s.entry.path,
                s.entry.size if s.entry.is_file else -1,
                s.old_size,
                s.act == "take" or s.may_be_move,
                s.displaces,
                s.act,
                s.kind,
                s.origin,
                s.tags,
                s.why.value,
                s.moved_to,
                msgpack.encode(replace(s, tags=None) if s.tags else s),
            )
            for s in steps
        ]
        self.db.executemany(f"INSERT OR REPLACE INTO steps VALUES ({', '.join('?' * 12)})", rows)

    def find(self, path: bytes) -> Step | None:
        self.flush()
        row = self.db.execute(f"SELECT {_COLUMNS} FROM steps WHERE path = ?", (path,)).fetchone()
        return self._step(*row) if row else None

    def where(self, which: Which = Which.ALL) -> Iterator[Step]:
        """In byte order. Steps may be put meanwhile."""
        query = f"SELECT {_COLUMNS} FROM steps WHERE path > ? AND ({which.value}) ORDER BY path"
        last = b""
        while True:
            self.flush()
            steps, weight = [], 0
            with closing(self.db.execute(query, (last,))) as rows:
                for row in islice(rows, _AT_ONCE):
                    steps.append(step := self._step(*row))
                    weight += len(step.tags or step.entry.tags)
                    if weight > 2**22:
                        break
            if not steps:
                return
            last = steps[-1].entry.path
            yield from steps

    def note(self, path: bytes, state: Absence | None) -> None:
        """That a path has left the source, or has come back."""
        self.db.execute(
            "INSERT OR REPLACE INTO absences VALUES (?, ?)", (path, state and state.value)
        )

    def noted(self) -> Iterator[tuple[bytes, Absence | None]]:
        """But for what came back as something else."""
        self.flush()
        query = (
            "SELECT path, state FROM absences LEFT JOIN steps USING (path) "
            "WHERE act IS NULL OR act IN ('restamp', 'check') ORDER BY path"
        )
        return ((path, state and Absence(state)) for path, state in self.db.execute(query))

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

    def _step(
        self,
        act: Act,
        kind: ChangeKind | None,
        origin: bytes | None,
        tags: bytes | None,
        why: int,
        moved_to: bytes,
        body: bytes,
    ) -> Step:
        """The columns prevail, so that they can be changed alone."""
        step = self._decoder.decode(body)
        step.act, step.kind, step.origin, step.tags = act, kind, origin, tags
        step.why, step.moved_to = _WHYS[why], moved_to
        return step
