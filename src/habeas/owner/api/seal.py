"""Sealing a source into a receipt."""

import os
from dataclasses import replace

from msgspec import structs

from habeas.owner import repositories, sites
from habeas.owner.api.arguments import (
    Paths,
    PatternList,
    Seconds,
    Size,
    listed,
    paths_in,
    percent_or_none,
    session_for,
    size_or_none,
    source_and_receipt,
    waits,
)
from habeas.owner.habits import NAMES, exclusions, habits_from, repository_of, source_and_habits
from habeas.owner.patterns import Patterns
from habeas.owner.results import OnChange, OnFinding, OnProgress
from habeas.owner.sealing.opening import open_for, open_source
from habeas.owner.sealing.plan import Confirm, ConfirmSource, Plan
from habeas.owner.sealing.planner import SealOptions
from habeas.owner.sealing.replaying import Replay
from habeas.owner.sealing.result import SealResult, rehearse, result_of
from habeas.owner.sealing.revision import Revision
from habeas.owner.sealing.tagger import Tagger
from habeas.receipts.receipt import Receipt
from habeas.route import Prover
from habeas.transport.location import Location
from habeas.transport.settings import DEFAULT_TIMEOUT


@waits
def seal(
    source: sites.PathLike | None = None,
    receipt: sites.PathLike | None = None,
    *,
    at: sites.Locations = (),
    exclude: PatternList = (),
    exclude_from: Paths = (),
    prune: bool = False,
    block_size: Size | None = None,
    accept: PatternList = (),
    accept_changes: bool = False,
    max_change: float | str | None = None,
    confirm: Confirm | None = None,
    confirm_source: ConfirmSource | None = None,
    protect: bool = False,
    dry_run: bool = False,
    no_undo: bool = False,
    check_against: sites.PathLike | None = None,
    repository: str | None = None,
    cluster: str | None = None,
    jobs: int | None = None,
    ssh: str | None = None,
    remote_command: str | None = None,
    prover: Prover = "auto",
    timeout: Seconds = DEFAULT_TIMEOUT,
    wait: Seconds | None = None,
    progress: OnProgress | None = None,
    on_finding: OnFinding | None = None,
    on_change: OnChange | None = None,
) -> SealResult:
    """Read the new and changed files of `source`, and keep their tags in `receipt`.

    With the receipt alone, its last source is sealed again, with the options that it had.

    `at` adds locations for `audit` to use. Files gone from the source stay sealed unless `prune`
    is set. `source` may be a remote location. A file that changed there stays as sealed, and so
    does any whose bytes changed under the sealed modification time, unless a pattern in `accept`
    matches it or `accept_changes` is set.

    `on_change` hears of each change before anything is done. If more than `max_change` percent of
    the receipt would be replaced or dropped, `HabeasError` is raised. Without that limit, `confirm`
    is asked if it is more than half. What is pruned goes into an undo file, unless `no_undo`.

    `confirm_source` is asked if `source` is not the last one. A recorded copy is the source for
    this call only. With `protect`, the recovery data is then brought up to date.

    With `on_finding`, findings go there as they come and are not kept.

    `check_against` is a manifest, a BagIt bag or "names". What differs from it is left out.
    `repository` is "restic", "borg" or "kopia", and holds until it is "none". What tapped commands
    have left beside the receipt is taken in first.
    """
    session = session_for(
        ssh, remote_command, prover, timeout, jobs, progress, on_finding, dry_run=dry_run
    )
    session.reach.cluster = cluster
    source, receipt = source_and_receipt(source, receipt)
    limit = percent_or_none(max_change)
    block_size = size_or_none(block_size)
    typed = habits_from(
        listed(exclude),
        paths_in(exclude_from),
        prune=prune,
        max_change=limit,
        check_against=check_against,
        protect=protect,
    )
    source, habits, lasting = source_and_habits("seal", source, receipt, typed, session.reach)
    kind = repositories.kind_of(repository)
    kind = repository_of(receipt) if kind is None else kind
    habits, lasting = (structs.replace(one, repository=kind) for one in (habits, lasting))
    if check_against is None and habits.check_against:
        check_against = os.fsdecode(habits.check_against)
    if check_against is None and kind == "restic":
        check_against = NAMES
    if habits.protect:
        from habeas.owner.api.protect import check_has_recovery, protected_after

        check_has_recovery(receipt)
    locations = sites.typed(at)
    options = SealOptions(habits.prune, Patterns(accept), accept_changes, habits=lasting)
    with session:
        data = open_source(session, source, exclusions(habits), receipt)
        if kind == "borg":
            data.leave_out(repositories.uncommitted(data.top_names()))
        check = None
        if check_against is not None:
            from habeas.owner.sealing.manifest_check import Check
            from habeas.owner.sealing.manifest_tagger import HashingTagger

            check = Check(check_against, data)
        opened = open_for(session, data, receipt, locations, block_size)
        session.log_undo("seal", enabled=not no_undo)
        opened.check_no_staged()
        replay = Replay(session, data)
        if not dry_run:
            replay.run()
        plan = Plan(session, data, options, on_change, check)
        used = locations if data.location.is_local else [data.location, *locations]
        _record(opened, used)
        session.keep_routes(used)
        plan.check_source(None if dry_run else confirm_source)
        plan.make()
        plan.brake(habits.max_change, None if dry_run else confirm)
        if dry_run:
            return rehearse(plan)
        opened.abandon_upload()
        revision = Revision(plan, sends=False)
        revision.begin()
        tagger = HashingTagger(revision, check) if check else Tagger(revision)
        tagger.run()
        revision.finish()
        bytes_read = plan.bytes_read + tagger.bytes_read
        result = result_of(plan, revision.files_sealed, bytes_read)
        result = replace(
            result,
            files_tapped=replay.files_sealed,
            bytes_tapped=replay.bytes_sealed,
            files_pruned=result.files_pruned + replay.files_forgotten,
            files_changed=result.files_changed + replay.files_hidden,
            alerts=(*result.alerts, *replay.warnings),
        )
        if check is not None and check_against is not None:
            result = replace(
                result,
                checked_against=os.fspath(check_against),
                files_checked=check.checked,
                files_differing=check.differing,
                files_unchecked=check.unchecked,
                warnings=(*result.warnings, *check.warnings()),
            )
    return protected_after(session, result) if habits.protect else result


def _record(receipt: Receipt, locations: list[Location]) -> None:
    known = sites.recorded(receipt.head.locations)
    for new in locations:
        if not any(map(new.same_as, known)):
            known.append(new)
    receipt.head.locations = sites.record(known, receipt.head.locations)
