"""Dropping kept files because the user says so."""

from collections.abc import Callable, Iterator

from habeas.batches import batched
from habeas.errors import HabeasError, HostError, UsageError
from habeas.owner.copies import Copy
from habeas.owner.keeping.listing import check_matched, shelves
from habeas.owner.ledger import Ledger
from habeas.owner.patterns import Patterns
from habeas.owner.repairing.dropping import Judge
from habeas.owner.repairing.recognition import recognise
from habeas.owner.session import Session
from habeas.owner.shelf import Row
from habeas.text import count, show
from habeas.transport.location import Location


def forget_kept(
    session: Session,
    at: list[Location],
    patterns: Patterns,
    on_path: Callable[[bytes], None] | None,
) -> tuple[int, int]:
    """Returns the files and their bytes. One location's trouble is raised last."""
    receipt = session.receipt
    found = shelves(receipt)
    for location in at:
        if not Ledger(receipt, location).exists:
            raise UsageError(f"{show(location.given)} is not a location of {receipt.vault.name}")
    wanted = [site for site, _ in found if not at or any(map(site.location.same_as, at))]
    check_matched(
        patterns,
        sum(patterns.match(row.former.entry.path) for _, shelf in found for row in shelf.rows())
        > 0,
    )
    files = size = 0
    troubles = []
    with session.copies(
        wanted, write=not session.dry_run, existing=[site.location for site in wanted]
    ) as hosts:
        recognise(session, hosts)
        for copy in hosts:
            try:
                with copy.writing():
                    for row in _dropped(session, copy, patterns):
                        files, size = files + row.former.entry.is_file, size + row.former.entry.size
                        if on_path:
                            on_path(copy.shelf.name(row))
            except HabeasError as error:
                troubles.append(error)
    if troubles:
        raise troubles[0]
    return files, size


def _dropped(session: Session, copy: Copy, patterns: Patterns) -> Iterator[Row]:
    if copy.is_vacant:
        raise HostError("it holds none of its files; mount its disk")
    judge = Judge(copy)
    needed = left = 0
    chosen = (
        row for row in copy.shelf.rows() if not patterns or patterns.match(row.former.entry.path)
    )
    for batch in batched(chosen, 8192):
        rows = [row for row in batch if not judge.evidence(row.former).is_needed]
        gone = rows if session.dry_run else session.gate(copy).drop(rows)
        needed, left = needed + len(batch) - len(rows), left + len(rows) - len(gone)
        yield from gone
    where = show(copy.location.given)
    if needed:
        raise HabeasError(
            f"{where} still keeps {count(needed, 'file')} with the bytes of sealed ones that it "
            "lacks; run `habeas repair` first"
        )
    if left:
        raise HabeasError(
            f"{where} still keeps {count(left, 'file')} that it would not delete, or that are "
            "not as we left them; remove those by hand, and run this again"
        )
