"""Findings with the worst first, a whole folder as one, and what was only moved as a move."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, takewhile

from msgspec import msgpack

from habeas.entries import folders_above, folders_apart, with_implied
from habeas.owner.results import Finding
from habeas.owner.scratch import Scratch
from habeas.receipts.coverage import END
from habeas.receipts.pages import Pages

# From the worst on. One damaged file says more than a thousand that were moved.
ORDER = (
    "wrong-answer",
    "damaged",
    "resized",
    "unreadable",
    "unreachable",
    "missing",
    "moved",
    "unproven",
    "behind",
    "transient",
    "extra",
)
_MOST_GUESSES = 1000  # at where missing files have gone, for one location
_MOSTLY = 0.8
_WORTH_NAMING = 20  # so many damaged files keep their own lines, which say what is wrong


@dataclass(frozen=True, slots=True)
class Group:
    """`files` findings of one kind, of which `first` is one.

    With more than one, `path` is their folder: it ends in a slash, or is empty for the location.
    Beside a finding's kinds, `kind` may be "behind", or "moved": what is missing at `path` is
    extra at `to`. That goes by the names alone.
    """

    kind: str
    location: str
    path: bytes | None
    files: int
    first: Finding
    to: bytes = b""


class Sorter(Scratch):
    """Keeps the findings in a temporary database, as there may be millions."""

    def __init__(self) -> None:
        super().__init__("CREATE TABLE found (nth, kind, path, name, body)")
        self._locations: dict[str, int] = {}

    def add(self, findings: Iterable[Finding]) -> None:
        self.db.executemany("INSERT INTO found VALUES (?, ?, ?, ?, ?)", map(self._row, findings))

    def groups(self, pages: Pages | None) -> Iterator[Group]:
        """Without what is sealed, no folder is known to be whole."""
        self.db.execute("CREATE INDEX IF NOT EXISTS by_path ON found (nth, kind, path)")
        self.db.execute(
            "CREATE INDEX IF NOT EXISTS by_name ON found (nth, name) WHERE kind = 'extra'"
        )
        moves = [move for location in self._locations for move in self._take_moves(location)]
        for kind in ORDER:
            if kind == "moved":
                yield from moves
            for location in self._locations:
                yield from self._of_kind(location, kind, pages)

    def findings(self, location: str, kind: str, start: bytes = b"") -> Iterator[Finding]:
        query = (
            "SELECT path, body FROM found WHERE nth = ? AND kind = ? AND path >= ? ORDER BY path"
        )
        for path, body in self.db.execute(query, (self._locations[location], kind, start)):
            own, ranges, detail, behind = msgpack.decode(body)
            yield Finding(own, location, path or None, tuple(map(tuple, ranges)), detail, behind)

    def _row(self, finding: Finding) -> tuple[int, str, bytes, bytes, bytes]:
        nth = self._locations.setdefault(finding.location, len(self._locations))
        path = finding.path or b""
        body = msgpack.encode((finding.kind, finding.ranges, finding.detail, finding.behind))
        return (
            nth,
            "behind" if finding.behind else finding.kind,
            path,
            path.rpartition(b"/")[2],
            body,
        )

    def _of_kind(self, location: str, kind: str, pages: Pages | None) -> Iterator[Group]:
        covered: bytes | None = None
        partial: list[bytes] = []  # the folders above the last path that are not whole
        for finding in self.findings(location, kind):
            path = finding.path
            if path and covered is not None and path.startswith(covered):
                continue
            folders = [b"", *folders_above(path)] if path and pages else []
            for folder in folders:
                if (
                    pages
                    and folder not in partial
                    and (files := self._if_whole(location, kind, folder, pages))
                ):
                    covered = folder
                    yield Group(kind, location, folder, files, finding)
                    break
            else:
                partial = folders
                yield Group(kind, location, path, 1, finding)

    def _if_whole(self, location: str, kind: str, folder: bytes, pages: Pages) -> int:
        """How many findings there are in the folder, if they are all that is in it and not one."""
        files = self._count(location, kind, folder)
        if kind in ("damaged", "resized") and files <= _WORTH_NAMING:
            return 0
        if kind == "extra":
            return files if files > 1 and folder and not pages.find(folder) else 0
        inside = takewhile(lambda entry: entry.path.startswith(folder), pages.entries(folder))
        sealed = (entry for entry, implied in with_implied(inside) if not implied)
        return files if files > 1 and sum(1 for _ in islice(sealed, files + 1)) == files else 0

    def _count(self, location: str, kind: str, path: bytes) -> int:
        query = "SELECT count(*) FROM found WHERE nth = ? AND kind = ? AND path >= ? AND path < ?"
        return int(
            self.db.execute(query, (self._locations[location], kind, *_range(path))).fetchone()[0]
        )

    def _take_moves(self, location: str) -> Iterator[Group]:
        """A missing file and an extra one of its name suggest where a folder went."""
        nth = self._locations[location]
        start = b"\0"
        tried = set[tuple[bytes, bytes]]()
        if not self._count(location, "extra", b""):
            return
        for _ in range(_MOST_GUESSES):
            if (
                not (missing := next(self.findings(location, "missing", start), None))
                or not missing.path
            ):
                return
            path, start = missing.path, missing.path + b"\0"
            query = "SELECT path FROM found WHERE nth = ? AND name = ? AND kind = 'extra' LIMIT 16"
            extras = [row[0] for row in self.db.execute(query, (nth, path.rpartition(b"/")[2]))]
            guesses = sorted(
                (folders_apart(path, extra) for extra in extras), key=lambda g: len(g[0])
            )
            for old, new in [
                *(g for g in guesses if g not in tried),
                *((path, e) for e in extras if len(extras) == 1),
            ]:
                tried.add((old, new))
                if files := self._take_if_moved(location, old, new):
                    yield Group("moved", location, old, files, missing, new)
                    break

    def _take_if_moved(self, location: str, old: bytes, new: bytes) -> int:
        nth, db = self._locations[location], self.db
        pairs = (
            "FROM found AS a JOIN found AS b ON b.nth = a.nth AND b.kind = 'extra' "
            "AND b.path = CAST(? || substr(a.path, ?) AS BLOB) "
            "WHERE a.nth = ? AND a.kind = 'missing' AND a.path >= ? AND a.path < ?"
        )
        values = (new, len(old) + 1, nth, *_range(old))
        files: int = db.execute(f"SELECT count(*) {pairs}", values).fetchone()[0]
        if files < _MOSTLY * self._count(location, "missing", old):
            return 0
        rows = f"SELECT a.rowid {pairs} UNION ALL SELECT b.rowid {pairs}"
        db.execute(f"DELETE FROM found WHERE rowid IN ({rows})", values * 2)
        return files


def _range(path: bytes) -> tuple[bytes, bytes]:
    """Of all that is in a folder, or of one file."""
    if path[-1:] not in (b"/", b""):
        return path, path + b"\0"
    return (path, path[:-1] + b"0") if path else (b"\0", END[0])
