"""Which cells a receipt has, and where a recovery file has them.

A cell goes by a digest of its tags, not by its name. So a file that moves stays protected, an edit
outdates only the cells that it touches, and equal cells are protected once.
"""

import hashlib
from collections.abc import Iterable, Iterator
from itertools import tee
from operator import attrgetter

from msgspec import Struct

from habeas.entries import Entry
from habeas.field import ELEMENT
from habeas.owner.expected import Expected
from habeas.owner.scratch import Scratch
from habeas.receipts.receipt import CHUNK_TAGS, Receipt
from habeas.receipts.recovery_file import KEY_SIZE, Placed, RecoveryFile
from habeas.schemes.proofs import blocks_in
from habeas.schemes.recovery import Shape, laid_out

_FIRST_HOME = "(SELECT min(rowid) FROM homes WHERE key = placed.key)"


placed_of = attrgetter("key", "row", "at", "length")  # a cell as its stripe's table has it


class Cell(Struct, gc=False):
    """A cell in its stripe. Without a path it is a hole: the receipt no longer has those bytes."""

    key: bytes
    row: int
    at: int
    length: int
    is_new: bool  # the stripe's sums do not have it yet
    path: bytes = b""
    piece: int = 0  # whose piece it is in
    size: int = 0  # of the whole file
    offset: int = 0  # in the piece
    tags: bytes = b""

    def __repr__(self) -> str:
        return f"Cell({self.path!r}, {self.offset})"  # tags are secret


