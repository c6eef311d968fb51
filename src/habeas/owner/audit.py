"""Auditing locations against a receipt."""

import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from functools import partial

from habeas.errors import UsageError
from habeas.field import kernels
from habeas.owner import places
from habeas.owner.copies import Copy
from habeas.owner.damage import Damage, hosts_to_spare
from habeas.owner.examine import Examination
from habeas.owner.holding import Holding
from habeas.owner.observer import Observer, at_once
from habeas.owner.patterns import chosen
from habeas.owner.results import AuditResult, Finding, LocationResult, OnFinding, OnProgress, worst
from habeas.owner.schedule import Limits
from habeas.receipts.receipt import Receipt
from habeas.receipts.vault import BOOK_ID, application_id
from habeas.text import show, show_size
from habeas.transport.connect import DEFAULT_TIMEOUT, Reach
from habeas.transport.location import Location


def audit(
    receipt: places.PathLike,
    locations: places.Locations = (),
    *,
    only: Iterable[str] = (),
    max_duration: float | None = None,
    max_age: float | None = None,
    read_rate: int | None = None,
    direct: bool = False,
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

    `max_duration` and `max_age`, in seconds, make the audit a partial one. `read_rate`, in bytes a
    second, and `direct` ask the host to read slowly, and past its page cache.

    `receipt` may be a book instead; one of its tokens is then spent.

    Without `locations`, the recorded ones are audited. Damage and unreachable hosts are results;
    `HabeasError` means a fault on this side. With `on_finding`, findings go there as they come
    and are not kept in the result. Callbacks may run in other threads, one at a time.

    A location without a prover needs `download`, or a `sample` such as "1%" or "2GiB".
    """
    kernels.ready()
    reach = Reach(ssh, remote_command, timeout, jobs, read_rate=read_rate, direct=direct)
    limits = Limits(max_duration, max_age)
    limits.check()
    locations = locations if isinstance(locations, str | os.PathLike) else list(locations)
    observer = Observer(on_finding, progress)
    if application_id(os.fspath(receipt)) == BOOK_ID:
        from habeas.owner.token_audit import audit_book  # the main job starts without these
        from habeas.receipts.book import Book

        if limits.partial or sample is not None:
            raise UsageError(
                "a token covers everything; to audit a part by time or chance, use a receipt"
            )
        with Book(receipt) as book:
            stores = [at for at, _ in places.hosts(book, locations) if not at.has_prover]
            if stores and not download:
                raise UsageError(
                    f"no prover runs at {show(stores[0].given)}, so a token would download up to "
                    f"{show_size(book.pages.size)}; add --download for that"
                )
            return audit_book(book, locations, only, observer, reach)
    with Receipt(receipt) as opened:
        hosts = [Copy(*host) for host in places.hosts(opened, locations)]
        patterns = chosen(opened, only)
        wanted = patterns.match if patterns else None
        fetched = [copy for copy in hosts if not copy.location.has_prover]
        if fetched or sample is not None:
            from habeas.owner.download import check_agreed

            size = sum(Holding(opened, copy.host).total(wanted) for copy in fetched)
            check_agreed([copy.location for copy in fetched], size, download, sample, limits)
        return Audit(
            opened,
            hosts,
            observer,
            reach,
            wanted,
            locate_budget=locate_budget,
            limits=limits,
            sample=sample,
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
        limits: Limits | None = None,
        record: bool = True,
        sample: str | None = None,
    ) -> None:
        layout, limits = receipt.head.layout, limits or Limits()
        spread = layout.hosts > 1 and not limits.partial  # a part says nothing of the whole
        with ExitStack() as stack:
            damage = stack.enter_context(closing(Damage())) if spread else None

            def note(place: int, finding: Finding) -> None:
                if damage:
                    damage.add(place, finding)
                if found:
                    found(place, finding)
                else:
                    observer.found(finding)

            def run(place: int) -> LocationResult:
                copy = hosts[place]
                self.examinations[place].recorder.enabled = record
                return self.examinations[place].run(reach, copy.channel, copy.error)

            self.examinations = [
                _examiner(copy.location, sample)(
                    Holding(receipt, copy.host),
                    copy.location,
                    observer,
                    partial(note, place),
                    wanted,
                    locate_budget,
                    limits,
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
        warnings += {e.recorder.failure for e in self.examinations if e.recorder.failure}
        self.result = AuditResult(
            verdict=worst(result.verdict for result in results),
            locations=tuple(results),
            findings=observer.findings,
            warnings=(*warnings, *_limits(receipt, [copy.location for copy in hosts])),
            seal_complete=receipt.head.complete,
            partial=limits.partial,
            recoverable=None if spare is None else spare >= 0,
            hosts_to_spare=None if spare is None else max(spare, 0),
        )


def _examiner(location: Location, sample: str | None) -> Callable[..., Examination]:
    if location.has_prover:
        return Examination
    from habeas.owner.download import Download

    return partial(Download, sample=sample)


def _limits(receipt: Receipt, targets: list[Location]) -> Iterable[str]:
    if not receipt.head.complete:
        yield (
            "the last seal was cut short or left files out, so this receipt covers only part of "
            "its source; seal again before you delete anything"
        )
    for target in targets:
        if target.is_local and os.path.realpath(target.path) == receipt.head.source:
            yield f"{show(target.given)} is the source itself, so this shows no second copy"
