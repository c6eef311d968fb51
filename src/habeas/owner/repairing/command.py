"""`repair` as a command: which hosts it mends, what helps, and what it finishes first."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from habeas.errors import HostError, UsageError
from habeas.owner import sites
from habeas.owner.auditing.explaining import explained
from habeas.owner.copies import Copy
from habeas.owner.ledger import Ledger, Ledgers
from habeas.owner.reading.block_reader import LastResort
from habeas.owner.removable import Absentees
from habeas.owner.repairing.dropping import drop_due, passed
from habeas.owner.repairing.newcomers import replace_hosts
from habeas.owner.repairing.recognition import recognise
from habeas.owner.repairing.repair import OnMended, Repair, RepairResult
from habeas.owner.repairing.restocking import restock
from habeas.owner.repairing.staging import finish_staged
from habeas.owner.repairing.triage import RepairOptions
from habeas.owner.results import AuditResult
from habeas.owner.session import Session
from habeas.owner.shelf import Shelf
from habeas.owner.sites import ORIGINAL, Site
from habeas.owner.spreading.note_keeper import NoteKeeper
from habeas.receipts import patches
from habeas.receipts.receipt import Receipt
from habeas.text import count, show
from habeas.transport.location import Location
from habeas.transport.parsing import parse


def repair_hosts(
    session: Session,
    at: sites.Locations,
    sources: sites.Locations,
    replacements: list[str],
    options: RepairOptions,
    on_mended: OnMended | None,
    last_resort: LastResort | None,
) -> RepairResult:
    receipt, writes = session.receipt, not session.dry_run
    retired, newcomers = replace_hosts(session, replacements)
    recorded = sites.to_use(receipt, ()) if receipt.head.locations else []
    targets = sites.to_use(receipt, at)
    absentees = Absentees(session)
    if not replacements:
        targets = absentees.present(targets)
    sites.keep_apart(receipt.vault.given, [site.location for site in targets])
    given = [Site(source, ORIGINAL) for source in sites.typed(sources)]
    if receipt.head.layout.is_spread:  # a source that is a host holds only its piece
        known = [site.location for site in recorded]
        given = [site for site in given if sites.index_of(site.location, known) is None]
    others = [site for site in recorded if not _is_among(site.location, targets)]
    last = _last_source(receipt, [*targets, *given, *others, *retired])
    with (
        session.copies(targets) as hosts,
        session.copies([*last, *given, *others, *retired]) as helping,
    ):
        named = helping[len(last) : len(last) + len(given) + len(others)]
        for copy in named[: len(given)]:
            if not copy.is_there:
                why = copy.error or "it does not exist; check the path"
                raise UsageError(f"cannot read {show(copy.location.given)}: {why}")
        found = recognise(session, hosts + named)[: len(hosts)]
        if writes:
            _take_on(session, hosts, retired, newcomers)
            _finish_put(session, hosts)
        result = Repair(session, hosts, lambda: helping, options, on_mended, last_resort).run()
        for copy, note, audited in zip(hosts, found, result.audit.locations, strict=True):
            if audited.bytes_proven and writes:
                with suppress(HostError):  # a host that is read-only still passes
                    NoteKeeper(session, [copy], [note]).update(verify=True)
        alerts = tuple(_restock(session, hosts, helping, result.audit)) if writes else ()
        if writes and not (receipt.head.layout.is_spread and others):
            for copy in passed(hosts, result.audit):
                with suppress(HostError), copy.writing():
                    drop_due(session, copy)
    if result and writes and not others:
        patches.drop(receipt.vault)
    audit = explained(session, hosts, result.audit)
    audit = replace(audit, warnings=audit.warnings + alerts, alerts=audit.alerts + alerts)
    return replace(result, audit=absentees.added_to(audit))


def _restock(
    session: Session, hosts: list[Copy], helping: list[Copy], audit: AuditResult
) -> Iterator[str]:
    for copy, at in zip(hosts, audit.locations, strict=True):
        if not (copy.shelf and at.bytes_proven):
            continue
        where = show(copy.location.given)
        try:
            with copy.writing():
                lacking = restock(session, copy, helping + hosts)
        except HostError as error:
            yield f"{where} may lack files that it kept aside: {error}"
            continue
        if lacking:
            yield (
                f"{where} lacks {count(lacking, 'file')} that it kept aside, and no other copy has "
                "them; if you still have its old disk, name that with --from"
            )


def _last_source(receipt: Receipt, used: list[Site]) -> list[Site]:
    """It may have changed, or be gone. The tags decide, so it can only help."""
    if not receipt.head.source.startswith(b"/"):  # a remote one is a recorded location
        return []
    source = parse(os.fsdecode(receipt.head.source))
    return [] if _is_among(source, used) else [Site(source, ORIGINAL)]


def _is_among(location: Location, known: list[Site]) -> bool:
    return any(location.same_as(site.location) for site in known)


def _take_on(
    session: Session, hosts: list[Copy], retired: list[Site], newcomers: list[Location]
) -> None:
    receipt = session.receipt
    for copy in hosts:
        if any(map(copy.location.same_as, newcomers)):
            session.gate(copy).begin()
    with receipt.transaction():
        Ledgers(receipt).track()
        for old, new in zip(retired, newcomers, strict=True):
            if old.location.same_as(new):
                Ledger(receipt, *old).reset()
            elif not _is_among(old.location, sites.all_recorded(receipt)):
                Shelf(receipt, Ledger(receipt, *old).keys).hand_over(sites.key(new))
                Ledger(receipt, *old).drop()
        session.keep_routes(copy.location for copy in hosts if not copy.error)


def _finish_put(session: Session, hosts: list[Copy]) -> None:
    head = session.receipt.head
    if not (head.upload and head.upload.staged):
        return
    addresses = {row.address for row in head.upload.hosts}
    involved = [
        copy
        for copy in hosts
        if copy.location.address in addresses and (head.layout.is_spread or not copy.error)
    ]
    if len(involved) < (len(addresses) if head.layout.is_spread else 1):
        raise UsageError("a put was cut short; repair all hosts, without --at, or put again")
    # One that is vacant is then only behind. Should its drafts turn up, a repair takes them.
    involved = [copy for copy in involved if copy.error or not copy.is_vacant]
    for copy in involved:
        session.gate(copy).begin()
    finish_staged(session, involved, lambda _: False)
