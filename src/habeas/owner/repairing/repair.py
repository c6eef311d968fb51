"""Auditing hosts, mending them, and auditing them again."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace

import msgspec

from habeas.entries import is_draft
from habeas.errors import HostError
from habeas.field import ZERO
from habeas.owner.absence import holds_none
from habeas.owner.auditing.damage import Damage
from habeas.owner.auditing.examination import AuditOptions, Examined
from habeas.owner.auditing.receipt_audit import Audited, audit_receipt
from habeas.owner.copies import Copy
from habeas.owner.expected import Expected
from habeas.owner.ledger import Ledger
from habeas.owner.observer import Observer
from habeas.owner.proving.by_proof import LOCATE_BUDGET
from habeas.owner.reading.block_reader import LastResort
from habeas.owner.repairing.jobs import Job, Jobs
from habeas.owner.repairing.mender import Mended, Mender
from habeas.owner.repairing.recognition import check_is_damage
from habeas.owner.repairing.triage import NOT_OURS, RepairOptions, Triage
from habeas.owner.results import AuditResult, Finding, UndoFile
from habeas.owner.undo_log import NoUndo, UndoLog
from habeas.owner.writing.misfits import CLASH, TAKEN, Misfit
from habeas.receipts.receipt import Receipt
from habeas.transport.connect import Reach

_STALE_AT_ONCE = 20_000
_TRACING = 12  # blocks of traffic that it takes to find one
_VACANT = "none of the data can be had, so nothing is written to what may be a bare mount point"

OnMended = Callable[[Mended], None]


@dataclass(frozen=True, kw_only=True)
class RepairResult:
    """True only if the last audit proved every host."""

    audit: AuditResult  # afterwards; for a dry run, as things are
    files_repaired: int
    bytes_written: int
    files_lost: int  # no good copy of them could be had
    files_refused: int = 0  # left as they are for another reason
    undo: UndoFile | None = None

    @property
    def findings(self) -> tuple[Finding, ...]:
        return self.audit.findings

    def __bool__(self) -> bool:
        return bool(self.audit)


class Repair:
    """Plans for all hosts, completes the undo file, and only then writes."""

    def __init__(
        self,
        receipt: Receipt,
        hosts: list[Copy],
        others: list[Copy],
        options: RepairOptions,
        undo: UndoLog,
        observer: Observer,
        reach: Reach,
        on_mended: OnMended | None,
        last_resort: LastResort | None = None,
    ) -> None:
        """Good blocks may come from `others` too."""
        self.misfits: dict[bytes, tuple[Copy, Misfit]] = {}  # with what is not ours
        self._receipt, self._hosts, self._sources = receipt, hosts, others + hosts
        self._options = options
        self._undo = undo
        self._observer = observer
        self._reach = reach
        self._on_mended, self._last_resort = on_mended, last_resort
        self._menders: dict[int, Mender] = {}
        self._warnings: list[str] = []
        self._wrote = False
        self._repaired = self._written = self._lost = self._refused = 0

    def run(self, is_moot: Callable[[Finding], bool] | None = None) -> RepairResult:
        """Only the last audit's findings are passed on: what was mended is no longer true."""
        receipt, observer = self._receipt, self._observer

        def found(_: int, finding: Finding) -> None:
            if not (is_moot and is_moot(finding)):
                observer.found(finding)

        with closing(Damage()) as damage, closing(Jobs()) as jobs:
            audit, examined = self._look(damage)
            if not self._options.overwrite:
                check_is_damage(receipt, self._hosts, damage)
            self._plan(damage, examined, jobs)
            may_write = not self._options.dry_run and self._keep(jobs)
            for slot in list(self._menders):
                with self._on_host(slot):
                    self._carry_out(slot, jobs, write=may_write)
            # A put speaks for itself of what it could not send.
            left = self.misfits if self._options.sends_edits else {}
            if self._wrote or left:
                options = AuditOptions((lambda path: path not in left) if left else None)
                audit = audit_receipt(
                    receipt, self._hosts, options, observer, self._reach, found
                ).result
            else:
                for finding in damage.findings():
                    found(0, finding)
        if self._last_resort:
            self._warnings += self._last_resort.warnings
        return RepairResult(
            audit=replace(
                audit, findings=observer.findings, warnings=(*audit.warnings, *self._warnings)
            ),
            files_repaired=self._repaired,
            bytes_written=self._written,
            files_lost=self._lost,
            files_refused=self._refused,
            undo=self._undo.result,
        )

    def _look(self, damage: Damage) -> Audited:
        """Audit into `damage`, and clear away this receipt's stale drafts."""
        receipt, dry = self._receipt, self._options.dry_run
        # Bounded, as the names come from the host. Any more go the next time.
        stale: list[deque[bytes]] = [deque(maxlen=_STALE_AT_ONCE) for _ in self._hosts]

        def found(slot: int, finding: Finding) -> None:
            path = finding.path or b""
            if finding.kind == "extra" and is_draft(path, receipt.head.label) and not dry:
                stale[slot].append(path)
            else:
                damage.add(slot, finding)

        # What is not traced is fetched whole. Damage that can be mended is cheaper to trace.
        budget = _TRACING * self._last_resort.size if self._last_resort else 0
        options = AuditOptions(
            record=not dry, locate_budget=budget if budget > LOCATE_BUDGET else None
        )
        audited = audit_receipt(receipt, self._hosts, options, self._observer, self._reach, found)
        for copy, names in zip(self._hosts, stale, strict=True):
            unwanted = set(names) - receipt.wanted_drafts(copy.piece)
            if unwanted and not copy.error:
                with suppress(HostError, OSError):  # they do no harm
                    copy.make_writable(self._reach, receipt.head)
                    copy.storage.remove(sorted(unwanted))
        return audited

    def _plan(self, damage: Damage, examined: list[Examined], jobs: Jobs) -> None:
        receipt, options = self._receipt, self._options
        for slot, copy in enumerate(self._hosts):
            if slot in damage.harmed and examined[slot].finished:
                expected = Expected(receipt, copy.piece)
                self._menders[slot] = mender = Mender(expected, copy, self._sources, self._reach)
                mender.reader.last_resort = self._last_resort
                with self._on_host(slot):
                    triage = Triage(expected, copy, mender.reader, options, self._reach)
                    for job in triage.jobs(damage.by_entry(receipt, slot), examined[slot].renamed):
                        jobs.put(slot, job)
        # A draft that turns out to lack blocks is just dropped. But other jobs must know before.
        check_all = options.dry_run or (receipt.head.layout.is_spread and len(self._menders) > 1)
        for slot, mender in list(self._menders.items()):
            with self._on_host(slot):
                hopeless = self._is_vacant(slot) and not mender.can_fill(_open(jobs, slot))
                risky = (job for job in _open(jobs, slot) if check_all or hopeless or job.there)
                for job in mender.check(risky):
                    jobs.put(slot, job)
                    jobs.lose(job.path)
                if hopeless:
                    for job in _open(jobs, slot):
                        jobs.put(slot, msgspec.structs.replace(job, refused=_VACANT))

    def _is_vacant(self, slot: int) -> bool:
        copy = self._hosts[slot]
        versions = Ledger(self._receipt, copy.location, copy.piece).holdings().versions
        telling = (entry for entry in versions() if self._receipt.pages.all_tags(entry).strip(ZERO))
        return next(telling, None) is not None and holds_none(copy.storage, versions)

    def _keep(self, jobs: Jobs) -> bool:
        """Completes the undo file. False if nothing can or may be written."""
        try:
            for slot, mender in list(self._menders.items()):
                if next(_open(jobs, slot), None):
                    with self._on_host(slot):
                        self._hosts[slot].make_writable(self._reach, self._receipt.head)
                        for job in mender.keep(
                            (j for j in _open(jobs, slot) if j.keep), self._undo
                        ):
                            jobs.put(slot, job)
            self._undo.commit()
        except NoUndo as error:
            self._warnings.append(str(error))
            self._menders.clear()
        return bool(self._menders)

    def _carry_out(self, slot: int, jobs: Jobs, *, write: bool) -> None:
        for job in jobs.at(slot):
            if job.lost or job.refused or not write:
                self._report(slot, job, Misfit("taken", job.refused) if job.refused else None)
        if not (write and next(_open(jobs, slot), None)):
            return
        self._wrote = True
        mender, no_room = self._menders[slot], []
        for job, misfit in mender.write(_open(jobs, slot)):
            if misfit and misfit.cause == "full":
                no_room.append((job, misfit))
            else:
                self._report(slot, job, misfit)
        # A large file may have taken the room of small ones while it lasted.
        fits = len(no_room) > 1
        for job, misfit in sorted(no_room, key=lambda pair: pair[0].ranges[-1][1]):
            for tried, why in mender.write([job]) if fits else [(job, misfit)]:
                fits = why is None
                self._report(slot, tried, why)

    def _report(self, slot: int, job: Job, misfit: Misfit | None) -> None:
        copy = self._hosts[slot]
        written = () if job.lost or misfit else tuple(job.ranges)
        written = tuple(run for run in written if run[0] < run[1])
        if misfit:
            self._refused += 1
            if job.refused in ("", NOT_OURS, TAKEN.why, CLASH.why):
                self.misfits[job.path] = (copy, misfit)
        elif job.lost:
            self._lost += 1
        else:
            self._repaired += 1
            self._written += sum(end - start for start, end in written)
        if self._on_mended:
            why = misfit.why if misfit else ""
            path = job.path.rstrip(b"/")
            self._on_mended(Mended(copy.location.given, path, written, tuple(job.lost), why))

    @contextmanager
    def _on_host(self, slot: int) -> Iterator[None]:
        """If one host fails, the others are still worth mending."""
        try:
            with self._hosts[slot].writing():
                yield
        except HostError as error:
            self._warnings.append(str(error))
            self._menders.pop(slot, None)
            self._reach.cancel.clear()


def _open(jobs: Jobs, slot: int) -> Iterator[Job]:
    return (job for job in jobs.at(slot) if not (job.lost or job.refused))
