"""Taking on a location that has not been written to before."""

from collections.abc import Iterable

from habeas.batches import batched
from habeas.errors import HabeasError, HostError, UsageError
from habeas.owner import sites
from habeas.owner.auditing.damage import Damage
from habeas.owner.auditing.examination import AuditOptions
from habeas.owner.auditing.receipt_audit import audit_receipt
from habeas.owner.ledger import Ledger
from habeas.owner.results import Finding
from habeas.owner.session import Session
from habeas.owner.sites import Site
from habeas.storage.failures import ABSENT, BAD_NAME
from habeas.text import count, show
from habeas.transport.location import Location
from habeas.transport.parsing import parse


def check_no_strangers(session: Session, site: Site) -> None:
    """Before the first write to a location: a sealed path there may be someone else's file."""
    holdings = Ledger(session.receipt, *site).holdings()
    where = show(site.location.given)
    if not session.receipt.pages.index:
        return
    with Damage() as damage, session.copies([site]) as (seen,):

        def found(nth: int, finding: Finding) -> None:
            if finding.kind == "unreachable":
                raise HostError(f"cannot reach {where}: {finding.detail}")
            damage.add(nth, finding)

        options = AuditOptions(locate_budget=8 * 1024**2, record=False, unseen=True)
        audit_receipt(session, [seen], options, found)
        unknown = (
            e.path for e, _ in damage.by_entry(session.receipt) if not holdings.version(e.path)
        )
        strangers = [
            path.rstrip(b"/")
            for paths in batched(unknown if seen.is_there else (), 1024)
            for path, there in zip(paths, seen.storage.describe(paths), strict=True)
            if there not in (*ABSENT, *BAD_NAME)
        ]
    if strangers:
        raise HabeasError(
            f"{where} has {count(len(strangers), 'file')} unlike the sealed, "
            f"such as {show(strangers[0])}, and nothing was written; choose an empty location, or "
            "`habeas repair --overwrite --at` it if it is meant to be a copy"
        )


def replace_hosts(session: Session, pairs: Iterable[str]) -> tuple[list[Site], list[Location]]:
    """Swap locations in the head, uncommitted. Returns the old, which may yet help, and the new."""
    head = session.receipt.head
    known = sites.recorded(head.locations)
    splits = [_split(pair, known) for pair in pairs]
    moving = [(new, number) for _, new, number in splits if not new.same_as(known[number])]
    for new, number in moving:  # all at once, so that two hosts can change places
        known[number] = new
    if moving:
        sites.check_distinct(known)
    for new, number in moving:
        check_no_strangers(session, Site(new, number % head.layout.hosts))
    retired = [Site(old, number % head.layout.hosts) for old, _, number in splits]
    newcomers = [new for _, new, _ in splits]
    before = head.locations
    head.locations = sites.record(known, head.locations)
    if head.upload:
        moved = {old.address: new for old, new in zip(before, head.locations, strict=True)}
        head.upload.hosts = [moved.get(row.address, row) for row in head.upload.hosts]
    return retired, newcomers


def _split(pair: str, known: list[Location]) -> tuple[Location, Location, int]:
    """Either side may have an = in it. If NEW is the recorded one, an earlier run got that far."""
    cuts = [(pair[:at], pair[at + 1 :]) for at in range(1, len(pair) - 1) if pair[at] == "="]
    for side in (0, 1):
        for cut in cuts:
            try:
                number = sites.index_of(parse(cut[side]), known)
            except UsageError:
                continue
            if number is not None:
                return (parse(cut[0]) if side else known[number]), parse(cut[1]), number
    names = ", ".join(show(location.given) for location in known) or "none"
    raise UsageError(f"--replace takes OLD=NEW, where OLD is recorded: {names}")