class Atlas(Scratch):
    """In a temporary database, so that memory stays flat. For one thread at a time."""

    def __init__(
        self, receipt: Receipt, shape: Shape, recovery: RecoveryFile | None = None
    ) -> None:
        self.receipt, self.shape = receipt, shape
        self.without_table: set[int] = set()  # stripes
        self._keyed = hashlib.blake2b(key=receipt.head.secret, digest_size=KEY_SIZE, person=b"cell")
        self._expected = [Expected(receipt, piece) for piece in range(receipt.head.layout.data)]
        if shape.width % receipt.head.block_size:
            raise receipt.vault.damaged()
        super().__init__(
            "PRAGMA cache_size = -32000;"
            "CREATE TABLE homes (key, length, path, piece, size, offset, tags);"
            "CREATE TABLE placed (stripe, row, at, length, key, is_new);"
        )
        self.db.executemany("INSERT INTO homes VALUES (?, ?, ?, ?, ?, ?, ?)", self._homes())
        if recovery:
            for stripe in range(shape.stripes):
                if (table := recovery.table(stripe)) is None:
                    self.without_table.add(stripe)
                rows = ((stripe, row, at, length, key) for key, row, at, length in table or ())
                self.db.executemany("INSERT INTO placed VALUES (?, ?, ?, ?, ?, 0)", rows)
        self.db.executescript(
            "CREATE INDEX homes_by_key ON homes (key);"
            "CREATE INDEX placed_by_key ON placed (key);"
            "CREATE INDEX placed_by_stripe ON placed (stripe);"
        )

    def cells_of(
        self, entry: Entry, piece: int, start: int = 0, end: int | None = None
    ) -> Iterator[tuple[bytes, int, int, bytes]]:
        """Key, offset, length and tags of those in this range of a piece, but for zeros."""
        expected, width = self._expected[piece], self.shape.width
        size = expected.size(entry)
        block_size = expected.block_size
        end = size if end is None else min(end, size)
        blocks = width // block_size
        stride = max(CHUNK_TAGS // blocks, 1) * width
        for base in range(start - start % width, end, stride):
            stop = min(base + stride, blocks_in(end, width) * width, size)
            held = expected.tags(entry, base // block_size, blocks_in(stop - base, block_size))
            for index, offset in enumerate(range(base, stop, width)):
                tags = held[index * blocks * ELEMENT : (index + 1) * blocks * ELEMENT]
                if any(tags):
                    length = min(size - offset, width)
                    digest = self._keyed.copy()
                    digest.update(b"%d %s" % (length, tags))
                    yield digest.digest(), offset, length, tags

    def stripe(self, number: int) -> list[Cell]:
        rows = self.db.execute(
            "SELECT placed.key, row, at, placed.length, is_new, path, piece, size, offset, tags "
            f"FROM placed LEFT JOIN homes ON homes.rowid = {_FIRST_HOME} "
            "AND homes.length = placed.length WHERE stripe = ? ORDER BY placed.rowid",
            (number,),
        )
        return [Cell(*row) if row[5] else Cell(*row[:5]) for row in rows]

    def stripe_of(self, key: bytes) -> int | None:
        row = self.db.execute("SELECT stripe FROM placed WHERE key = ?", (key,)).fetchone()
        return int(row[0]) if row else None

    def home_of(self, key: bytes) -> tuple[bytes, int, int] | None:
        """The path, host and offset of the first cell with these bytes."""
        query = "SELECT path, piece, offset FROM homes WHERE key = ? ORDER BY rowid LIMIT 1"
        row = self.db.execute(query, (key,)).fetchone()
        return (row[0], row[1], row[2]) if row else None

    def holes(self) -> Iterator[tuple[int, Placed]]:
        """Each with its stripe, in their order."""
        query = (
            "SELECT stripe, key, row, at, length FROM placed "
            f"WHERE {_FIRST_HOME} IS NULL ORDER BY stripe"
        )
        return ((row[0], Placed(*row[1:])) for row in self.db.execute(query))

    def in_order(self) -> Iterable[tuple[int, int | None, int | None]]:
        """The length, stripe and row of each cell of the receipt."""
        return self.db.execute(
            "SELECT homes.length, stripe, row FROM homes LEFT JOIN placed USING (key) "
            "ORDER BY homes.rowid"
        )

    def by_path(self) -> Iterable[tuple[bytes, int, int | None]]:
        """The path, length and stripe of each cell of the receipt."""
        return self.db.execute(
            "SELECT path, homes.length, stripe FROM homes LEFT JOIN placed USING (key)"
        )

    def place_new(self) -> int:
        """Gives the cells that have no stripe one, from the lightest on. Returns their bytes."""
        db = self.db
        loads = dict.fromkeys(range(self.shape.stripes), 0)
        next_rows = [0] * self.shape.stripes
        query = "SELECT stripe, sum(length), max(row) + 1 FROM placed GROUP BY stripe"
        for stripe, load, next_row in db.execute(query):
            loads[stripe], next_rows[stripe] = load, next_row
        db.execute(
            "CREATE TABLE fresh AS SELECT key, length FROM homes AS placed "
            f"WHERE rowid = {_FIRST_HOME} AND key NOT IN (SELECT key FROM main.placed) "
            "ORDER BY rowid"
        )
        cells, again = tee(db.execute("SELECT length, key FROM fresh ORDER BY rowid"))
        lightest = min(loads, key=loads.__getitem__)
        places = laid_out(self.shape, (length for length, _ in again), next_rows, lightest)
        rows = (place + cell for place, cell in zip(places, cells, strict=True))
        db.executemany("INSERT INTO placed VALUES (?, ?, ?, ?, ?, 1)", rows)
        return int(db.execute("SELECT total(length) FROM fresh").fetchone()[0])

    def settle(self, stripe: int, cells: list[Cell]) -> None:
        """The stripe has been written with just these."""
        self.db.execute("DELETE FROM placed WHERE stripe = ?", (stripe,))
        rows = ((stripe, cell.row, cell.at, cell.length, cell.key) for cell in cells)
        self.db.executemany("INSERT INTO placed VALUES (?, ?, ?, ?, ?, 0)", rows)

    def plan(self) -> tuple[bytes, list[int]]:
        """A digest of all that is placed, and the number of cells in each stripe."""
        digest = hashlib.sha256()
        counts = [0] * self.shape.stripes
        query = "SELECT stripe, count(*), group_concat(hex(key) || row || '.' || at) FROM placed"
        for stripe, count, cells in self.db.execute(query + " GROUP BY stripe"):
            digest.update(f"{stripe} {cells}\n".encode())
            counts[stripe] = count
        return digest.digest()[:8], counts

    def _homes(self) -> Iterator[tuple[bytes, int, bytes, int, int, int, bytes]]:
        for entry in self.receipt.pages.entries():
            if entry.size:
                for piece in range(len(self._expected)):
                    for key, offset, length, tags in self.cells_of(entry, piece):
                        yield key, length, entry.path, piece, entry.size, offset, tags
