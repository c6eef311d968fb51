"""Auditing locations against a receipt."""

from collections.abc import Iterable
from dataclasses import replace

from habeas.errors import UsageError
from habeas.owner import sites
from habeas.owner.api.arguments import (
    Seconds,
    Size,
    paths_in,
    seconds_or_none,
    session_for,
    size_or_none,
)
from habeas.owner.auditing.examination import AuditOptions
from habeas.owner.auditing.receipt_audit import audit_receipt, check_possible
from habeas.owner.auditing.schedule import Limits
from habeas.owner.copies import Copy
from habeas.owner.patterns import chosen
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
    sample: str | None = None,
    expect: str | None = None,
    kept: bool = False,
    jobs: int | None = None,
    ssh: str | None = None,
    remote_command: str | None = None,
    prover: Prover = "auto",
    timeout: Seconds = DEFAULT_TIMEOUT,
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

    A location without a prover needs `download`, or a `sample` such as "1%" or "2GiB".
    """
    session = session_for(ssh, remote_command, prover, timeout, jobs, progress, on_finding)
    session.reach = replace(session.reach, read_rate=size_or_none(read_rate), direct=direct)
    limits = Limits(seconds_or_none(max_duration), seconds_or_none(max_age))
    limits.check()
    locations = paths_in(locations)
    if kept and (limits.partial or sample is not None):
        raise UsageError(
            "--kept proves all that is kept, and goes with no time limit or sample; drop one"
        )
    if kept:
        check_kind(receipt, "receipt")
    with session:
        if is_book(receipt):
            # The main job starts without these.
            from habeas.owner.books.terms import check_agreed
            from habeas.owner.books.token_audit import audit_book
            from habeas.receipts.book import Book

            if expect is not None:
                raise no_fingerprint(receipt)
            if limits.partial or sample is not None:
                raise UsageError(
                    "a token covers everything; to audit a part by time or chance, use a receipt"
                )
            book = session.use(Book(receipt))
            check_agreed(book, locations, download)
            return audit_book(session, book, locations, only)
        # An audit verifies the receipt itself, while its hosts start.
        opened = session.use(open_receipt(receipt, expect, record=True, verify=False))
        hosts = list(map(session.copy, sites.to_use(opened, locations)))
        patterns = chosen(opened, only)
        options = AuditOptions(
            patterns.match if patterns else None, limits, sample, size_or_none(locate_budget)
        )
        check_possible(hosts, options, download)
        result = _explained(session, hosts, audit_receipt(session, hosts, options).result)
        if opened.vault.checksum(Role.ESCROW) and not patterns:
            from habeas.owner.escrowing.checking import audit_escrow

            result = audit_escrow(
                opened,
                session.reach,
                session.observer,
                result,
                [copy.location for copy in hosts],
                everywhere=not locations,
                download=download and not limits.partial,
            )
        if not kept:
            return result
        from habeas.owner.keeping.proving import audit_kept

        return audit_kept(session, hosts, options.wanted, result)


def _explained(session: Session, hosts: list[Copy], result: AuditResult) -> AuditResult:
    receipt = session.receipt
    if note := RECOVERY_NOTE.read(receipt.vault):
        from habeas.owner.protecting.outlook import outlook

        records = [(copy.location.given, copy.ledger.read()) for copy in hosts]
        result = replace(result, protection=outlook(receipt, note, records, remember=True))
    if result.verdict != "failed" or receipt.is_public:
        return result
    from habeas.owner.auditing.mix_ups import mix_ups

    found = mix_ups(session, hosts, result)
    return replace(result, mix_ups=found, warnings=(*result.warnings, *found))
