"""Sealing a source while copying or spreading it, and proving the result."""

from contextlib import ExitStack, closing

from habeas.owner import places
from habeas.owner.api.arguments import (
    Paths,
    PatternList,
    Seconds,
    Size,
    exclusions,
    percent_or_none,
    reach_for,
    size_or_none,
)
from habeas.owner.observer import Observer
from habeas.owner.patterns import Patterns
from habeas.owner.restoring.repairing import OnMended
from habeas.owner.results import OnChange, OnFinding, OnProgress
from habeas.owner.sealing.opening import open_for
from habeas.owner.sealing.plan import Confirm, Plan
from habeas.owner.sealing.planner import Intent
from habeas.owner.source import Source
from habeas.owner.uploading.putting import PutResult, carry_out, rehearse_put
from habeas.owner.uploading.targets import layout_for, targets_for
from habeas.transport.connect import DEFAULT_TIMEOUT


def put(
    source: places.PathLike,
    receipt: places.PathLike,
    locations: places.Locations = (),
    *,
    parity: int | None = None,
    exclude: PatternList = (),
    exclude_from: Paths = (),
    prune: bool = False,
    block_size: Size | None = None,
    accept: PatternList = (),
    accept_changes: bool = False,
    max_change: float | str | None = None,
    confirm: Confirm | None = None,
    dry_run: bool = False,
    no_undo: bool = False,
    jobs: int | None = None,
    ssh: str | None = None,
    remote_command: str | None = None,
    timeout: Seconds = DEFAULT_TIMEOUT,
    progress: OnProgress | None = None,
    on_finding: OnFinding | None = None,
    on_change: OnChange | None = None,
    on_mended: OnMended | None = None,
) -> PutResult:
    """Seal `source` into `receipt`, upload it, and audit the result.

    One location gets a plain copy. Several each get a piece of every file, and the last `parity`
    of them get parity. Without `locations`, the recorded ones are used. The rest is as for `seal`.
    """
    reach = reach_for(ssh, remote_command, timeout, jobs)
    exclude, block_size = exclusions(exclude, exclude_from), size_or_none(block_size)
    observer = Observer(on_finding, progress)
    targets = places.parsed(locations)
    layout = layout_for(targets, parity, receipt)
    intent, limit = Intent(prune, Patterns(accept), accept_changes), percent_or_none(max_change)
    with ExitStack() as stack:
        data = stack.enter_context(closing(Source(source, exclude, receipt, reach)))
        places.check_distinct([data.location, *targets])
        opened = stack.enter_context(
            open_for(data, receipt, targets, block_size, layout, dry_run=dry_run)
        )
        targets = targets_for(opened, targets, parity)
        places.check_distinct([data.location, *targets])
        plan = stack.enter_context(Plan(opened, data, intent, observer, on_change))
        plan.make(reach)
        plan.brake(limit, None if dry_run else confirm)
        if dry_run:
            return rehearse_put(plan, targets, reach)
        return carry_out(plan, targets, not no_undo, reach, on_mended)
