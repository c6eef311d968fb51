"""What a receipt or book holds and remembers. No host is asked."""

import math
import os
import time
from collections.abc import Callable
from dataclasses import replace
from itertools import islice

from habeas.entries import after
from habeas.owner import sites
from habeas.owner.api.arguments import Seconds, waits
from habeas.owner.archiving.standing import only_on_hosts
from habeas.owner.expected import Outline
from habeas.owner.habits import as_typed, deletes
from habeas.owner.keeping.listing import shelves, summary_of
from habeas.owner.ledger import Ledger
from habeas.owner.proving.stretches import open_findings
from habeas.owner.reporting.statuses import Cell, LocationStatus, Published, Status
from habeas.owner.results import Escrowed, Finding, Protection
from habeas.owner.summarizing.groups import Group, Sorter
from habeas.owner.undo_log import undo_files
from habeas.receipts import publication
from habeas.receipts.any_kind import open_any
from habeas.receipts.book import Book
from habeas.receipts.coverage import Position
from habeas.receipts.history import History, Record
from habeas.receipts.keeping import keeping_now
from habeas.receipts.owner_file import OwnerFile
from habeas.receipts.public_receipt import PublicReceipt
from habeas.receipts.publication import PUBLICATION
from habeas.receipts.receipt import Habits, Receipt
from habeas.receipts.recovery_note import RECOVERY_NOTE
from habeas.receipts.slots import Role
from habeas.route import Route
from habeas.transport.location import Location

MAX_FINDINGS = 1000  # listed for a location; all are counted


@waits
def status(
    path: sites.PathLike, *, html: sites.PathLike | None = None, wait: Seconds | None = None
) -> Status:
    """What a receipt or book holds, and what is known of each location. Asks no host.

    `html` is a page to write it to.
    """
    if html is None:
        return _status(path)
    from habeas.owner.reporting.files import check_replaceable, write_atomically
    from habeas.owner.reporting.page import MARK, page

    check_replaceable(os.fspath(html), MARK)
    known = _status(path)
    write_atomically(os.fspath(html), page(os.fspath(path), known, time.time_ns()))
    return known


def _status(path: sites.PathLike) -> Status:
    with open_any(path) as opened:
        head = opened.head
        history = History(opened.vault)
        recorded = sites.recorded(head.locations)
        # Each under the key of its record, which may have another spelling.
        known = {_key(opened, location): location for location in recorded}
        locations, records = [], []
        removable = sites.all_removable(opened)
        for number, key in enumerate(dict.fromkeys([*known, *history.all_keys()])):
            record = history.find(key) or Record(b"", number % head.layout.hosts)
            given = known[key].given if key in known else os.fsdecode(record.given)
            one = _location(opened, given, key in known, record)
            if at := known.get(key):
                route = _in_words(head.routes.get(at.address) or Route())
                one = replace(one, removable=any(map(at.same_as, removable)), route=route)
            locations.append(one)
            records.append((given, record))
        protection = _protection(opened, records)
        result = Status(
            kind="public receipt"
            if isinstance(opened, PublicReceipt)
            else opened.vault.format.noun,
            files=opened.pages.files,
            size=opened.pages.size,
            complete=head.complete,
            data_hosts=head.layout.data,
            parity_hosts=head.layout.parity,
            tokens_left=opened.tokens_left if isinstance(opened, Book) else None,
            locations=tuple(locations),
            undo_files=undo_files(opened),
            protection=protection,
            published=_published(opened),
            source=os.fsdecode(head.source),
            escrow=_escrow(opened),
        )
        return _with_kept(opened, result) if isinstance(opened, Receipt) else result


def _with_kept(receipt: Receipt, known: Status) -> Status:
    keeping = keeping_now(receipt.vault)
    kept = {site.location.given: summary_of(shelf, keeping) for site, shelf in shelves(receipt)}

    def protected(wanted: Callable[[bytes], bool], size: int) -> int:
        if known.protection is None or not known.protection.bytes_protected:
            return 0
        if not known.protection.bytes_unprotected:
            return size
        from habeas.owner.protecting.outlook import unprotected_among

        return size - unprotected_among(receipt, known.protection.recovery_file, wanted)

    habits = receipt.head.habits or Habits()
    return replace(
        known,
        repository=habits.repository,
        exclude=tuple(map(os.fsdecode, habits.exclude)),
        exclude_from=tuple(map(os.fsdecode, habits.exclude_from)),
        options=tuple(as_typed(habits, "seal" if habits.check_against else "put")),
        locations=tuple(replace(at, kept=kept.get(at.location)) for at in known.locations),
        deletes=deletes(receipt.head.habits),
        keep=math.inf if keeping.duration is None else keeping.duration / 10**9,
        only_on_hosts=only_on_hosts(receipt, protected) if receipt.absences else None,
    )


