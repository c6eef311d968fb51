"""A put, once its plan is made: the guards, the upload, and the closing audit."""

from dataclasses import dataclass
from itertools import islice

from habeas.owner import copies
from habeas.owner.copies import ORIGINAL, Copy
from habeas.owner.ledger import Ledger
from habeas.owner.restoring.recognition import bring_notes_up_to_date
from habeas.owner.restoring.repairing import OnMended, Repair
from habeas.owner.restoring.triage import Mandate
from habeas.owner.results import AuditResult, Finding
from habeas.owner.sealing.plan import Plan
from habeas.owner.sealing.result import SealResult, result_of
from habeas.owner.sealing.revision import Revision
from habeas.owner.undo_log import UndoLog
from habeas.owner.uploading import guards
from habeas.owner.uploading.admission import Admission
from habeas.owner.uploading.targets import begin
from habeas.owner.uploading.uploader import Uploader
from habeas.receipts import generations
from habeas.text import count, show
from habeas.transport.connect import Reach
from habeas.transport.location import Location


@dataclass(frozen=True, kw_only=True)
class PutResult:
    """True only if all of the source, but for what is excluded, is proven on the hosts."""

    sealed: SealResult
    audit: AuditResult | None  # the closing one; a dry run has none
    files_repaired: int = 0  # sealed earlier, and sent again because a host lacked them
    files_unwritten: int = 0  # that a host could not hold
    findings: tuple[Finding, ...] = ()  # of the source and of the hosts
    warnings: tuple[str, ...] = ()  # beside those of the audit

    def __bool__(self) -> bool:
        return bool(self.sealed and self.audit)


def carry_out(
    plan: Plan, targets: list[Location], keeps_undo: bool, reach: Reach, on_mended: OnMended | None
) -> PutResult:
    receipt, source, observer = plan.receipt, plan.source, plan.observer
    numbered = _numbered(plan, targets)
    in_use = [at for at, host in numbered if next(guards.held_at(receipt, at, host), None)]
    with (
        copies.opened(reach, numbered, receipt.head.file, write=True, existing=in_use) as hosts,
        UndoLog(receipt, "put", keeps_undo) as undo,
    ):
        found = guards.check_hosts(receipt, hosts, _sends(plan), reach)
        guards.check_apart(receipt, source, hosts)
        revision = Revision(plan, sends=True)
        revision.begin(undo)
        if receipt.head.layout.hosts > 1 and _sends(plan):
            generations.advance(receipt.vault)
        resumed = begin(receipt, hosts, reach)
        uploader = Uploader(revision, hosts, undo, reach)
        if resumed:
            uploader.resume()
        bring_notes_up_to_date(receipt, hosts, found, reach)
        uploader.run()
        revision.finish()
        # Files sealed earlier may be missing or harmed there, and the source is at hand.
        original, mandate = (
            Copy(source.location, ORIGINAL, source.storage),
            Mandate(sends_edits=True),
        )
        repair = Repair(receipt, hosts, [original], mandate, undo, observer, reach, on_mended)
        repaired = repair.run()
        uploader.leave_out(
            {p: why for p, why in repair.misfits.items() if not plan.omissions.covers(p)}
        )
        return PutResult(
            sealed=result_of(plan, revision.files_sealed, uploader.bytes_read, undo.result),
            audit=repaired.audit,
            files_repaired=repaired.files_repaired,
            files_unwritten=len(uploader.unwritten),
            findings=observer.findings,
            warnings=tuple(
                {
                    f"{show(copy.location.given)} lacks what is named above: {misfit.why}": None
                    for copy, misfit in uploader.unwritten.values()
                }
            ),
        )


def rehearse_put(plan: Plan, targets: list[Location], reach: Reach) -> PutResult:
    """The hosts are looked at, but not audited."""
    receipt, warnings = plan.receipt, []
    with copies.opened(reach, _numbered(plan, targets), receipt.head.file) as hosts:
        guards.check_hosts(receipt, hosts, _sends(plan), reach)
        admission, steps = Admission(receipt, hosts, reach), plan.to_take()
        while batch := list(islice(steps, 1024)):
            entries = [step.entry for step in batch if step.act == "take"]
            found = [copy.storage.describe([entry.path for entry in entries]) for copy in hosts]
            for entry, outcome in zip(entries, admission.admit(entries, found), strict=True):
                if isinstance(outcome, tuple):
                    plan.omissions.skip(
                        "unproven", entry.path, outcome[1].why, outcome[0].location.given
                    )
            for step in batch:
                if step.act == "hold":
                    plan.refuse(step)
        for copy in hosts:
            holdings = Ledger(receipt, copy.location, copy.host).holdings()
            if lacking := sum(
                e.is_file and not holdings.has(e.path) for e in receipt.pages.entries()
            ):
                where, files = show(copy.location.given), count(lacking, "file")
                warnings.append(f"{where} may also need {files} that were sealed earlier")
    sealed = result_of(plan, 0, plan.bytes_read, None)
    return PutResult(sealed=sealed, audit=None, findings=sealed.findings, warnings=tuple(warnings))


def _numbered(plan: Plan, targets: list[Location]) -> list[tuple[Location, int]]:
    hosts = plan.receipt.head.layout.hosts
    return [(target, number % hosts) for number, target in enumerate(targets)]


def _sends(plan: Plan) -> bool:
    return plan.fresh or plan.steps.any("act = 'take' AND kind NOT NULL")
