"""Auditing hosts, mending them, and auditing them again."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import msgspec

from habeas.entries import Entry, is_draft, name_of
from habeas.errors import HostError
from habeas.field import ZERO
from habeas.owner.absence import holds_none
from habeas.owner.auditing.damage import Damage, Harm
from habeas.owner.auditing.examination import AuditOptions, Examined
from habeas.owner.auditing.receipt_audit import Audited, audit_receipt
from habeas.owner.auditing.schedule import Limits
from habeas.owner.copies import Copy
from habeas.owner.proving.by_proof import LOCATE_BUDGET
from habeas.owner.reading.block_reader import LastResort
from habeas.owner.repairing import closing
from habeas.owner.repairing.jobs import Job, Jobs
from habeas.owner.repairing.leads import guess_renamed, whole_drafts
from habeas.owner.repairing.mender import Mended, Mender
from habeas.owner.repairing.recognition import check_is_damage
from habeas.owner.repairing.triage import RepairOptions, Triage
from habeas.owner.results import AuditResult, Finding, UndoFile, Wanted
from habeas.owner.session import Session
from habeas.owner.undo_log import NoUndo
from habeas.owner.writing.misfits import Misfit
from habeas.text import quoted, show

_STALE_AT_ONCE = 20_000
_TRACING = 12  # blocks of traffic that it takes to find one
_VACANT = Misfit(
    "held back",
    "none of the data can be had, so nothing is written to what may be a bare mount point",
)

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
    bytes_cut: int = 0  # off files that were longer than sealed

    @property
    def findings(self) -> tuple[Finding, ...]:
        return self.audit.findings

    def __bool__(self) -> bool:
        return bool(self.audit)


class Repair:
    """Plans for all hosts, completes the undo file, and only then writes."""

    def __init__(
        self,
        session: Session,
        hosts: list[Copy],
        others: Callable[[], list[Copy]],
        options: RepairOptions,
        on_mended: OnMended | None,
        last_resort: LastResort | None = None,
    ) -> None:
        """Good blocks may come from `others` too, which is called only if some are needed."""
        self.misfits: dict[bytes, tuple[Copy, Misfit]] = {}  # with what is not ours
        self._session, self._receipt = session, session.receipt
        self._hosts, self._others = hosts, others
        self._options = options
        self._on_mended, self._last_resort = on_mended, last_resort
        self._menders: dict[int, Mender] = {}
        self._drafted: dict[Copy, set[bytes]] = {}
        self._warnings: list[str] = []
        self._wrote = False
        self._repaired = self._cut = self._written = self._lost = self._refused = 0

    def run(self, is_moot: Callable[[Finding], bool] | None = None) -> RepairResult:
        """Only the last audit's findings are passed on: what was mended is no longer true."""
        receipt, observer = self._receipt, self._session.observer

        def found(_: int, finding: Finding) -> None:
            if not (is_moot and is_moot(finding)):
                observer.found(finding)

        self._session.whereabouts.refresh(with_sealed=self._options.takes_back)
        for copy in self._hosts:
            copy.created = False
            copy.names.forget()
        with Damage() as damage, Jobs() as jobs:
            audit, examined = self._look(damage)
            if not self._options.overwrite:
                check_is_damage(receipt, self._hosts, damage)
            self._plan(damage, examined, jobs)
            may_write = not self._session.dry_run and self._keep(jobs)
            for nth in list(self._menders):
                with self._on_host(nth):
                    self._carry_out(nth, jobs, write=may_write)
            # A put speaks for itself of what it could not send.
            left = self.misfits if self._options.sends_edits else {}
            if self._wrote or left:
                wanted = (lambda path: path not in left) if left else self._options.wanted
                audit = self._look_again(audit, wanted, jobs, found)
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
            undo=self._session.undo.result,
            bytes_cut=self._cut,
        )

    def _look(self, damage: Damage) -> Audited:
        """Audit into `damage`, and clear away this receipt's stale drafts."""
        receipt, dry = self._receipt, self._session.dry_run
        # Bounded, as the names come from the host. Any more go the next time.
        stale: list[deque[bytes]] = [deque(maxlen=_STALE_AT_ONCE) for _ in self._hosts]

        def found(nth: int, finding: Finding) -> None:
            path = finding.path or b""
            if finding.kind == "extra" and is_draft(path, receipt.head.label) and not dry:
                stale[nth].append(path)
            else:
                damage.add(nth, finding)

        # What is not traced is fetched whole. Damage that can be mended is cheaper to trace.
        budget = _TRACING * self._last_resort.size if self._last_resort else 0
        options = AuditOptions(
            self._options.wanted,
            closing.limits_for(self._hosts, self._options.limits),
            record=not dry,
            locate_budget=budget if budget > LOCATE_BUDGET else None,
        )
        audited = audit_receipt(self._session, self._hosts, options, found)
        for copy, names in zip(self._hosts, stale, strict=True):
            if not copy.error:
                with suppress(HostError, OSError):  # neither is needed
                    self._follow_leads(copy, damage, set(names))
        return audited

    def _look_again(
        self, first: AuditResult, wanted: Wanted, jobs: Jobs, found: Callable[[int, Finding], None]
    ) -> AuditResult:
        if not first.partial:
            return audit_receipt(self._session, self._hosts, AuditOptions(wanted), found).result
        for nth, copy in enumerate(self._hosts):
            closing.doubt(copy, (job.path for job in _open(jobs, nth)))
            closing.doubt_twins(copy)
        options = AuditOptions(wanted, Limits(max_age=math.inf, is_closing=True))
        second = audit_receipt(self._session, self._hosts, options, found).result
        return closing.after_both(first, second)

    def _follow_leads(self, copy: Copy, damage: Damage, drafts: set[bytes]) -> None:
        receipt, nth = self._receipt, self._hosts.index(copy)
        harmed = partial(damage.by_entry, receipt, nth)
        holdings = copy.ledger.holdings()

        def ruined() -> Iterator[tuple[Entry, Harm]]:
            """With nothing of it left, or so it seems."""
            for entry, (harm, *_) in harmed():
                is_whole = harm.ranges in ([], [(0, copy.expected.size(entry))])
                if harm.kind == "missing" or (is_whole and not holdings.is_behind(entry.path)):
                    yield entry, harm

        others = (entry.path for entry, harm in ruined() if harm.kind != "missing")
        lost = (entry for entry, _ in ruined())
        guess_renamed(copy, chain(damage.extras(nth), others), lost, self._session.whereabouts)
        self._drafted[copy] = whole_drafts(copy, drafts, (entry for entry, _ in harmed()))
        drafts.difference_update(map(copy.draft, self._drafted[copy]))
        wanted = receipt.wanted_drafts(copy.piece)
        if stale := sorted(draft for draft in drafts if name_of(draft) not in wanted):
            gate = self._session.gate(copy)
            gate.begin()
            gate.remove_drafts(stale)

    def _plan(self, damage: Damage, examined: list[Examined], jobs: Jobs) -> None:
        receipt, options = self._receipt, self._options
        sources = self._others() + self._hosts if damage.harmed else []
        for nth, copy in enumerate(self._hosts):
            if nth in damage.harmed and copy.vacancy == "unmounted":
                self._warnings.append(_not_rebuilt(copy))
            elif nth in damage.harmed and examined[nth].asked_all:
                self._menders[nth] = mender = Mender(
                    self._session, copy, sources, self._last_resort
                )
                with self._on_host(nth):
                    triage = Triage(
                        self._session, copy, mender.reader, options, self._drafted.get(copy, set())
                    )
                    harmed = (  # a file that a store withholds may be sound
                        (entry, harms)
                        for entry, harms in damage.by_entry(receipt, nth)
                        if examined[nth].finished or all(h.kind != "unproven" for h in harms)
                    )
                    for job in triage.jobs(harmed, examined[nth].renamed):
                        jobs.put(nth, job)
        # A draft that turns out to lack blocks is just dropped. But other jobs must know before.
        check_all = self._session.dry_run or (
            receipt.head.layout.is_spread and len(self._menders) > 1
        )
        for nth, mender in list(self._menders.items()):
            with self._on_host(nth):
                hopeless = self._is_vacant(nth) and not mender.can_fill(_open(jobs, nth))
                risky = (job for job in _open(jobs, nth) if check_all or hopeless or job.there)
                for job in mender.check(risky):
                    jobs.put(nth, job)
                    jobs.lose(job.path)
                if hopeless:
                    for job in _open(jobs, nth):
                        jobs.put(nth, msgspec.structs.replace(job, refused=_VACANT))

    def _is_vacant(self, nth: int) -> bool:
        copy = self._hosts[nth]
        versions = copy.ledger.holdings().versions
        telling = (entry for entry in versions() if self._receipt.pages.all_tags(entry).strip(ZERO))
        return next(telling, None) is not None and holds_none(copy.storage, versions)

    def _keep(self, jobs: Jobs) -> bool:
        """Completes the undo file. False if nothing can or may be written."""
        try:
            for nth, mender in list(self._menders.items()):
                if next(_open(jobs, nth), None):
                    with self._on_host(nth):
                        self._session.gate(self._hosts[nth]).begin()
                        for job in mender.keep(j for j in _open(jobs, nth) if j.keep):
                            jobs.put(nth, job)
            self._session.undo.commit()
        except NoUndo as error:
            self._warnings.append(str(error))
            self._menders.clear()
        return bool(self._menders)

    def _carry_out(self, nth: int, jobs: Jobs, *, write: bool) -> None:
        for job in jobs.at(nth):
            if job.lost or job.refused or not write:
                self._report(nth, job, job.refused)
        if not (write and next(_open(jobs, nth), None)):
            return
        self._wrote = True
        mender, no_room = self._menders[nth], []
        for job, misfit in mender.write(_open(jobs, nth)):
            if misfit and misfit.cause == "full":
                no_room.append((job, misfit))
            else:
                self._report(nth, job, misfit)
        # A large file may have taken the room of small ones while it lasted.
        fits = len(no_room) > 1
        for job, misfit in sorted(no_room, key=lambda pair: pair[0].ranges[-1][1]):
            for tried, why in mender.write([job]) if fits else [(job, misfit)]:
                fits = why is None
                self._report(nth, tried, why)

    def _report(self, nth: int, job: Job, misfit: Misfit | None) -> None:
        copy = self._hosts[nth]
        written = () if job.lost or misfit else tuple(job.ranges)
        written = tuple(run for run in written if run[0] < run[1])
        cut = 0
        if misfit:
            self._refused += 1
            if misfit.cause != "held back":
                self.misfits[job.path] = (copy, misfit)
        elif job.lost:
            self._lost += 1
            self._warnings += self._menders[nth].hindrances()
        else:
            self._repaired += 1
            self._written += sum(end - start for start, end in written)
            if job.keep and job.there and (entry := self._receipt.pages.find(job.path)):
                cut = max(job.there.size - copy.expected.size(entry), 0)
            self._cut += cut
        if self._on_mended:
            why = misfit.why if misfit else ""
            path = job.path.rstrip(b"/")
            where, lost = copy.location.given, tuple(job.lost)
            self._on_mended(Mended(where, path, written, lost, why, cut, job.is_new))

    @contextmanager
    def _on_host(self, nth: int) -> Iterator[None]:
        """If one host fails, the others are still worth mending."""
        try:
            with self._hosts[nth].writing():
                yield
        except HostError as error:
            self._warnings.append(str(error))
            self._menders.pop(nth, None)
            self._session.go_on()


def _open(jobs: Jobs, nth: int) -> Iterator[Job]:
    return (job for job in jobs.at(nth) if not (job.lost or job.refused))


def _not_rebuilt(copy: Copy) -> str:
    given = copy.location.given
    return (
        f"nothing was written to {show(given)}, as another file system is there than before; if "
        f"that is a new disk for it, add {quoted(f'--replace={given}={given}')} to a repair"
    )
