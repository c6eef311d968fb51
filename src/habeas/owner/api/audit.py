"""Auditing locations against a receipt."""

import os
from collections.abc import Iterable
from dataclasses import replace

from habeas.errors import UsageError
from habeas.owner import sites
from habeas.owner.api.arguments import (
    Seconds,
    Size,
    limits_of,
    paths_in,
    sample_of,
    session_for,
    size_or_none,
    waits,
)
from habeas.owner.auditing.examination import AuditOptions
from habeas.owner.auditing.explaining import explained
from habeas.owner.auditing.receipt_audit import audit_receipt, check_possible
from habeas.owner.patterns import chosen
from habeas.owner.removable import Absentees
from habeas.owner.results import (
    AuditResult,
    OnFinding,
    OnProgress,
)
from habeas.owner.session import Session
from habeas.receipts.any_kind import no_fingerprint, open_receipt
from habeas.receipts.kinds import check_kind, is_book
from habeas.receipts.recovery_note import RECOVERY_NOTE
from habeas.receipts.slots import Role
from habeas.route import Prover
from habeas.transport.settings import DEFAULT_TIMEOUT


@waits
def audit(
    receipt: sites.PathLike,
    locations: sites.Locations = (),
    *,
    only: Iterable[str] = (),
    max_duration: Seconds | None = None,
    max_age: Seconds | None = None,
    read_rate: Size | None = None,
    direct: bool = False,
    download: bool = False,
    sample: str | float | None = None,
    removable: sites.Locations = (),
    not_removable: sites.Locations = (),
    prometheus: sites.PathLike | None = None,
    expect: str | None = None,
    kept: bool = False,
    jobs: int | None = None,
    ssh: str | None = None,
    remote_command: str | None = None,
    prover: Prover = "auto",
    timeout: Seconds = DEFAULT_TIMEOUT,
    wait: Seconds | None = None,
    locate_budget: Size | None = None,
    progress: OnProgress | None = None,
    on_finding: OnFinding | None = None,
) -> AuditResult:
    """Make each location prove that it holds what the receipt sealed.

    `max_duration` and `max_age` make the audit a partial one. `read_rate`, a size for each second,
    and `direct` ask the host to read slowly, and past its page cache.

    `receipt` may be a book instead; one of its tokens is then spent. Or it may be a public
    receipt, which must have the fingerprint `expect` if that is given.

    Without `locations`, the recorded ones are audited. Damage and unreachable hosts are results;
    `HabeasError` means a fault on this side. With `on_finding`, findings go there as they come
    and are not kept in the result. Callbacks may run in other threads, one at a time.

    With `kept`, the versions that hosts keep aside are proven too.

    A location without a prover needs `download`, or a `sample` such as "1%", 0.01 or "2GiB".

    The receipt remembers which locations are `removable`, until they are in `not_removable`. One
    that is away is left out, unless all are. `prometheus` is a textfile to write, also on an error.
    """
    textfile = None
    if prometheus is not None:
        from habeas.owner.reporting.textfile import Textfile

        textfile = Textfile(os.fspath(prometheus), os.fspath(receipt))
    session = session_for(ssh, remote_command, prover, timeout, jobs, progress, on_finding)
    session.reach = replace(session.reach, read_rate=size_or_none(read_rate), direct=direct)
    limits = limits_of(max_duration, max_age)
    options = AuditOptions(None, limits, sample_of(sample), size_or_none(locate_budget))
    locations = paths_in(locations)
    settings = (paths_in(removable), paths_in(not_removable))
    try:
        with session:
            if kept and (limits.partial or sample is not None):
                raise UsageError(
                    "--kept proves all that is kept, and takes no time limit or sample; drop one"
                )
            if kept or any(settings):
                check_kind(receipt, "receipt")
            if is_book(receipt):
                result = _of_book(session, receipt, locations, only, options, expect, download)
            else:
                # An audit verifies the receipt itself, while its hosts start.
                session.use(open_receipt(receipt, expect, record=True, verify=False))
                result = _of_receipt(session, locations, settings, only, options, download, kept)
    except BaseException as error:
        if textfile:
            textfile.write_failure(error, session.observer.saw_damage)
        raise
    return textfile.written(result) if textfile else result


def _of_receipt(
    session: Session,
    locations: sites.Locations,
    settings: tuple[sites.Locations, sites.Locations],
    only: Iterable[str],
    options: AuditOptions,
    download: bool,
    kept: bool,
) -> AuditResult:
    wanted = sites.to_use(session.receipt, locations)
    patterns = chosen(session.receipt, only)
    options = options._replace(wanted=patterns.match if patterns else None)
    absentees = Absentees(session)
    absentees.declare(*settings, [site.location for site in wanted])
    check_possible(list(map(session.copy, wanted)), options, download)
    session.check_is_latest([site.location for site in wanted] if locations else ())
    absentees.save()
    hosts = list(map(session.copy, absentees.present(wanted)))
    result = explained(session, hosts, audit_receipt(session, hosts, options).result)
    if note := RECOVERY_NOTE.read(session.receipt.vault):
        from habeas.owner.protecting.outlook import outlook

        records = [(copy.location.given, copy.ledger.read()) for copy in hosts]
        result = replace(result, protection=outlook(session.receipt, note, records, remember=True))
    if session.receipt.vault.checksum(Role.ESCROW) and not patterns:
        from habeas.owner.escrowing.checking import audit_escrow

        result = audit_escrow(
            session.receipt,
            session.reach,
            session.observer,
            result,
            [copy.location for copy in hosts],
            everywhere=not locations,
            download=download and not options.limits.partial,
        )
    if kept:
        from habeas.owner.keeping.proving import audit_kept

        result = audit_kept(session, hosts, options.wanted, result)
    return absentees.added_to(result)


def _of_book(
    session: Session,
    path: sites.PathLike,
    locations: list[sites.PathLike],
    only: Iterable[str],
    options: AuditOptions,
    expect: str | None,
    download: bool,
) -> AuditResult:
    # The main job starts without these.
    from habeas.owner.books.terms import check_agreed
    from habeas.owner.books.token_audit import audit_book
    from habeas.receipts.book import Book

    if expect is not None:
        raise no_fingerprint(path)
    if options.limits.partial or options.sample is not None:
        raise UsageError(
            "a token covers everything; to audit a part by time or chance, use a receipt"
        )
    book = session.use(Book(path))
    check_agreed(book, locations, download)
    return audit_book(session, book, locations, only)
