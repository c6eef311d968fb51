"""Rebuilding blocks that no copy has, from recovery data and the rest of their stripes."""

import copy
import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing

from msgspec import msgpack
from msgspec.structs import replace

from habeas.entries import Entry
from habeas.errors import HabeasError
from habeas.owner import sites
from habeas.owner.copies import Copy
from habeas.owner.protecting.atlas import Atlas, Cell
from habeas.owner.protecting.gathering import Gatherer, added
from habeas.owner.reading.block_reader import Fetch
from habeas.owner.scratch import Scratch
from habeas.owner.session import Session
from habeas.receipts.kinds import check_kind
from habeas.receipts.pages import Pages
from habeas.receipts.recovery_file import RecoveryFile, label_of
from habeas.receipts.recovery_note import RECOVERY_NOTE
from habeas.schemes import recovery
from habeas.text import show

_TRIES = 3  # each may find more damage in a stripe


def recovery_for(session: Session, given: sites.PathLike | None) -> "RecoveryReader | None":
    """With the given file, or else the recorded one, which need not be there until it is needed."""
    note = RECOVERY_NOTE.read(session.receipt.vault)
    path = given or (note and os.fsdecode(note.path))
    if not path:
        return None
    reader = session.enter_context(closing(RecoveryReader(session, path)))
    if given:
        check_kind(given, "recovery file")
        reader.open()
    return reader


class _WithFormers(Pages, Scratch):
    """The sums may have been made with versions that hosts now keep under other names."""

    def __init__(self, session: Session) -> None:
        Pages.__init__(self, session.receipt.vault, session.receipt.pages.index)
        Scratch.__init__(self, "CREATE TABLE formers (path BLOB PRIMARY KEY, body)")
        rows = ((entry.path, msgpack.encode(entry)) for entry in session.whereabouts.files())
        self.db.executemany("INSERT OR IGNORE INTO formers VALUES (?, ?)", rows)

    def entries(self, start: bytes = b"") -> Iterator[Entry]:
        yield from super().entries(start)
        for (body,) in self.db.execute("SELECT body FROM formers"):
            yield msgpack.decode(body, type=Entry)

    def find(self, path: bytes) -> Entry | None:
        row = self.db.execute("SELECT body FROM formers WHERE path = ?", (path,)).fetchone()
        return msgpack.decode(row[0], type=Entry) if row else super().find(path)


