"""Comparing a source with its receipt or book. Nothing is changed, and no host is asked."""

import os
from contextlib import closing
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
from habeas.owner.session import Session
from habeas.owner.source import Source
from habeas.owner.summarizing.book_causes import BookOverview, book_overview
from habeas.receipts.book import Book
from habeas.receipts.kinds import is_book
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
    book: BookOverview | None = None  # if it is a book that was compared with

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
    `receipt` may be a book. Unless that has a value for each file, every file is read.
    """
    session = session_for(
        ssh, remote_command, prover, timeout, jobs, progress, on_finding, dry_run=True
    )
    habits = habits_from(listed(exclude), paths_in(exclude_from))
    changes: list[Change] = []
    with session:
        if is_book(receipt):
            return _with_book(session, receipt, source, habits, read, on_change)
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


def _with_book(
    session: Session,
    path: sites.PathLike,
    source: sites.PathLike | None,
    habits: Habits,
    read: bool,
    on_change: OnChange | None,
) -> DiffResult:
    from habeas.owner.books.comparing import Comparison  # a receipt's diff starts without these
    from habeas.owner.books.habits import left_out

    book = session.use(Book(path))
    head, name = book.head, book.vault.name
    chosen(book, ())
    if not head.key:
        raise UsageError(f"{name} came from delegate or fill, and has no source; audit it instead")
    if source is None and not head.source:
        raise UsageError(f"{name} records no source; name one after it")
    source = os.fsdecode(head.source) if source is None else source
    exclude = left_out(head) + exclusions(habits)
    data = session.enter_context(closing(Source(source, exclude, path, session.reach)))
    if bool(data.file) != bool(head.file):
        raise UsageError(f"{name} is for a {'single file' if head.file else 'folder'}; name that")
    data.call_file(head.file)
    data.check_has_files()
    changes: list[Change] = []
    comparison = Comparison(session, book, data, on_change or changes.append)
    counts = comparison.run(read_all=read)
    return DiffResult(
        source=data.given,
        counts=counts,
        changes=tuple(changes),
        complete=comparison.complete,
        findings=session.observer.findings,
        bytes_read=comparison.bytes_read,
        exclude=tuple(exclude),
        by_put=False,
        book=book_overview(book, ()),
    )
