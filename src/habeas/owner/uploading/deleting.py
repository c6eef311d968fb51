"""Removing from a host what was pruned. Only what it proves to be as we left it goes."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from habeas.entries import Entry, after, folders_above, parent_of
from habeas.owner.copies import Copy
from habeas.owner.expected import Expected
from habeas.owner.ledger import Holdings, Ledger, as_left
from habeas.owner.results import Finding
from habeas.owner.writing import misfits, versions
from habeas.receipts.pages import PAGE_ENTRIES, Pages
from habeas.receipts.receipt import Receipt
from habeas.storage.failures import ABSENT
from habeas.transport.connect import Reach


class Cleared(NamedTuple):
    deleted: int  # files and links, apart from the old names of those that moved
    kept: list[bytes]  # that were to go, and are not as we left them or could not be removed


def due(receipt: Receipt, holdings: Holdings, delete: bool, last: bytes = b"") -> Iterator[Entry]:
    """The old name of a file goes once the new one is there. The rest needs `delete`."""
    for row in holdings.pruned.entries(after(last)):
        if row.is_folder or receipt.pages.find(row.path):
            continue
        if _is_due(receipt, holdings, row, delete):
            yield row


class Leaving:
    """Tells the extra files that `clear` is about to remove, and that need no report."""

    def __init__(self, receipt: Receipt, hosts: list[Copy], delete: bool) -> None:
        self._receipt, self._delete = receipt, delete
        self._hosts = {c.location.given: c for c in hosts if "delete" in c.storage.offers}
        self._holdings: dict[str, Holdings] = {}  # read late, as mending changes them

    def __call__(self, finding: Finding) -> bool:
        copy = self._hosts.get(finding.location)
        path = finding.path
        if not (copy and path and finding.kind == "extra"):
            return False
        if finding.location not in self._holdings:
            ledger = Ledger(self._receipt, copy.location, copy.piece)
            self._holdings[finding.location] = ledger.holdings()
        holdings = self._holdings[finding.location]
        if row := holdings.pruned.find(path):
            return _is_due(self._receipt, holdings, row, self._delete)
        return self._delete and holdings.pruned.find(path + b"/") is not None


def clear(receipt: Receipt, copy: Copy, delete: bool, reach: Reach) -> Cleared:
    """Only for a host that has just passed an audit, so that new names can be relied on."""
    ledger = Ledger(receipt, copy.location, copy.piece)
    expected = Expected(receipt, copy.piece)
    if not ledger.read().pruned:
        return Cleared(0, [])
    deleted = 0
    kept = []
    emptied = set[bytes]()
    last = b""
    aliases = misfits.Aliases(copy.storage, False)
    while True:
        holdings = ledger.holdings()  # afresh, as each round changes the table
        rows = list(islice(due(receipt, holdings, delete, last), PAGE_ENTRIES))
        if not rows:
            break
        last = rows[-1].path
        with copy.writing() as storage:
            if "delete" not in storage.offers:
                return Cleared(0, [row.path for row in rows] if delete else [])
            found = dict(
                zip((r.path for r in rows), storage.describe([r.path for r in rows]), strict=True)
            )
            there = {
                p: e for p, e in found.items() if isinstance(e, Entry) and not aliases.is_alias(p)
            }
            sure = versions.proven(
                expected, copy, [as_left(r) for r in rows if r.path in there], reach
            )
            items = [(path, there[path].stamp) for path in sorted(sure)]
            copy.unlock(receipt.head, map(parent_of, sure))
            sure.difference_update(items[index][0] for index in storage.delete(items))
            storage.sync()
        gone = sure | {path for path, code in found.items() if code in ABSENT}
        deleted += sum(row.path in sure and not _has_moved(receipt, holdings, row) for row in rows)
        kept += [row.path for row in rows if row.path not in gone]
        emptied.update(folder for path in gone for folder in folders_above(path))
        _forget(receipt, ledger, gone)
    _clear_folders(receipt, copy, ledger, None if delete else emptied)
    return Cleared(deleted, kept)


def _is_due(receipt: Receipt, holdings: Holdings, row: Entry, delete: bool) -> bool:
    return _has_moved(receipt, holdings, row) or (delete and bool(row.stamp))


def _has_moved(receipt: Receipt, holdings: Holdings, row: Entry) -> bool:
    new = receipt.pages.find(row.target) if row.is_file and holdings.has(row.target) else None
    if not (new and new.is_file and new.size == row.size):
        return False
    return receipt.pages.all_tags(new) == holdings.pruned.all_tags(row)


def _clear_folders(receipt: Receipt, copy: Copy, ledger: Ledger, only: set[bytes] | None) -> None:
    """A host removes a folder only if it is empty."""
    rows = ledger.holdings().pruned.entries()
    folders = [r.path for r in rows if r.is_folder and (only is None or r.path in only)]
    folders = [path for path in reversed(folders) if not receipt.pages.find(path)]
    with copy.writing() as storage:
        if not folders or "delete" not in storage.offers:
            return
        copy.unlock(receipt.head, map(parent_of, folders))
        left = {folders[index] for index in storage.delete([(path, 0) for path in folders])}
        storage.sync()
    _forget(receipt, ledger, set(folders) - left)


def _forget(receipt: Receipt, ledger: Ledger, paths: set[bytes]) -> None:
    with ledger.changing() as record:
        Pages(receipt.vault, record.pruned).apply(dict.fromkeys(paths))
    receipt.commit()
