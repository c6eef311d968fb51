"""Sealing a source while copying or spreading it, and proving the result."""

from dataclasses import replace
from functools import partial

from msgspec import structs

from habeas.errors import UsageError
from habeas.owner import sites
from habeas.owner.api.arguments import (
    Paths,
    PatternList,
    Seconds,
    Size,
    duration_of,
    limits_of,
    listed,
    paths_in,
    percent_or_none,
    session_for,
    size_or_none,
    source_and_receipt,
    waits,
)
from habeas.owner.auditing.schedule import Limits
from habeas.owner.habits import exclusions, habits_from, repository_of, source_and_habits
from habeas.owner.patterns import Patterns
from habeas.owner.reading.block_reader import LastResort
from habeas.owner.removable import Absentees
from habeas.owner.repairing.repair import OnMended
from habeas.owner.results import OnChange, OnFinding, OnProgress
from habeas.owner.sealing.opening import open_for, open_source
from habeas.owner.sealing.plan import Confirm, ConfirmSource, Plan
from habeas.owner.sealing.planner import SealOptions
from habeas.owner.session import Session
from habeas.owner.uploading.putting import PutResult, carry_out, rehearse_put, weigh_hosts
from habeas.owner.uploading.targets import check_receipt_comes_first, layout_for, targets_for
from habeas.receipts.keeping import SHELVES, Keeping
from habeas.receipts.recovery_note import RECOVERY_NOTE
from habeas.route import Prover
from habeas.transport.settings import DEFAULT_TIMEOUT


@waits
def put(
    source: sites.PathLike | None = None,
    receipt: sites.PathLike | None = None,
    locations: sites.Locations = (),
    *,
    parity: int | None = None,
    mirror: bool = False,
    exclude: PatternList = (),
    exclude_from: Paths = (),
    prune: bool = False,
    delete: bool = False,
    keep: Seconds | None = None,
    block_size: Size | None = None,
    accept: PatternList = (),
    accept_changes: bool = False,
    max_change: float | str | None = None,
    max_age: Seconds | None = None,
    max_duration: Seconds | None = None,
    protect: bool = False,
    removable: sites.Locations = (),
    not_removable: sites.Locations = (),
    confirm: Confirm | None = None,
    confirm_source: ConfirmSource | None = None,
    dry_run: bool = False,
    no_undo: bool = False,
    jobs: int | None = None,
    ssh: str | None = None,
    remote_command: str | None = None,
    prover: Prover = "auto",
    timeout: Seconds = DEFAULT_TIMEOUT,
    wait: Seconds | None = None,
    progress: OnProgress | None = None,
    on_finding: OnFinding | None = None,
    on_change: OnChange | None = None,
    on_mended: OnMended | None = None,
) -> PutResult:
    """Seal `source` into `receipt`, upload it, and audit the result.

    One location gets a plain copy. Several each get a piece of every file, and the last `parity`
    of them get parity; with `mirror`, each gets a whole copy. Without `locations`, the recorded
    ones are used. With the receipt alone, its last source and options are used again, for all.

    `delete` removes from the hosts what was pruned, now or earlier, if we wrote it. `keep` is
    how long the hosts keep what is replaced or deleted: a time, "forever" or 0. The receipt
    remembers it.

    With `max_age` or `max_duration`, the closing audit proves all that was written or never proven,
    and of the rest what is due; the other files are compared by name and size. `removable` and
    `not_removable` are as for `audit`, and the rest is as for `seal`.
    """
    session = session_for(
        ssh, remote_command, prover, timeout, jobs, progress, on_finding, dry_run=dry_run
    )
    source, receipt = source_and_receipt(source, receipt)
    limit = percent_or_none(max_change)
    block_size = size_or_none(block_size)
    keeping = None if keep is None else Keeping(duration_of(keep))
    limits = limits_of(max_duration, max_age)
    typed = habits_from(
        listed(exclude),
        paths_in(exclude_from),
        prune=prune,
        delete=delete,
        max_change=limit,
        max_age=limits.max_age,
        max_duration=limits.max_duration,
        protect=protect,
    )
    targets = sites.parsed(locations)
    source_was_named = source is not None
    check_receipt_comes_first(source, receipt, targets)
    source, habits, lasting = source_and_habits("put", source, receipt, typed, session.reach)
    if source_was_named and (kind := repository_of(receipt)):
        habits, lasting = (structs.replace(one, repository=kind) for one in (habits, lasting))
    if habits.protect:
        from habeas.owner.api.protect import check_has_recovery, protected_after

        check_has_recovery(receipt)
    layout = layout_for(targets, parity, mirror and bool(targets), receipt)
    options = SealOptions(
        habits.prune,
        Patterns(accept),
        accept_changes,
        delete=habits.delete,
        is_sure=habits.max_change == 100,
        habits=lasting,
    )
    with session:
        data = open_source(session, source, exclusions(habits), receipt)
        sites.check_distinct([data.location, *targets])
        opened = open_for(session, data, receipt, targets, block_size, layout)
        session.check_is_latest()
        session.log_undo("put", enabled=not no_undo)
        if (
            isinstance(keep, str)
            and keep.strip().lower().endswith("m")
            and SHELVES.read(opened.vault)
        ):
            raise UsageError("an m stands for minutes; write min if that is meant, or days: 30d")
        unprotected = parity is None and layout.is_spread and not opened.pages.index
        named = bool(targets)
        targets = targets_for(opened, targets, parity, mirror or not named)
        if not named:  # a remote source is a recorded location too
            targets = [at for at in targets if not at.same_as(data.location)] or targets
        sites.check_distinct([data.location, *targets])
        absentees = Absentees(session)
        absentees.declare(removable, not_removable, targets)
        absentees.save()
        hosts = absentees.present(sites.in_turn(targets, opened.head.layout))
        plan = Plan(session, data, options, on_change)
        if unprotected:
            plan.alerts += (
                f"each of the {layout.hosts} hosts gets only a piece of every file, so losing any "
                "one loses all; for whole copies use --mirror, or add a host and --parity 1",
            )
        plan.check_source(None if dry_run else confirm_source)
        plan.make()
        weigh_hosts(plan, hosts)
        plan.brake(habits.max_change, None if dry_run else confirm)
        if dry_run:
            return rehearse_put(plan, hosts, keeping)
        limits = Limits(habits.max_duration, habits.max_age, is_closing=True)
        result = carry_out(plan, hosts, keeping, limits, on_mended, partial(_recovery, session))
        assert result.audit is not None
        result = replace(result, audit=absentees.added_to(result.audit))
    if habits.protect:
        result = replace(result, sealed=protected_after(session, result.sealed))
    return result


def _recovery(session: Session) -> LastResort | None:
    if not RECOVERY_NOTE.read(session.receipt.vault):
        return None
    from habeas.owner.protecting.recovery_reader import recovery_for  # most start without it

    return recovery_for(session, None)
