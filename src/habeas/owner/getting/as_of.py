"""The tree as it was sealed at an earlier time."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from msgspec.structs import replace

from habeas.entries import Entry
from habeas.errors import HabeasError, UsageError
from habeas.owner import sites
from habeas.owner.copies import Copy
from habeas.owner.getting.restoring import SealedTree, destination_for, restore
from habeas.owner.getting.tree_writer import GetResult
from habeas.owner.reading.block_reader import BlockReader
from habeas.owner.reading.whereabouts import Whereabouts
from habeas.owner.session import Session
from habeas.owner.sites import Site
from habeas.receipts.past import Turn
from habeas.receipts.receipt import Receipt, tag_count
from habeas.storage.base import Meter, Storage
from habeas.text import show, show_second


def restore_as_of(
    session: Session,
    when: int,
    destination: sites.PathLike,
    hosts: list[Site],
    only: Iterable[str],
    overwrite: bool,
    reader_of: Callable[[list[Copy], Meter], BlockReader],
) -> GetResult:
    receipt = session.receipt
    if receipt.is_public:
        raise UsageError("a public receipt knows one version; --as-of needs the owner's receipt")
    target = destination_for(receipt, destination)
    if any(target.same_as(site.location) for site in sites.all_recorded(receipt)):
        raise UsageError(f"{show(target.given)} is one of the copies; choose another destination")
    turn = _turn_at(receipt, when)
    tree = partial(EarlierTree, session, turn)
    result, _ = restore(session, destination, hosts, only, overwrite, reader_of, tree)
    return dataclasses.replace(result, as_of=turn.time)


def _turn_at(receipt: Receipt, when: int) -> Turn:
    past = receipt.past
    if turn := past.at(when):
        return turn
    if not past.turns:
        raise HabeasError(f"{receipt.vault.name} holds no files; run `habeas put` first")
    # Rounded up, so that it can be pasted.
    first = show_second(min(turn.time for turn in past.turns) + 10**9)
    raise UsageError(
        f"{receipt.vault.name} knows its files only from {first} on; name a later time"
    )


class EarlierTree(SealedTree):
    """The past has only digests. The tags come from whichever file still has those bytes."""

    def __init__(self, session: Session, turn: Turn, reader: BlockReader) -> None:
        super().__init__(session.receipt, reader)
        self._turn, self._whereabouts = turn, session.whereabouts
        self._later = [
            self._receipt.past.rows(t) for t in self._receipt.past.turns if t.number > turn.number
        ]
        self._whereabouts.refresh(with_sealed=bool(self._later))
        reader.is_sealed = self._is_sealed

    def entries(self) -> Iterator[Entry]:
        for entry, is_sealed in self._receipt.past.tree_after(self._turn):
            yield entry if is_sealed else with_tags(entry, self._whereabouts)

    def has(self, path: bytes) -> bool:
        row = next(filter(None, (table.find(path) for table in self._later)), None)
        return bool(row.mode) if row else super().has(path)

    def is_lost(self, entry: Entry) -> bool:
        return is_untagged(entry)

    def why_lost(self, entry: Entry) -> str:
        return "this version is no longer kept" if is_untagged(entry) else super().why_lost(entry)

    def is_there(self, storage: Storage, entry: Entry, there: Entry) -> bool:
        return not is_untagged(entry) and super().is_there(storage, entry, there)

    def _is_sealed(self, entry: Entry) -> bool:
        sealed = self._receipt.pages.find(entry.path)
        return sealed is not None and self._receipt.pages.have_same_bytes(sealed, entry)


def with_tags(row: Entry, whereabouts: Whereabouts) -> Entry:
    """A row of the past as an entry, with no tags if its bytes are known nowhere."""
    same = whereabouts.version(row.tags) if row.size else None
    return replace(row, chunks=same.chunks, tags=same.tags) if same else replace(row, tags=b"")


def is_untagged(entry: Entry) -> bool:
    return entry.size > 0 and not tag_count(entry)