class RecoveryReader:
    """A block reader's last resort. What it has rebuilt waits in a temporary database."""

    def __init__(self, session: Session, path: sites.PathLike) -> None:
        self._session, self._receipt, self._path = session, session.receipt, path
        self._stack = ExitStack()
        self._lock = threading.Lock()
        self._file: RecoveryFile | None = None
        self._atlas: Atlas | None = None
        self._warnings: dict[str, None] = {}
        self._is_unusable = False
        # A row without data is beyond help.
        self._db = self._stack.enter_context(
            Scratch("CREATE TABLE lost (key PRIMARY KEY, data)")
        ).db

    def close(self) -> None:
        self._stack.close()

    def open(self) -> RecoveryFile:
        if self._file is None:
            file = RecoveryFile(self._path, label_of(self._receipt.head.secret))
            self._file = self._stack.enter_context(file)
        return self._file

    @property
    def size(self) -> int:
        return os.path.getsize(self._path) if os.path.isfile(self._path) else 0

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._warnings)

    def fill(self, wanted: Sequence[tuple[Fetch, int, list[int]]], copies: Sequence[Copy]) -> None:
        with self._lock:
            if not (wanted and (atlas := self._ready())):
                return
            block_size, asked = self._receipt.head.block_size, []
            for fetch, piece, blocks in wanted:
                starts = {
                    (fetch.offset + block * block_size) // atlas.shape.width for block in blocks
                }
                for start in (number * atlas.shape.width for number in sorted(starts)):
                    for key, offset, length, tags in atlas.cells_of(
                        fetch.run.entry, piece, start, start + 1
                    ):
                        entry = fetch.run.entry
                        cell = Cell(
                            key, 0, 0, length, False, entry.path, piece, entry.size, offset, tags
                        )
                        asked.append((fetch, cell))
            self._rebuild(atlas, [cell for _, cell in asked], copies)
            for fetch, cell in asked:
                if data := self._known(cell.key):
                    skip = max(fetch.offset - cell.offset, 0)
                    fetch.offer((cell.offset + skip - fetch.offset) // block_size, data[skip:])

    def _ready(self) -> Atlas | None:
        if self._atlas is None and not self._is_unusable:
            try:
                file = self.open()
            except HabeasError as error:
                self._warnings[str(error)], self._is_unusable = None, True
                return None
            with_formers = copy.copy(self._receipt)
            with_formers.pages = self._stack.enter_context(_WithFormers(self._session))
            self._atlas = self._stack.enter_context(Atlas(with_formers, file.shape, file))
        return self._atlas

    def _rebuild(self, atlas: Atlas, cells: list[Cell], copies: Sequence[Copy]) -> None:
        gatherer = Gatherer(
            atlas.receipt, copies, atlas.shape.width, None, self._session.whereabouts
        )
        by_stripe: dict[int | None, set[bytes]] = {}
        for cell in cells:
            if self._was_tried(cell.key):
                continue
            # An earlier version may have no home.
            path, piece, offset = atlas.home_of(cell.key) or (cell.path, cell.piece, cell.offset)
            if (path, piece, offset) != (cell.path, cell.piece, cell.offset):  # a twin may be sound
                (data,) = gatherer.read([replace(cell, path=path, piece=piece, offset=offset)])
                if data:
                    self._keep(cell.key, data)
                    continue
            by_stripe.setdefault(atlas.stripe_of(cell.key), set()).add(cell.key)
        if by_stripe.pop(None, None):
            self._warn("does not cover some of what is lost")
        for stripe, keys in by_stripe.items():
            assert stripe is not None
            self._mend_stripe(gatherer, stripe, atlas.stripe(stripe), keys)
        for host in gatherer.downloaded:
            text = f"{show(host.location.given)} cannot compute sums, so stripes were downloaded"
            self._warnings[text] = None

    def _mend_stripe(
        self, gatherer: Gatherer, number: int, cells: list[Cell], keys: set[bytes]
    ) -> None:
        """All that turns out to be lost in it is rebuilt, as that will be asked for next."""
        kept = self.open().sums(number)
        lost = [cell for cell in cells if not cell.path or cell.key in keys]
        for _ in range(_TRIES):
            if not (count := _sums_needed(lost, len(kept))):
                break
            gone = {cell.key for cell in lost}
            rest = [cell for cell in cells if cell.key not in gone]
            sums, missing = gatherer.gather(rest, sorted(kept)[:count])
            lost += missing
            if _sums_needed(lost, len(kept)) <= count:
                for cell, data in zip(lost, recovery.solve(lost, added(sums, kept)), strict=True):
                    if cell.path:
                        self._keep(cell.key, data)
                break
        for cell in lost:
            if cell.path and not self._known(cell.key):
                self._keep(cell.key, None)
                self._warn(_why(lost, len(kept), self.open().shape.sums))

    def _was_tried(self, key: bytes) -> bool:
        return self._db.execute("SELECT 1 FROM lost WHERE key = ?", (key,)).fetchone() is not None

    def _known(self, key: bytes) -> bytes | None:
        row = self._db.execute("SELECT data FROM lost WHERE key = ?", (key,)).fetchone()
        return row[0] if row else None

    def _keep(self, key: bytes, data: bytes | None) -> None:
        self._db.execute(
            f"INSERT OR {'REPLACE' if data else 'IGNORE'} INTO lost VALUES (?, ?)", (key, data)
        )

    def _warn(self, text: str) -> None:
        self._warnings[f"the recovery file {show(self._path)} {text}"] = None


def _sums_needed(lost: list[Cell], available: int) -> int:
    """For all that can be had back."""
    pairs = zip(lost, recovery.needs(lost), strict=True)
    return max((need for cell, need in pairs if cell.path and need <= available), default=0)


def _why(lost: list[Cell], sums: int, usual: int) -> str:
    if sums < usual:
        return "is damaged itself, and what is left of it cannot bear this loss"
    if any(not cell.path for cell in lost):
        return "cannot bear this loss, as files have changed or gone since `habeas protect`"
    return "cannot bear so large a loss"
