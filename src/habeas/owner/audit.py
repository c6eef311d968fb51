"""Auditing locations against a receipt."""

import os
from collections.abc import Iterable

from habeas.errors import HabeasError, UsageError
from habeas.field import kernels
from habeas.owner import places
from habeas.owner.examine import Examination
from habeas.owner.holding import Holding
from habeas.owner.observer import Observer, at_once
from habeas.owner.patterns import Patterns
from habeas.owner.results import AuditResult, OnFinding, OnProgress, worst
from habeas.receipts.receipt import Receipt
from habeas.text import show
from habeas.transport.connect import DEFAULT_TIMEOUT, Reach
from habeas.transport.location import Location


def audit(
    receipt: places.PathLike,
    locations: places.Locations = (),
    *,
    only: Iterable[str] = (),
    jobs: int | None = None,
    ssh: str | None = None,
    remote_command: str | None = None,
    timeout: float = DEFAULT_TIMEOUT,
    locate_budget: int | None = None,
    progress: OnProgress | None = None,
    on_finding: OnFinding | None = None,
) -> AuditResult:
    """Make each location prove that it holds what the receipt sealed.

    Without `locations`, the recorded ones are audited. Damage and unreachable hosts are results;
    `HabeasError` means a fault on this side. With `on_finding`, findings go there as they come
    and are not kept in the result. Callbacks may run in other threads, one at a time.
    """
    kernels.ready()
    reach = Reach(ssh, remote_command, timeout, jobs)
    observer = Observer(on_finding, progress)
    targets = places.typed(locations)
    with Receipt(receipt) as opened:
        targets = targets or places.recorded(opened.head.locations)
        if not targets:
            raise UsageError(
                f"{opened.vault.name} records no location; "
                "name one after it, or record one with `habeas seal --at`"
            )
        patterns = chosen(opened, only)
        wanted = patterns.match if patterns else None
        examinations = [
            Examination(Holding(opened), target, observer, wanted, locate_budget)
            for target in targets
        ]
        results = at_once(lambda each: each.run(reach), examinations, reach.cancel)
        warnings = [f"{show(e.location.given)} {e.warning}" for e in examinations if e.warning]
        return AuditResult(
            verdict=worst(result.verdict for result in results),
            locations=tuple(results),
            findings=observer.findings,
            warnings=(*warnings, *_limits(opened, targets)),
            seal_complete=opened.head.complete,
        )


def chosen(receipt: Receipt, only: Iterable[str]) -> Patterns:
    """The patterns, once it is certain that there is something to work on."""
    if not receipt.pages.index:
        raise HabeasError(f"{receipt.vault.name} holds no files; run `habeas seal` first")
    if patterns := Patterns(only, receipt.pages):
        patterns.check_used(sum(patterns.match(e.path) for e in receipt.pages.entries()) > 0)
    return patterns


def _limits(receipt: Receipt, targets: list[Location]) -> Iterable[str]:
    if not receipt.head.complete:
        yield (
            "the last seal was cut short or left files out, so this receipt covers only part of "
            "its source; seal again before you delete anything"
        )
    for target in targets:
        if target.is_local and os.path.realpath(target.path) == receipt.head.source:
            yield f"{show(target.given)} is the source itself, so this shows no second copy"
