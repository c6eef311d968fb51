"""A put, once its plan is made: the guards, the upload, and the closing audit."""

from dataclasses import dataclass, replace
from functools import partial

from habeas.batches import batched
from habeas.errors import HostError
from habeas.owner import sites
from habeas.owner.copies import Copy
from habeas.owner.repairing.repair import OnMended, Repair
from habeas.owner.repairing.triage import RepairOptions
from habeas.owner.results import AuditResult, Finding, LocationResult, worst
from habeas.owner.sealing.plan import Plan
from habeas.owner.sealing.result import SealResult, result_of
from habeas.owner.sealing.revision import Revision
from habeas.owner.sealing.steps import Which
from habeas.owner.sites import ORIGINAL, Site
from habeas.owner.spreading.note_keeper import NoteKeeper
from habeas.owner.spreading.notes import Note
from habeas.owner.uploading import deleting, guards
from habeas.owner.uploading.admission import Admission
from habeas.owner.uploading.targets import begin
from habeas.owner.uploading.uploader import Uploader
from habeas.receipts import generations
from habeas.text import count, show
from habeas.transport.location import Location


@dataclass(frozen=True, kw_only=True)
class PutResult:
    """True only if all of the source, but for what is excluded, is proven on the hosts."""

    sealed: SealResult
    audit: AuditResult | None  # the closing one; a dry run has none
    files_repaired: int = 0  # sealed earlier, and sent again because a host lacked them
    files_unwritten: int = 0  # that a host could not hold
    files_deleted: int = 0  # from the hosts, counted for each; in a dry run, at most
    findings: tuple[Finding, ...] = ()  # of the source and of the hosts
    warnings: tuple[str, ...] = ()  # beside those of the audit

    def __bool__(self) -> bool:
        return bool(self.sealed and self.audit)


def carry_out(plan: Plan, targets: list[Location], on_mended: OnMended | None) -> PutResult:
    session, receipt, source = plan.session, plan.receipt, plan.source
    numbered = sites.in_turn(targets, receipt.head.layout)
    in_use = [site.location for site in numbered if next(guards.held_at(receipt, site), None)]
    with session.copies(numbered, write=True, existing=in_use) as opened:
        hosts, found = _usable(plan, opened)
        guards.check_apart(session, source, hosts)
        revision = Revision(plan, sends=True)
        keeper = NoteKeeper(session, hosts, found)
        revision.begin()
        if receipt.head.layout.is_spread and (_sends(plan) or plan.options.delete):
            generations.advance(receipt.vault)
        uploader = _upload(revision, hosts, keeper)
        revision.finish()
        keeper.update()
        # Files sealed earlier may be missing or harmed there, and the source is at hand.
        original = session.copy(Site(source.location, ORIGINAL), source.storage)
        options = RepairOptions(sends_edits=True)
        repair = Repair(session, hosts, [original], options, on_mended)
        repaired = repair.run(deleting.Leaving(hosts, plan.options.delete))
        uploader.leave_out(
            {p: why for p, why in repair.misfits.items() if not plan.omissions.covers(p)}
        )
        warnings = [
            f"{show(copy.location.given)} lacks what is named above: {misfit.why}"
            for copy, misfit in uploader.unwritten.values()
        ]
        deleted = 0
        for copy, audited in zip(hosts, repaired.audit.locations, strict=True):
            if audited.verdict == "proven":
                with copy.writing():
                    cleared = deleting.clear(session.writer(copy), copy, plan.options.delete)
                deleted += cleared.deleted
                warnings += _of_kept(copy, cleared.kept)
        bytes_read = uploader.bytes_read + plan.steps.size(Which.TOUCHED_FILES)
        return PutResult(
            sealed=result_of(plan, revision.files_sealed, bytes_read),
            audit=_with_skipped(repaired.audit, [copy for copy in opened if copy not in hosts]),
            files_repaired=repaired.files_repaired,
            files_unwritten=len(uploader.unwritten),
            files_deleted=deleted,
            findings=session.observer.findings,
            warnings=tuple(dict.fromkeys(warnings)),
        )


