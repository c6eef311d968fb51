"""Removing from a host what was pruned. Only what it proves to be as we left it goes."""

from collections.abc import Iterator
from enum import Enum, auto
from itertools import islice
from typing import NamedTuple

from habeas.entries import Entry, after, folders_above
from habeas.owner.copies import Claim, Copy
from habeas.owner.holdings import Holdings
from habeas.owner.results import Finding
from habeas.owner.unicode_forms import Aliases
from habeas.owner.writing.writer import Writer, private_folder
from habeas.receipts.history import Pruned
from habeas.receipts.pages import PAGE_ENTRIES
from habeas.storage.failures import ABSENT


class Cleared(NamedTuple):
    deleted: int  # files and links, apart from the old names of those that moved
    kept: list[bytes]  # that were to go, and are not as we left them or could not be removed


class Left(NamedTuple):
    """Of a pruned file or link at a host."""

    is_sealed_again: bool
    has_moved: bool  # the host has its bytes under the new name
    is_ours: bool


class Action(Enum):
    STAY = auto()
    DROP_OLD_NAME = auto()
    DELETE = auto()


def decide(left: Left, *, delete: bool) -> Action:
    if left.is_sealed_again:
        return Action.STAY
    if left.has_moved:
        return Action.DROP_OLD_NAME
    return Action.DELETE if delete and left.is_ours else Action.STAY


def due(copy: Copy, delete: bool, last: bytes = b"") -> Iterator[tuple[Entry, Action]]:
    holdings = copy.ledger.holdings()
    for row in holdings.all_pruned(after(last)):
        if (
            not row.entry.is_folder
            and (action := _action(copy, holdings, row, delete)) is not Action.STAY
        ):
            yield row.entry, action


class Leaving:
    """Tells the extra files that `clear` is about to remove, and that need no report."""

    def __init__(self, hosts: list[Copy], delete: bool) -> None:
        self._delete = delete
        self._hosts = {c.location.given: c for c in hosts if "delete" in c.storage.offers}
        self._holdings: dict[Copy, Holdings] = {}  # read late, as mending changes them

    def __call__(self, finding: Finding) -> bool:
        copy = self._hosts.get(finding.location)
        path = finding.path
        if not (copy and path and finding.kind == "extra"):
            return False
        if copy not in self._holdings:
            self._holdings[copy] = copy.ledger.holdings()
        holdings = self._holdings[copy]
        if row := holdings.pruned(path):
            return _action(copy, holdings, row, self._delete) is not Action.STAY
        return self._delete and holdings.pruned(path + b"/") is not None


def clear(writer: Writer, copy: Copy, delete: bool) -> Cleared:
    """Only for a host that has just passed an audit, so that new names can be relied on."""
    deleted = 0
    kept = []
    emptied = set[bytes]()
    last = b""
    aliases = Aliases(copy.storage, False)
    # Afresh, as each round changes the table.
    while rows := list(islice(due(copy, delete, last), PAGE_ENTRIES)):
        paths = [entry.path for entry, _ in rows]
        last = paths[-1]
        if "delete" not in copy.storage.offers:
            return Cleared(0, paths if delete else [])
        found = dict(zip(paths, copy.storage.describe(paths), strict=True))
        there = {p: e for p, e in found.items() if isinstance(e, Entry) and not aliases.is_alias(p)}
        lacking = copy.proves([Claim(entry) for entry, _ in rows if entry.path in there]).lacking
        removed = writer.delete([entry for path, entry in there.items() if path not in lacking])
        gone = removed | {path for path, code in found.items() if code in ABSENT}
        deleted += sum(entry.path in removed and action is Action.DELETE for entry, action in rows)
        kept += [path for path in paths if path not in gone]
        emptied.update(folder for path in gone for folder in folders_above(path))
        copy.ledger.forget_pruned(gone)
    folders = [row.entry.path for row in copy.ledger.holdings().all_pruned() if row.entry.is_folder]
    folders = [p for p in folders if (delete or p in emptied) and not copy.receipt.pages.find(p)]
    if removed := writer.delete(list(map(private_folder, reversed(folders)))):
        copy.ledger.forget_pruned(removed)
    return Cleared(deleted, kept)


def _action(copy: Copy, holdings: Holdings, row: Pruned, delete: bool) -> Action:
    pages = copy.receipt.pages
    new = pages.find(row.moved_to) if row.moved_to and holdings.has(row.moved_to) else None
    left = Left(
        is_sealed_again=pages.find(row.entry.path) is not None,
        has_moved=bool(new and pages.have_same_bytes(new, row.entry)),
        is_ours=row.is_ours,
    )
    return decide(left, delete=delete)
