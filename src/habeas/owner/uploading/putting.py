"""A put, once its plan is made: the guards, the upload, and the closing audit."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial

from msgspec import structs

from habeas.batches import batched
from habeas.entries import after, rival_of
from habeas.errors import HostError
from habeas.owner import sites
from habeas.owner.auditing.schedule import Limits
from habeas.owner.copies import Copy
from habeas.owner.ledger import Ledger
from habeas.owner.reading.block_reader import LastResort
from habeas.owner.removable import unchecked
from habeas.owner.repairing.clearing import Action, Asked, Clearing, due
from habeas.owner.repairing.closing import announce_downloads
from habeas.owner.repairing.repair import OnMended, Repair
from habeas.owner.repairing.settling import Settling
from habeas.owner.repairing.staging import Unplaced
from habeas.owner.repairing.triage import RepairOptions
from habeas.owner.results import AuditResult, Finding, Wanted, worst
from habeas.owner.sealing.plan import Plan
from habeas.owner.sealing.result import SealResult, result_of
from habeas.owner.sealing.revision import Revision
from habeas.owner.sealing.steps import Which
from habeas.owner.session import Session
from habeas.owner.sites import ORIGINAL, Site
from habeas.owner.spreading.note_keeper import NoteKeeper
from habeas.owner.spreading.notes import Note
from habeas.owner.uploading import guards
from habeas.owner.uploading.admission import Admission
from habeas.owner.uploading.targets import begin
from habeas.owner.uploading.uploader import Uploader
from habeas.owner.writing.terms import term_of
from habeas.receipts import generations
from habeas.receipts.formers import Why
from habeas.receipts.keeping import KEEPING, SHELVES, Keeping
from habeas.receipts.path_set import PathSet
from habeas.receipts.recovery_note import RECOVERY_NOTE
from habeas.text import count, pasteable, show, show_size


@dataclass(frozen=True, kw_only=True)
class PutResult:
    """True only if all of the source, but for what is excluded, is proven on the hosts."""

    sealed: SealResult
    audit: AuditResult | None  # the closing one; a dry run has none
    files_repaired: int = 0  # sealed earlier, and sent again because a host lacked them
    files_unwritten: int = 0  # that a host could not hold
    files_deleted: int = 0  # from the hosts, counted for each; in a dry run, at most
    files_kept: int = 0  # aside on the hosts now, counted for each
    files_expired: int = 0  # kept ones that have had their time, likewise; in a dry run, at most
    findings: tuple[Finding, ...] = ()  # of the source and of the hosts
    warnings: tuple[str, ...] = ()  # beside those of the audit

    def __bool__(self) -> bool:
        return bool(self.sealed and self.audit)


def carry_out(
    plan: Plan,
    targets: list[Site],
    keep: Keeping | None,
    limits: Limits,
    on_mended: OnMended | None,
    recovery: Callable[[], LastResort | None],
) -> PutResult:
    """Change, check, drop. `keep` is the new setting, if one was given."""
    session, receipt, source = plan.session, plan.receipt, plan.source
    in_use = [site.location for site in targets if next(guards.held_at(receipt, site), None)]
    with session.copies(targets, write=True, existing=in_use) as opened:
        hosts, found = _usable(plan, opened)
        _set_keeping(session, keep)

        @cache
        def others() -> list[Copy]:
            used = [source.location, *(site.location for site in targets)]
            rest = [s for s in sites.all_recorded(receipt) if not any(map(s[0].same_as, used))]
            return session.enter_context(session.copies(rest))

        def repair(wanted: Wanted = None) -> Repair:
            """The source lacks what is archived, so the other copies help."""
            own = Limits() if wanted else limits
            options = RepairOptions(sends_edits=True, wanted=wanted, limits=own)
            original = session.copy(Site(source.location, ORIGINAL), source.storage)
            return Repair(
                session, hosts, lambda: [original, *others()], options, on_mended, recovery()
            )

        guards.check_apart(session, source, hosts, others)
        session.on_all(lambda copy: session.gate(copy).settle(), hosts)
        mended_first = _mend_first(plan, hosts, repair)
        revision = Revision(plan, sends=True)
        keeper = NoteKeeper(session, hosts, found)
        revision.begin()
        if receipt.head.layout.is_spread and (_sends(plan) or plan.options.delete):
            generations.advance(receipt.vault)
        uploader = _upload(revision, hosts, keeper)
        revision.finish()
        keeper.update()
        asked = Asked(plan.options.delete, plan.doubt, plan.options.is_sure, source.excludes)
        if plan.options.prune and plan.options.delete:
            for copy in hosts:
                _delete_displaced(session, copy, plan.doubt)
        if not limits.partial:
            announce_downloads(hosts, uploader.bytes_read)
        settling, check = Settling(session, hosts, asked), repair()
        repaired = settling.check(check)
        uploader.leave_out(
            {p: why for p, why in check.misfits.items() if not plan.omissions.covers(p)}
        )
        audit = _with_skipped(repaired.audit, [copy for copy in opened if copy not in hosts])
        settling.drop(expire=bool(audit) and plan.doubt is Why.DELETED)
        plan.alerts += tuple(settling.alerts())
        bytes_read = uploader.bytes_read + plan.steps.size(Which.TOUCHED_FILES)
        warnings = [
            *_of_unwritten(uploader.unwritten),
            *settling.warnings,
            *_of_vanished(plan, hosts),
        ]
        return PutResult(
            sealed=result_of(plan, revision.files_sealed, bytes_read),
            audit=audit,
            files_repaired=mended_first + repaired.files_repaired,
            files_unwritten=len(uploader.unwritten),
            files_deleted=settling.deleted,
            files_expired=settling.expired,
            files_kept=sum(copy.shelf.pages.files for copy in hosts),
            findings=session.observer.findings,
            warnings=tuple(dict.fromkeys(warnings)),
        )


def _set_keeping(session: Session, keep: Keeping | None) -> None:
    receipt = session.receipt
    if keep:
        session.keeping = structs.replace(session.keeping, duration=keep.duration)
    if keep or SHELVES.read(receipt.vault):  # the clock need run only while something is kept
        with receipt.transaction():
            KEEPING.write(receipt.vault, session.keeping)
            if session.keeping.is_on:
                receipt.shut_out_older()
    receipt.past.can_undo = session.keeping.is_on


def _mend_first(plan: Plan, hosts: list[Copy], repair: Callable[[Wanted], Repair]) -> int:
    """Recovery data needs the rest of a stripe, which this run may replace. Counts the files."""
    if not RECOVERY_NOTE.read(plan.receipt.vault):
        return 0
    harmed = PathSet([])
    for copy in hosts:
        for start, end, mark in copy.ledger.read().coverage.stretches():
            if mark.is_harm:
                harmed.add(start[0], after(end[0]) if end[1] else end[0])
    if (
        not harmed.edges
        or plan.receipt.staged
        or not (plan.steps.any(Which.LEAVING) or plan.options.delete)
    ):
        return 0
    # The closing check speaks of what is still wrong.
    return repair(harmed.__contains__).run(lambda _: True).files_repaired


def _delete_displaced(session: Session, copy: Copy, doubt: Why) -> None:
    """What had to go before this run had seen all of the source is deleted like any other."""
    rows = (row for row in copy.shelf.rows(session.lot) if row.former.why is Why.DISPLACED)
    for batch in batched(rows, 8192):
        for row in batch:
            row.former.why = doubt
        copy.shelf.relabel(batch)


def _of_unwritten(unwritten: Unplaced) -> Iterator[str]:
    for copy, misfit in unwritten.values():
        where = show(copy.location.given)
        yield f"{where} lacks what is named above: {misfit.why}"
        if copy.shelf and misfit.cause == "full":
            command = pasteable("forget", copy.receipt.vault.given, "--kept", "--dry-run")
            yield (
                f"{where} keeps {show_size(copy.shelf.pages.size)} of earlier files; `{command}` "
                "names them, and without --dry-run drops them for good"
            )


def _of_vanished(plan: Plan, hosts: list[Copy]) -> Iterator[str]:
    for copy in hosts if plan.options.delete else ():
        rows = copy.ledger.holdings().all_pruned()
        if files := sum(row.why is Why.VANISHED and row.entry.is_file for row in rows):
            yield (
                f"{show(copy.location.given)} still has {count(files, 'pruned file')} that no one "
                "seems to have deleted; mount their disk, or if they are gone for good, add "
                "--max-change 100"
            )


def weigh_hosts(plan: Plan, targets: list[Site]) -> None:
    """For the brake. A host that is behind or has pruned files loses more than the receipt."""
    for site in targets:
        holdings = Ledger(plan.receipt, *site).holdings()
        rows = due(plan.receipt, holdings, Asked(delete=True)) if plan.options.delete else ()
        plan.weigh(
            site.location.given,
            (row.entry for row in holdings.all_earlier() if not row.moved_to),
            (row.entry for row, action in rows if action is Action.DELETE),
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
    if not revision.plan.fresh and revision.plan.steps.any(Which.TAKEN):
        for copy in hosts:
            with copy.writing():
                _make_way(revision.plan, copy)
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


def _make_way(plan: Plan, copy: Copy) -> None:
    """What was pruned, now or earlier, may have the name of something new of another kind."""
    Clearing(plan.session.gate(copy), Asked()).set_aside(
        lambda path: plan.is_replaced(rival_of(path))
    )


def _with_skipped(audit: AuditResult, skipped: list[Copy]) -> AuditResult:
    more = [unchecked(copy.location) for copy in skipped]
    return replace(
        audit,
        verdict=worst([audit.verdict, *(at.verdict for at in more)]),
        locations=(*audit.locations, *more),
    )


def rehearse_put(plan: Plan, targets: list[Site], keep: Keeping | None) -> PutResult:
    """The hosts are looked at, but not audited."""
    receipt, warnings, deleted, expired = plan.receipt, [], 0, 0
    keeping = plan.session.keeping
    keeping = structs.replace(keeping, duration=keep.duration) if keep else keeping
    with plan.session.copies(targets) as opened:
        hosts, _ = _usable(plan, opened)
        admission = Admission(plan, hosts)
        steps = plan.to_take()
        for batch in batched(steps, 1024):
            entries = [step.entry for step in batch if step.act == "take" and not step.displaces]
            found = [copy.look([entry.path for entry in entries]) for copy in hosts]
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
            expired += sum(
                keeping.left(term_of(row.former.why), copy.shelf.lots[row.lot].clock) == 0
                for row in copy.shelf.settled_rows()
            )
            if plan.options.delete:
                rows = due(receipt, holdings, Asked(delete=True))
                deleted += plan.files_pruned + sum(action is Action.DELETE for _, action in rows)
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
        files_kept=deleted if keeping.is_on else 0,
        files_expired=expired,
        findings=sealed.findings,
        warnings=tuple(warnings),
    )


def _sends(plan: Plan) -> bool:
    return plan.fresh or plan.steps.any(Which.SENT)
