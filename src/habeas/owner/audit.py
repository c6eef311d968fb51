"""Auditing locations against a receipt."""

import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from functools import partial

from habeas.errors import HabeasError
from habeas.field import kernels
from habeas.owner import places
from habeas.owner.copies import Copy
from habeas.owner.damage import Damage, hosts_to_spare
from habeas.owner.examine import Examination
from habeas.owner.holding import Holding
from habeas.owner.observer import Observer, at_once
from habeas.owner.patterns import Patterns
from habeas.owner.results import AuditResult, Finding, LocationResult, OnFinding, OnProgress, worst
from habeas.receipts.receipt import Receipt
from habeas.text import show
from habeas.transport.connect import DEFAULT_TIMEOUT, Reach
from habeas.transport.location import Location


def audit(
    receipt: places.PathLike,
    locations: places.Locations = (),
    *,
    only: Iterable[str] = (),
    download: bool = False,
    sample: str | None = None,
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

    A location without a prover needs `download`, or a `sample` such as "1%" or "2GiB".
    """
    kernels.ready()
    reach = Reach(ssh, remote_command, timeout, jobs)
    observer = Observer(on_finding, progress)
    with Receipt(receipt) as opened:
        hosts = [Copy(*host) for host in places.hosts(opened, locations)]
        patterns = chosen(opened, only)
        wanted = patterns.match if patterns else None
        if sample is not None or not all(copy.location.has_prover for copy in hosts):
            from habeas.owner.download import check_agreed

            check_agreed(opened, hosts, wanted, download, sample)
        return Audit(
            opened, hosts, observer, reach, wanted, locate_budget=locate_budget, sample=sample
        ).result


class Audit:
    """Runs on creation. With `found`, findings go there, with their place among `hosts`."""

    def __init__(
        self,
        receipt: Receipt,
        hosts: list[Copy],
        observer: Observer,
        reach: Reach,
        wanted: Callable[[bytes], bool] | None = None,
        *,
        found: Callable[[int, Finding], None] | None = None,
        locate_budget: int | None = None,
        sample: str | None = None,
    ) -> None:
        layout = receipt.head.layout
        with ExitStack() as stack:
            damage = stack.enter_context(closing(Damage())) if layout.hosts > 1 else None

            def note(place: int, finding: Finding) -> None:
                if damage:
                    damage.add(place, finding)
                if found:
                    found(place, finding)
                else:
                    observer.found(finding)

            def run(place: int) -> LocationResult:
                copy = hosts[place]
                return self.examinations[place].run(reach, copy.channel, copy.error)

            self.examinations = [
                _examiner(copy.location, sample)(
                    Holding(receipt, copy.host),
                    copy.location,
                    observer,
                    partial(note, place),
                    wanted,
                    locate_budget,
                )
                for place, copy in enumerate(hosts)
            ]
            results = at_once(run, range(len(hosts)), reach.cancel)
            spare = None
            if damage:
                known = {
                    copy.host
                    for copy, e in zip(hosts, self.examinations, strict=True)
                    if e.finished
                }
                unknown = set(range(layout.hosts)) - known
                spare = hosts_to_spare(receipt, damage, [c.host for c in hosts], unknown, wanted)
        warnings = [f"{show(e.location.given)} {e.warning}" for e in self.examinations if e.warning]
        self.result = AuditResult(
            verdict=worst(result.verdict for result in results),
            locations=tuple(results),
            findings=observer.findings,
            warnings=(*warnings, *_limits(receipt, [copy.location for copy in hosts])),
            seal_complete=receipt.head.complete,
            recoverable=None if spare is None else spare >= 0,
            hosts_to_spare=None if spare is None else max(spare, 0),
        )


def _examiner(location: Location, sample: str | None) -> Callable[..., Examination]:
    if location.has_prover:
        return Examination
    from habeas.owner.download import Download

    return partial(Download, sample=sample)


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
