"""Comparing a source with its receipt. Nothing is changed, and no host is asked."""

import os
from dataclasses import dataclass

from habeas.errors import UsageError
from habeas.owner import sites
from habeas.owner.api.arguments import (
    Paths,
    PatternList,
    Seconds,
    listed,
    paths_in,
    session_for,
    waits,
)
from habeas.owner.habits import deletes, exclusions, habits_from
from habeas.owner.patterns import chosen
from habeas.owner.results import Change, Changes, Finding, OnChange, OnFinding, OnProgress
from habeas.owner.sealing.opening import check_has_files, fit, open_source
from habeas.owner.sealing.plan import Plan
from habeas.owner.sealing.planner import SealOptions
from habeas.receipts.receipt import Habits, Receipt
from habeas.route import Prover
from habeas.transport.settings import DEFAULT_TIMEOUT


@dataclass(frozen=True, kw_only=True)
class DiffResult:
    """True only if the receipt has every file of the source as it is now."""

    source: str
    counts: Changes
    changes: tuple[Change, ...]  # unless `on_change` took them
    complete: bool  # false if something could not be compared; `findings` says what
    findings: tuple[Finding, ...]
    bytes_read: int
    exclude: tuple[str, ...]  # what these match was not compared
    by_put: bool  # its copies are made by `put`, and not by other means
    deletes: bool = False  # a put in the short form deletes from the hosts what is gone

    def __bool__(self) -> bool:
        counts = self.counts
        return self.complete and not (
            counts.new or counts.changed or counts.moved or counts.suspect
        )


@waits
def diff(
    receipt: sites.PathLike,
    source: sites.PathLike | None = None,
    *,
    read: bool = False,
    exclude: PatternList = (),
    exclude_from: Paths = (),
    jobs: int | None = None,
    ssh: str | None = None,
    remote_command: str | None = None,
    prover: Prover = "auto",
    timeout: Seconds = DEFAULT_TIMEOUT,
    wait: Seconds | None = None,
    progress: OnProgress | None = None,
    on_finding: OnFinding | None = None,
    on_change: OnChange | None = None,
) -> DiffResult:
    """Compare `source`, or else the last one that was sealed, with `receipt`.

    A file whose size, times and inode are as sealed is taken to be the same, unless `read` is set.
    What the last seal excluded is left out, and so is what `exclude` matches.
    """
    session = session_for(
        ssh, remote_command, prover, timeout, jobs, progress, on_finding, dry_run=True
    )
    habits = habits_from(listed(exclude), paths_in(exclude_from))
    changes: list[Change] = []
    with session:
        opened = session.use(Receipt(receipt))
        chosen(opened, ())
        if source is None and not opened.head.source:
            raise UsageError(f"{opened.vault.name} records no source; name one after it")
        source = os.fsdecode(opened.head.source) if source is None else source
        exclude = exclusions(opened.head.habits or Habits()) + exclusions(habits)
        data = open_source(session, source, exclude, receipt)
        fit(data, opened)
        check_has_files(data, opened)
        options = SealOptions(read_all=read, compares_only=True)
        plan = Plan(session, data, options, on_change or changes.append)
        plan.make()
        return DiffResult(
            source=data.given,
            counts=plan.changes,
            changes=tuple(changes),
            complete=not plan.omissions.count,
            findings=session.observer.findings,
            bytes_read=plan.bytes_read,
            exclude=tuple(exclude),
            by_put=any(row.written for row in opened.head.locations),
            deletes=deletes(opened.head.habits),
        )
