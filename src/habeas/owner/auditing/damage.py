"""Findings by file and host, and what they mean for getting a spread back."""

import os
import threading
from collections.abc import Collection, Iterator
from itertools import groupby
from typing import NamedTuple

from msgspec import msgpack

from habeas.entries import Entry
from habeas.owner.results import Finding, Kind, Range, Wanted
from habeas.owner.scratch import Scratch
from habeas.receipts.receipt import Receipt
from habeas.schemes.proofs import blocks_in

HARMFUL: Collection[Kind] = ("damaged", "missing", "resized", "unreadable", "unproven")


class Harm(NamedTuple):
    nth: int  # among the locations that were audited
    kind: Kind
    ranges: list[Range]  # none if the whole file is meant


class Damage(Scratch):
    """Kept in a temporary database, as a lost host means a finding for every file."""

    def __init__(self) -> None:
        super().__init__("CREATE TABLE found (path BLOB, nth INTEGER, harms INTEGER, body BLOB)")
        self._lock = threading.Lock()
        self.harmed: set[int] = set()  # as in `Harm.nth`

    def add(self, nth: int, finding: Finding) -> None:
        harms = finding.kind in HARMFUL and finding.path is not None
        location = os.fsencode(finding.location)
        body = msgpack.encode(
            (finding.kind, location, finding.ranges, finding.detail, finding.behind)
        )
        with self._lock:
            self.db.execute(
                "INSERT INTO found VALUES (?, ?, ?, ?)", (finding.path, nth, harms, body)
            )
            if harms:
                self.harmed.add(nth)

    def findings(self) -> Iterator[Finding]:
        for path, body in self.db.execute("SELECT path, body FROM found"):
            kind, location, ranges, detail, behind = msgpack.decode(body)
            yield Finding(
                kind, os.fsdecode(location), path, tuple(map(tuple, ranges)), detail, behind
            )

    def extras(self, nth: int) -> Iterator[bytes]:
        query = "SELECT path, body FROM found WHERE NOT harms AND nth = ? AND path NOT NULL"
        return (
            path
            for path, body in self.db.execute(query, (nth,))
            if msgpack.decode(body)[0] == "extra"
        )

    def by_entry(
        self, receipt: Receipt, nth: int | None = None
    ) -> Iterator[tuple[Entry, list[Harm]]]:
        query = "SELECT * FROM found WHERE harms AND nth = coalesce(?, nth) ORDER BY path"
        for path, rows in groupby(self.db.execute(query, (nth,)), key=lambda row: row[0]):
            if entry := receipt.pages.find(path) or receipt.pages.find(path + b"/"):
                bodies = [(at, msgpack.decode(body)) for _, at, _, body in rows]
                yield entry, [Harm(at, body[0], list(map(tuple, body[2]))) for at, body in bodies]


def hosts_to_spare(
    receipt: Receipt,
    damage: Damage,
    numbers: list[int],
    unknown: set[int],
    wanted: Wanted,
) -> int:
    """How many more hosts may be lost, whichever they are; negative if data is lost already.

    `numbers` gives the piece at each audited location. Hosts in `unknown` count as lost.
    """
    layout, block_size = receipt.head.layout, receipt.head.block_size

    def most_bad(entry: Entry, harms: list[Harm]) -> int:
        """In any one stripe. A block past the end of its piece cannot be bad."""
        sizes = [layout.piece_size(entry.size, piece) for piece in range(layout.hosts)]
        bad = {piece: [(0, sizes[piece])] for piece in unknown}
        for harm in harms:
            if (piece := numbers[harm.nth]) not in unknown:
                bad.setdefault(piece, []).extend(harm.ranges or [(0, sizes[piece])])
        edges = sorted(
            edge
            for ranges in bad.values()
            for start, end in ranges
            for edge in ((start // block_size, 1), (blocks_in(end, block_size), -1))
        )
        depth = most = 0
        for _, step in edges:
            depth += step
            most = max(most, depth)
        return most

    worst = max((most_bad(*harmed) for harmed in damage.by_entry(receipt)), default=0)
    if unknown:
        for entry in receipt.pages.entries():
            if worst >= len(unknown):
                break
            if wanted is None or wanted(entry.path):
                worst = max(worst, most_bad(entry, []))
    return layout.parity - worst
