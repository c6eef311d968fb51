"""The last two steps of a put: renaming a recorded batch on every host. They may be repeated."""

from collections.abc import Callable, Sequence

from habeas.entries import Entry, draft_of, parent_of
from habeas.owner import copies
from habeas.owner.copies import Copy
from habeas.owner.ledger import Ledger
from habeas.owner.observer import at_once
from habeas.owner.writing import misfits
from habeas.owner.writing.misfits import Misfit
from habeas.receipts.receipt import Receipt
from habeas.storage.base import Item
from habeas.transport.connect import Reach

# For each path that did not get its name: where, and why.
Unplaced = dict[bytes, tuple[Copy, Misfit]]


def finish_staged(
    receipt: Receipt, hosts: list[Copy], reach: Reach, is_at_source: Callable[[Entry], bool]
) -> Unplaced:
    """What a kill left."""
    head = receipt.head
    entries = list(filter(None, map(receipt.pages.find, sorted(receipt.staged))))
    for path in receipt.staged.keys() - {entry.path for entry in entries}:
        del receipt.staged[path]
    if entries:
        for copy in hosts:
            with copy.writing() as storage:
                copy.unlock(head, [parent_of(entry.path) for entry in entries])
                if head.label_at(copy.piece) != head.label:  # such a draft may have the plain label
                    misfits.publish(storage, _items(receipt, entries, head.label))
    return rename(receipt, hosts, reach, entries, is_at_source)


def rename(
    receipt: Receipt,
    hosts: list[Copy],
    reach: Reach,
    entries: list[Entry],
    is_at_source: Callable[[Entry], bool],
) -> Unplaced:
    """A file that cannot get its name is given up only if the source still has it."""
    head, upload = receipt.head, receipt.head.upload
    if not (upload and entries):
        return {}

    def publish(copy: Copy) -> tuple[list[Item], dict[bytes, Misfit]]:
        items = _items(receipt, entries, head.label_at(copy.piece))
        with copy.writing() as storage:
            failed = misfits.publish(storage, items)
            storage.sync()
        return items, failed

    outcomes = at_once(publish, hosts, reach.cancel)
    unplaced: Unplaced = {}
    for copy, (items, failed) in zip(hosts, outcomes, strict=True):
        excused = note_links(receipt, copy, items, failed)
        unplaced |= {path: (copy, why) for path, why in failed.items() if path not in excused}
        _note_placed(receipt, copy, [entry.path for entry in entries if entry.path not in failed])
    stuck = [entry for entry in entries if entry.path in unplaced]
    # Where it replaces a version, other hosts may have no other one left.
    given_up = {
        entry.path
        for entry in stuck
        if entry.target or (not upload.staged[entry.path] and is_at_source(entry))
    }
    # A whole copy that has it is reason enough to keep it sealed.
    everywhere = any if head.layout.is_spread else all
    unsealed = [p for p in given_up & upload.added if everywhere(p in f for _, f in outcomes)]
    receipt.apply(dict.fromkeys(unsealed))
    for entry in entries:
        if entry.path in given_up or entry.path not in unplaced:
            del upload.staged[entry.path]
    upload.added.intersection_update(upload.staged)
    upload.found = {pair for pair in upload.found if pair[0] in upload.staged}
    receipt.commit()
    if given_up:
        for copy in hosts:
            with copy.writing() as storage:
                storage.remove([draft_of(path, head.label_at(copy.piece)) for path in given_up])
    return unplaced


def _note_placed(receipt: Receipt, copy: Copy, paths: list[bytes]) -> None:
    assert receipt.head.upload
    ledger = Ledger(receipt, copy.location, copy.piece)
    address = copy.location.address
    found = {path for path, at in receipt.head.upload.found if at == address}
    ledger.saw([path for path in paths if path not in found], wrote=True)
    if found:
        ledger.saw([path for path in paths if path in found], wrote=False)


def note_links(
    receipt: Receipt, copy: Copy, items: Sequence[Item], failed: dict[bytes, Misfit]
) -> set[bytes]:
    """Remembers whether the location can hold links. Returns those that it is excused from."""
    links = [item.path for item in items if item.target]
    excused = {path for path in links if path in failed and failed[path].cause == "unable"}
    if excused or any(path not in failed for path in links):
        with Ledger(receipt, copy.location, copy.piece).changing() as record:
            record.no_links = all(path in failed for path in links)
            return excused if record.no_links else set()
    return set()


def _items(receipt: Receipt, entries: list[Entry], label: bytes) -> list[Item]:
    staged = receipt.staged
    return [copies.item(entry, label, replace=staged[entry.path]) for entry in entries]
