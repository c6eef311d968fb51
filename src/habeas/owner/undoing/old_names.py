"""Giving files that a put moved on its hosts their old names again, beside the new."""

from collections.abc import Callable
from itertools import islice

from habeas.entries import Entry, draft_of
from habeas.errors import HostError
from habeas.owner import copies, sites
from habeas.owner.copies import Copy
from habeas.owner.expected import Expected
from habeas.owner.repairing.recognition import recognise
from habeas.owner.writing import misfits
from habeas.receipts.receipt import Receipt
from habeas.receipts.undo_file import UndoVault
from habeas.storage.base import Meter, Twin
from habeas.storage.failures import ABSENT
from habeas.transport.connect import Reach


def restore_names(
    receipt: Receipt, file: UndoVault, on_file: Callable[[str, bytes, str], None], reach: Reach
) -> None:
    """After the entries are back. Nothing is replaced, and the next audit checks the result."""
    head = receipt.head
    if not head.locations:
        return
    pairs = zip(head.locations, sites.chosen(receipt, ()), strict=True)
    written = [host for row, host in pairs if row.written or head.layout.is_spread]
    if not (file.moved.index and written):
        return
    with copies.opened(
        reach, written, head.file, write=True, existing=[at for at, _ in written]
    ) as hosts:
        recognise(receipt, hosts, reach)
        for copy in hosts:
            rows = file.moved.entries()
            try:
                with copy.writing() as storage:
                    if storage.found == "nothing":
                        raise HostError("it is not there")
                    while batch := list(islice(rows, 1024)):
                        for path in _restore(receipt, copy, batch):
                            on_file(
                                copy.location.given, path, "it could not be had from its new name"
                            )
            except HostError as error:
                on_file(copy.location.given, b"", str(error))


def _restore(receipt: Receipt, copy: Copy, rows: list[Entry]) -> list[bytes]:
    """Returns the paths that are still missing."""
    storage = copy.storage
    label = receipt.head.label
    expected = Expected(receipt, copy.piece)
    found = storage.describe([row.path for row in rows])
    lacking = [
        (entry, row.target)
        for row, there in zip(rows, found, strict=True)
        if there in ABSENT and (entry := receipt.pages.find(row.path))
    ]
    if "clone" not in storage.offers or not lacking:
        return [entry.path for entry, _ in lacking]
    folders = copies.folders_for(receipt.pages, [entry for entry, _ in lacking])
    copy.unlock(receipt.head, [item.path for item in folders])
    misfits.publish(storage, folders)
    twins = [Twin(new, expected.size(e), draft_of(e.path, label), True) for e, new in lacking]
    failed = {lacking[index][0].path for index in storage.clone(twins, Meter())}
    storage.sync()
    items = [copies.item(e, label, replace=False) for e, _ in lacking if e.path not in failed]
    failed.update(misfits.publish_checked(storage, items))
    storage.sync()
    return sorted(failed)
