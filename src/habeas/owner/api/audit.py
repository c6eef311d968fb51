"""Auditing locations against a receipt."""

import os
from collections.abc import Iterable
from dataclasses import replace

from habeas.errors import UsageError
from habeas.owner import sites
from habeas.owner.api.arguments import Seconds, Size, reach_for, seconds_or_none, size_or_none
from habeas.owner.auditing.examination import AuditOptions
from habeas.owner.auditing.receipt_audit import audit_receipt
from habeas.owner.auditing.schedule import Limits
from habeas.owner.copies import Copy
from habeas.owner.expected import Expected
from habeas.owner.ledger import Ledger
from habeas.owner.observer import Observer
from habeas.owner.patterns import chosen
from habeas.owner.proving.algebra import algebra_of
from habeas.owner.results import (
    AuditResult,
    OnFinding,
    OnProgress,
)
from habeas.owner.routes import learning_routes
from habeas.receipts import recovery_note
from habeas.receipts.any_kind import no_fingerprint, open_receipt
from habeas.receipts.kinds import is_book
from habeas.route import Prover
from habeas.text import show, show_size
from habeas.transport.location import HOSTS, Location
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

    A location without a prover needs `download`, or a `sample` such as "1%" or "2GiB".
    """
    reach = reach_for(ssh, remote_command, prover, timeout, jobs)
    reach = replace(reach, read_rate=size_or_none(read_rate), direct=direct)
    limits = Limits(seconds_or_none(max_duration), seconds_or_none(max_age))
    limits.check()
    locations = locations if isinstance(locations, str | os.PathLike) else list(locations)
    observer = Observer(on_finding, progress)
    if is_book(receipt):
        from habeas.owner.books.terms import check_answers  # the main job starts without these
        from habeas.owner.books.token_audit import audit_book
        from habeas.receipts.book import Book

        if expect is not None:
            raise no_fingerprint(receipt)
        if limits.partial or sample is not None:
            raise UsageError(
                "a token covers everything; to audit a part by time or chance, use a receipt"
            )
        with Book(receipt) as book, learning_routes(book, reach):
            targets = [location for location, _ in sites.chosen(book, locations)]
            for location in targets:
                check_answers(book.head.terms, location)
            stores = [location for location in targets if not location.has_prover]
            if stores and not (download or book.head.terms.rsync):
                raise UsageError(
                    f"no prover runs at {show(stores[0].given)}, so a token would download up to "
                    f"{show_size(book.pages.size)}; add --download for that"
                )
            return audit_book(book, locations, only, observer, reach)
    # An audit verifies the receipt itself, while its hosts start.
    with (
        open_receipt(receipt, expect, record=True, verify=False) as opened,
        learning_routes(opened, reach),
    ):
        reach = replace(reach, anonymous=opened.is_public)
        hosts = [Copy(*host) for host in sites.chosen(opened, locations)]
        patterns = chosen(opened, only)
        wanted = patterns.match if patterns else None
        fetched = [copy for copy in hosts if not copy.location.has_prover]
        for copy in fetched:
            copy.location.check_is_not_rsync()
        if fetched or sample is not None:
            size = sum(Expected(opened, copy.piece).total(wanted) for copy in fetched)
            _check_agreed([copy.location for copy in fetched], size, download, sample, limits)
        if any(copy.location.has_prover for copy in hosts):
            algebra_of(opened)  # what it lacks is no host's fault
        options = AuditOptions(wanted, limits, sample, size_or_none(locate_budget))
        result = audit_receipt(opened, hosts, options, observer, reach).result
        if note := recovery_note.read(opened.vault):
            from habeas.owner.protecting.outlook import outlook

            records = [
                (c.location.given, Ledger(opened, c.location, c.piece).read()) for c in hosts
            ]
            result = replace(result, protection=outlook(opened, note, records, remember=True))
        if result.verdict != "failed" or opened.is_public:
            return result
        from habeas.owner.auditing.mix_ups import mix_ups

        found = mix_ups(opened, hosts, result, reach)
        return replace(result, mix_ups=found, warnings=(*result.warnings, *found))


def _check_agreed(
    stores: list[Location], size: int, download: bool, sample: str | None, limits: Limits
) -> None:
    """Downloads cost money, so they must be asked for. `size` is what a full audit would fetch."""
    if sample is not None:
        if download or limits.partial:
            raise UsageError("--sample does not go with --download or a time limit; choose one")
        from habeas.owner.auditing.sample import parse_amount

        parse_amount(sample)
    elif stores and not download:
        raise UsageError(
            f"no prover runs at {', '.join(show(store.given) for store in stores)}, so a "
            f"full audit would download {show_size(size)}; add --download for that, add "
            "--sample 1% to check a part, or run `habeas serve --root` near the data; " + HOSTS
        )
