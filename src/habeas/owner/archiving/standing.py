"""What lives only on the hosts, and how safe it is there. No host is asked."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from habeas.batches import batched
from habeas.entries import after, same_time
from habeas.errors import UsageError
from habeas.owner import sites
from habeas.owner.habits import exclusions
from habeas.owner.ledger import Ledger
from habeas.owner.patterns import Patterns
from habeas.receipts.absences import Absence
from habeas.receipts.history import Record
from habeas.receipts.path_set import PathSet
from habeas.receipts.receipt import Habits, Receipt

_AWAY = (Absence.GONE, Absence.VANISHED, Absence.AWAY)


@dataclass(frozen=True, kw_only=True)
class OnlyOnHosts:
    """The sealed files that have left the source, archived or not.

    `copies` is the fewest sound ones that any of them is known to have. In a spread, that is one
    more than the hosts that may be lost. Recovery data covers `bytes_protected` of them.
    """

    files: int
    size: int
    copies: int
    bytes_protected: int
    files_archived: int  # whether or not they are still in the source
    bytes_archived: int


def only_on_hosts(
    receipt: Receipt, protected: Callable[[Callable[[bytes], bool], int], int]
) -> OnlyOnHosts | None:
    """`protected` gives how much recovery data covers of some paths, which have this size."""
    absences, layout = receipt.absences, receipt.head.layout
    others = [
        site
        for site in sites.all_recorded(receipt)
        if sites.key(site.location) != receipt.head.source
    ]
    records = [Ledger(receipt, *site).read() for site in others]
    files = size = files_archived = bytes_archived = 0
    fewest = len(records)
    for path, state in absences.all():
        if not ((entry := receipt.pages.find(path)) and entry.is_file):
            continue
        if state.is_archived:
            files_archived, bytes_archived = files_archived + 1, bytes_archived + entry.size
        if state in _AWAY:
            files, size = files + 1, size + entry.size
            fewest = min(fewest, sum(_is_sound(record, path) for record in records))
    if not (files or files_archived):
        return None
    return OnlyOnHosts(
        files=files,
        size=size,
        copies=max(fewest - layout.data + 1, 0),
        bytes_protected=protected(lambda path: absences.of(path) in _AWAY, size),
        files_archived=files_archived,
        bytes_archived=bytes_archived,
    )


def note_return(receipt: Receipt) -> None:
    """After a `get` into the source: a later change to such a file is an edit again."""
    absences, source = receipt.absences, receipt.head.source

    def returned() -> Iterator[tuple[bytes, Absence | None]]:
        for path, state in absences.all():
            if state not in _AWAY or not (entry := receipt.pages.find(path)) or not entry.is_file:
                continue
            with suppress(OSError):
                found = os.lstat(source if receipt.head.file else os.path.join(source, path))
                if found.st_size == entry.size and same_time(entry.mtime, found.st_mtime_ns):
                    yield path, Absence.BACK if state.is_archived else None

    with receipt.transaction():
        absences.set(returned())


def _is_sound(record: Record, path: bytes) -> bool:
    stretches = record.coverage.stretches((path, 0), (after(path), 0))
    return path in PathSet(record.held) and not any(mark.is_harm for _, _, mark in stretches)


def all_gone(receipt: Receipt) -> Callable[[bytes], bool]:
    """Chooses what a run has seen leave the source. It does not change as those are archived."""
    excluded = Patterns(exclusions(receipt.head.habits or Habits()))
    paths = (
        path
        for path, state in receipt.absences.all()
        if not (state.is_archived or excluded.covers(path))
    )
    gone = PathSet([])
    for batch in batched(paths, 8192):
        for stretch in receipt.pages.stretches(batch):
            gone.add(*stretch)
    if not gone.edges:
        raise UsageError(
            f"{receipt.vault.name} knows of no file that is gone and not archived; "
            "a put or a seal finds those"
        )
    return lambda path: path in gone and receipt.pages.find(path) is not None