def _in_words(route: Route) -> str:
    parts = {"port": route.port, "habeas in": route.folder, "endpoint": route.endpoint}
    return ", ".join(f"{name} {value}" for name, value in parts.items() if value)


def _protection(opened: OwnerFile, records: list[tuple[str, Record]]) -> Protection | None:
    if not isinstance(opened, Receipt) or not (note := RECOVERY_NOTE.read(opened.vault)):
        return None
    from habeas.owner.protecting.outlook import outlook

    return outlook(opened, note, records, remember=False)


def _published(opened: OwnerFile) -> Published | None:
    if isinstance(opened, PublicReceipt):
        return Published(opened.file.path, opened.file.fingerprint, 0)
    if not isinstance(opened, Receipt):
        return None
    known = PUBLICATION.read(opened.vault)
    if not (known and known.fingerprint):
        return None
    outdated = publication.files_outdated(opened, known)
    return Published(os.fsdecode(known.path), known.fingerprint, outdated)


def _escrow(opened: OwnerFile) -> tuple[Escrowed, ...] | None:
    if not (isinstance(opened, Receipt) and opened.vault.checksum(Role.ESCROW)):
        return None
    from habeas.owner.escrowing.places import standing

    return standing(opened)


def _key(opened: OwnerFile, location: Location) -> bytes:
    keys = Ledger(opened, location).keys
    return next(filter(History(opened.vault).find, keys), keys[0])


def _location(opened: OwnerFile, given: str, recorded: bool, record: Record) -> LocationStatus:
    is_receipt = isinstance(opened, Receipt)
    expected = Outline(opened, record.piece)
    cells = []
    findings = list[Finding]()
    harmed = 0
    for start, end, mark in record.coverage.stretches():
        if not (is_receipt or mark.is_harm):
            continue
        files, size = _measure(expected, start, end)
        if files and is_receipt:
            cells.append(Cell(start[0], size, mark.state, mark.time))
        if mark.is_harm:
            room = MAX_FINDINGS - len(findings)
            found = list(islice(open_findings(expected, given, start, end, mark), room))
            findings += found
            harmed += max(files, len(found))
    if isinstance(opened, Book) and record.failed and not (harmed or opened.head.terms.per_file):
        findings.append(Finding("wrong-answer", given, detail="its last answer was wrong"))
        harmed = 1
    return LocationStatus(
        location=given,
        recorded=recorded,
        cells=tuple(cells),
        findings=tuple(findings),
        open_findings=harmed,
        groups=_groups(expected, given, record, findings),
        runs=tuple(record.runs),
        unreachable_since=record.unreachable_since,
    )


def _groups(
    expected: Outline, given: str, record: Record, listed: list[Finding]
) -> tuple[Group, ...]:
    if not listed:
        return ()
    with Sorter() as sorter:
        sorter.add(finding for finding in listed if finding.path is None)
        for start, end, mark in record.coverage.stretches():
            if mark.is_harm:
                sorter.add(open_findings(expected, given, start, end, mark))
        return tuple(islice(sorter.groups(expected.pages), MAX_FINDINGS))


def _measure(expected: Outline, start: Position, end: Position) -> tuple[int, int]:
    """Files and their bytes. Whole pages are counted without reading them."""
    pages = expected.pages
    files, size = pages.measure(start[0], after(end[0]) if end[1] else end[0])

    def before(position: Position) -> tuple[int, int]:
        """The file's bytes on either side of a position inside it."""
        entry = pages.find(position[0]) if position[1] else None
        if entry is None:
            return 0, 0
        share = min(entry.size * position[1] // max(expected.size(entry), 1), entry.size)
        return share, entry.size - share

    return files, size - before(start)[0] - before(end)[1]