def _usable(plan: Plan, hosts: list[Copy]) -> tuple[list[Copy], list[Note | None]]:
    """With their notes. One whole copy that is out of reach does not hold up the others."""
    if plan.receipt.head.layout.is_spread or len(hosts) == 1:
        return hosts, guards.check_hosts(plan.session, hosts, _sends(plan))
    usable, errors = [], []
    for copy in hosts:
        try:
            guards.check_hosts(plan.session, [copy], _sends(plan))
            usable.append(copy)
        except HostError as error:
            errors.append(error)
            plan.observer.found(Finding("unreachable", copy.location.given, detail=str(error)))
    if not usable:
        raise errors[0]
    return usable, [None] * len(usable)


def _upload(revision: Revision, hosts: list[Copy], keeper: NoteKeeper) -> Uploader:
    """Returns the last uploader. What one whole copy refuses is offered to each of them alone."""
    session, receipt = revision.plan.session, revision.receipt
    mirrors = hosts if not receipt.head.layout.is_spread and len(hosts) > 1 else []
    involved = begin(session, hosts)
    uploader = Uploader(
        revision,
        hosts,
        last_try=not mirrors,
        on_batch=partial(keeper.update, ended=False),
    )
    if involved:
        uploader.resume(involved)
    keeper.announce()
    uploader.run()
    for copy in mirrors:
        if not (paths := uploader.left_over):
            break
        copy.created, bytes_read = False, uploader.bytes_read
        begin(session, [copy])
        uploader = Uploader(revision, [copy], last_try=copy is mirrors[-1])
        uploader.bytes_read = bytes_read
        uploader.run(sorted(set(paths)))
    uploader.left_over = None
    return uploader


def _with_skipped(audit: AuditResult, skipped: list[Copy]) -> AuditResult:
    none = {"files_proven": 0, "bytes_proven": 0, "bytes_sent": 0, "bytes_received": 0}
    more = [
        LocationResult(location=c.location.given, verdict="unchecked", sample=None, **none)
        for c in skipped
    ]
    return replace(
        audit,
        verdict=worst([audit.verdict, *(at.verdict for at in more)]),
        locations=(*audit.locations, *more),
    )


def _of_kept(copy: Copy, kept: list[bytes]) -> list[str]:
    where = show(copy.location.given)
    if kept and "delete" not in copy.storage.offers:
        return [f"{where} cannot delete; update Habeas there, or add --prover sent"]
    return [
        f"{where}: {show(path)} was not deleted, as it is not what we left there"
        for path in kept[:10]
    ]


def rehearse_put(plan: Plan, targets: list[Location]) -> PutResult:
    """The hosts are looked at, but not audited."""
    receipt, warnings, deleted = plan.receipt, [], 0
    with plan.session.copies(sites.in_turn(targets, receipt.head.layout)) as opened:
        hosts, _ = _usable(plan, opened)
        admission = Admission(receipt, hosts)
        steps = plan.to_take()
        for batch in batched(steps, 1024):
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
            holdings = copy.ledger.holdings()
            if plan.options.delete:
                deleted += plan.files_pruned + sum(1 for _ in deleting.due(copy, True))
            if lacking := sum(
                e.is_file and not holdings.has(e.path) for e in receipt.pages.entries()
            ):
                where = show(copy.location.given)
                files = count(lacking, "file")
                warnings.append(f"{where} may also need {files} that were sealed earlier")
    sealed = result_of(plan, 0, plan.bytes_read)
    return PutResult(
        sealed=sealed,
        audit=None,
        files_deleted=deleted,
        findings=sealed.findings,
        warnings=tuple(warnings),
    )


def _sends(plan: Plan) -> bool:
    return plan.fresh or plan.steps.any(Which.SENT)
