"""Auditing hosts, mending them, and auditing them again."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from dataclasses import replace as with_fields

from habeas.entries import Entry, is_draft
from habeas.errors import HostError
from habeas.owner.auditing.by_proof import ByProof
from habeas.owner.auditing.damage import Damage, Harm
from habeas.owner.auditing.examination import Brief
from habeas.owner.auditing.receipt_audit import Audited, audit_receipt
from habeas.owner.auditing.spans import spans
from habeas.owner.copies import Copy
from habeas.owner.holding import Holding
from habeas.owner.observer import Observer
from habeas.owner.restoring.mender import Mended, Mender
from habeas.owner.results import AuditResult, Finding, Range
from habeas.receipts.receipt import Receipt
from habeas.transport.connect import Reach

_STALE_AT_ONCE = 20_000
_WORTH_PROBING = 1024**2  # a smaller file is simply sent again

OnMended = Callable[[Mended], None]


@dataclass(frozen=True, kw_only=True)
class RepairResult:
    """True only if the last audit proved every host."""

    audit: AuditResult  # afterwards; for a dry run, as things are
    files_repaired: int
    bytes_written: int
    files_lost: int  # no good copy of them could be had

    @property
    def findings(self) -> tuple[Finding, ...]:
        return self.audit.findings

    def __bool__(self) -> bool:
        return bool(self.audit)


def audit_and_mend(
    receipt: Receipt,
    hosts: list[Copy],
    others: list[Copy],
    observer: Observer,
    reach: Reach,
    on_mended: OnMended | None,
    dry_run: bool = False,
) -> RepairResult:
    """Only the last audit's findings are passed on: what was mended is no longer true."""
    repaired = written = lost = 0

    def report(mended: Mended) -> None:
        nonlocal repaired, written, lost
        if mended.lost:
            lost += 1
        else:
            repaired += 1
        written += sum(end - start for start, end in mended.written)
        if on_mended:
            on_mended(mended)

    with closing(Damage()) as damage:
        first = _look(receipt, hosts, observer, reach, damage, dry_run)
        audit = first.result
        failure = None
        for place, copy in enumerate(hosts):
            examined = first.examined[place]
            if place not in damage.harmed or not examined.finished:
                continue
            holding = Holding(receipt, copy.host)
            harmed = _refined(
                damage.by_entry(receipt, place), examined.renamed, holding, copy, reach
            )
            try:
                if not dry_run:
                    copy.make_writable(reach, receipt.head)
                mender = Mender(holding, copy, others + hosts, report, dry_run, reach)
                mender.run(harmed, examined.renamed)
            except HostError as error:
                failure = failure or error  # the other hosts are still worth mending
                reach.cancel.clear()
        if damage.harmed and not dry_run:
            audit = audit_receipt(receipt, hosts, Brief(), observer, reach).result
        else:
            for finding in damage.findings():
                observer.found(finding)
            audit = with_fields(audit, findings=observer.findings)
    if failure:
        audit = with_fields(audit, warnings=(*audit.warnings, str(failure)))
    return RepairResult(
        audit=audit, files_repaired=repaired, bytes_written=written, files_lost=lost
    )


def _look(
    receipt: Receipt, hosts: list[Copy], observer: Observer, reach: Reach, damage: Damage, dry: bool
) -> Audited:
    """Audit into `damage`, and clear away this receipt's stale drafts."""
    # Bounded, as the names come from the host. Any more go the next time.
    stale: list[deque[bytes]] = [deque(maxlen=_STALE_AT_ONCE) for _ in hosts]

    def found(place: int, finding: Finding) -> None:
        if (
            finding.kind == "extra"
            and is_draft(finding.path or b"", receipt.head.label)
            and not dry
        ):
            stale[place].append(finding.path or b"")
        else:
            damage.add(place, finding)

    audit = audit_receipt(receipt, hosts, Brief(record=not dry), observer, reach, found)
    for copy, drafts in zip(hosts, stale, strict=True):
        if drafts and not copy.error and not receipt.head.upload:
            with suppress(HostError, OSError):  # they do no harm
                copy.make_writable(reach, receipt.head)
                copy.storage.remove(list(drafts))
    return audit


def _refined(
    harmed: Iterable[tuple[Entry, list[Harm]]],
    renamed: dict[bytes, bytes],
    holding: Holding,
    copy: Copy,
    reach: Reach,
) -> Iterator[tuple[Entry, list[Harm]]]:
    """A file of the wrong size may have kept most of its blocks."""
    for entry, harms in harmed:
        if [harm.kind for harm in harms] == ["resized"] and entry.size >= _WORTH_PROBING:
            name = renamed.get(entry.path, entry.path)
            (there,) = copy.storage.describe([name])
            if isinstance(there, Entry):
                ranges = _bad_ranges(holding, copy, reach, entry, name, there.size)
                harms = [harms[0]._replace(ranges=ranges)]
        yield entry, harms


def _bad_ranges(
    holding: Holding, copy: Copy, reach: Reach, entry: Entry, name: bytes, size: int
) -> list[Range]:
    """Of a file that has the wrong size. Never none: its end must be set."""
    sealed, block_size = holding.size(entry), holding.block_size
    shared = min(size, sealed - 1) // block_size * block_size
    bad = [(max(shared, 0), sealed)]
    if shared <= 0:
        return bad
    start = list(spans(holding, [(entry, name, shared)], scoped=False))
    for span in start:
        span.sizes, span.limit = [size], span.limit or shared
    with closing(ByProof(copy, holding.receipt.head.file, reach)) as checker:
        for checked in checker.check(start):
            runs = checked.gaps + checked.damaged + checked.unproven
            bad += [part[1:] for run in runs for part in checked.span.parts(*run)]
    return bad
