"""What the sealed tree was like before each command. It has names and digests, and no tags."""

import heapq
import os
from collections.abc import Iterator, Mapping
from itertools import groupby, repeat

from msgspec import Struct
from msgspec.structs import replace

from habeas.entries import Entry
from habeas.receipts.keeping import KEEPING, SHELVES, Keeping
from habeas.receipts.pages import PageRef, Pages
from habeas.receipts.slots import Role, Slot
from habeas.receipts.vault import Vault

_LEAST_ROWS = 10_000  # that are remembered, even of times from which nothing is kept
_MOST_TURNS = 1000  # likewise


class Turn(Struct):
    """A command that changed entries."""

    time: int  # when it began
    number: int
    # The entries as they were, each with its digest for tags. The mode 0 stands for none.
    pages: list[PageRef] = []
    can_undo: bool = False  # it is a put that kept what it replaced
    cancels: bool = False  # it is an undo, or was taken back by one


class _Stored(Struct):
    turns: list[Turn]  # the first has no rows, and says how far back this goes
    state: bytes  # of the entries after the last


_SLOT = Slot(Role.PAST, _Stored)


class Past:
    def __init__(self, vault: Vault, pages: Pages, began: int) -> None:
        self.began = began
        self._vault, self._pages = vault, pages
        self._stored = _SLOT.read(vault) or _Stored([], b"")
        self._own: Turn | None = None
        self._stale: list[Turn] = []
        self.can_undo = self.cancels = False  # for this command's turn
        if self._stored.state != pages.state:  # an older Habeas has changed entries since
            self._stale, self._stored.turns = self._stored.turns, []
        if pages.index and not self._stored.turns:
            written = min(os.stat(vault.path).st_mtime_ns, began - 1)
            self._stored.turns.append(Turn(written, 0))

    @property
    def turns(self) -> list[Turn]:
        return self._stored.turns

    @property
    def next_number(self) -> int:
        """Of this command's turn, whether or not it comes to have one."""
        if self._own:
            return self._own.number
        return self.turns[-1].number + 1 if self.turns else 0

    def note(self, changes: Mapping[bytes, Entry | None]) -> None:
        """Before they are applied."""
        pages = self._pages
        if not self.turns:
            self._begin()
        if self._own is self.turns[0]:
            return
        rows = {}
        for path in sorted(changes):
            old, new = pages.find(path), changes[path]
            if old is None:
                if new:
                    rows[path] = Entry(path, 0)
            elif new is None or not (old.is_folder or _is_same(old, new)):
                rows[path] = replace(old, chunks=(), tags=pages.digest(old) if old.size else b"")
        if rows:
            table = Pages(self._vault, (self._own or self._begin()).pages)
            table.apply({path: row for path, row in rows.items() if not table.find(path)})

    def store(self) -> None:
        """As a part of the commit of the entries."""
        while self._stale:
            Pages(self._vault, self._stale.pop().pages).clear()
        self._stored.state = self._pages.state
        _SLOT.write(self._vault, self._stored)

    def at(self, time: int) -> Turn | None:
        """The last one to begin by then. A clock may have jumped, so they need not be in order."""
        earlier = [turn for turn in self.turns if turn.time <= time]
        return max(earlier, key=lambda turn: (turn.time, turn.number), default=None)

    def rows(self, turn: Turn) -> Pages:
        return Pages(self._vault, turn.pages)

    def tree_after(self, turn: Turn) -> Iterator[tuple[Entry, bool]]:
        """Each entry, and whether it is the one that is sealed now, or else a row."""
        later = [self.rows(other) for other in self.turns if other.number > turn.number]
        streams = [zip(table.entries(), repeat(False)) for table in later]
        streams.append(zip(self._pages.entries(), repeat(True)))
        # The merge is stable, so the earliest change of a path comes first.
        merged = heapq.merge(*streams, key=_path_of)
        for _, versions in groupby(merged, key=_path_of):
            entry, is_sealed = next(versions)
            if entry.mode:
                yield entry, is_sealed

    def _begin(self) -> Turn:
        self._trim()
        can_undo = self.can_undo and bool(self.turns)
        self._own = Turn(self.began, self.next_number, [], can_undo, self.cancels)
        self.turns.append(self._own)
        return self._own

    def _trim(self) -> None:
        """Times from which something is kept are never forgotten."""
        turns = self.turns
        keeping = KEEPING.read(self._vault) or Keeping()
        if keeping.duration is None:
            return
        shelves = (SHELVES.read(self._vault) or {}).values()
        needed = [lot.time for shelf in shelves for lot in shelf.lots.values()]
        oldest = min([*needed, self.began - keeping.duration])
        most = max(_LEAST_ROWS, self._pages.files)
        rows = sum(page.entries for turn in turns for page in turn.pages)
        while (
            len(turns) > 2 and turns[1].time < oldest and (rows > most or len(turns) > _MOST_TURNS)
        ):
            del turns[0]
            rows -= sum(page.entries for page in turns[0].pages)
            self.rows(turns[0]).clear()
            turns[0].can_undo = False


def _is_same(old: Entry, new: Entry) -> bool:
    return old.tags == new.tags and replace(old, stamp=new.stamp) == new


def _path_of(version: tuple[Entry, bool]) -> bytes:
    return version[0].path
