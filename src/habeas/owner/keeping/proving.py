"""Having hosts prove the files that they keep aside."""

from dataclasses import replace

from habeas.batches import batched
from habeas.entries import Entry
from habeas.errors import HostError
from habeas.owner.auditing.tally import describe
from habeas.owner.copies import Claim, Copy, Proven
from habeas.owner.observer import Observer
from habeas.owner.results import (
    AuditResult,
    Finding,
    LocationResult,
    Verdict,
    Wanted,
    merged,
    worst,
)
from habeas.owner.session import Session
from habeas.owner.shelf import Row
from habeas.receipts.receipt import tag_count
from habeas.wire.messages import MAX_ENTRIES


def audit_kept(
    session: Session, hosts: list[Copy], wanted: Wanted, audit: AuditResult
) -> AuditResult:
    """The audit of the sealed files, with these added to it."""

    def prove(pair: tuple[Copy, LocationResult]) -> LocationResult:
        return _prove(session.observer, *pair, wanted)

    locations = session.at_once(prove, list(zip(hosts, audit.locations, strict=True)))
    verdict = worst(at.verdict for at in locations)
    return replace(
        audit, verdict=verdict, locations=tuple(locations), findings=session.observer.findings
    )


def _prove(
    observer: Observer, copy: Copy, result: LocationResult, wanted: Wanted
) -> LocationResult:
    shelf, where = copy.shelf, copy.location.given
    rows = (row for row in shelf.settled_rows() if wanted is None or wanted(row.former.entry.path))
    files = size = sent = received = 0
    verdict: Verdict = "proven"
    try:
        for batch in batched(filter(_has_tags, rows), MAX_ENTRIES):
            claims = [Claim(shelf.as_there(row), is_raw=row.former.is_raw) for row in batch]
            proven = copy.proves(claims, trace=True)
            sent, received = sent + proven.traffic[0], received + proven.traffic[1]
            for entry, _, _, is_raw in claims:
                there = entry.size if is_raw else copy.expected.size(entry)
                if entry.path in proven.lacking:
                    verdict = "failed"
                    observer.found(_finding(where, entry, there, proven))
                else:
                    files, size = files + entry.is_file, size + there
    except HostError as error:
        if result.verdict != "unchecked":
            observer.found(Finding("unreachable", where, detail=str(error)))
        verdict = worst([verdict, "unchecked"])
    return replace(
        result,
        verdict=worst([result.verdict, verdict]),
        bytes_sent=result.bytes_sent + sent,
        bytes_received=result.bytes_received + received,
        files_kept=files,
        bytes_kept=size,
    )


def _has_tags(row: Row) -> bool:
    """A ruin that waits to be dropped has none."""
    return not row.former.entry.size or tag_count(row.former.entry) > 0


def _finding(where: str, entry: Entry, size: int, proven: Proven) -> Finding:
    if fault := proven.faults.get(entry.path):
        kind, detail = describe(entry, size, fault)
        return Finding(kind, where, entry.path, (), detail)
    return Finding("damaged", where, entry.path, merged(proven.lacking[entry.path]))
