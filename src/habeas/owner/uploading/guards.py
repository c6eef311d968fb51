"""What a put makes sure of before it writes to its hosts."""

import os
from collections.abc import Callable, Iterator

from habeas.entries import Entry
from habeas.errors import HostError, UsageError
from habeas.owner.absence import holds_none
from habeas.owner.auditing.damage import Damage
from habeas.owner.auditing.examination import AuditOptions
from habeas.owner.auditing.receipt_audit import audit_receipt
from habeas.owner.copies import Copy
from habeas.owner.ledger import Ledger
from habeas.owner.repairing.newcomers import check_no_strangers
from habeas.owner.repairing.recognition import check_is_damage, recognise
from habeas.owner.session import Session
from habeas.owner.sites import Site
from habeas.owner.source import Source
from habeas.owner.spreading.notes import Note
from habeas.receipts import generations
from habeas.receipts.receipt import Receipt
from habeas.text import pasteable, show
from habeas.transport.location import Location


def held_at(receipt: Receipt, site: Site) -> Iterator[Entry]:
    """The files that the location ought to have a version of."""
    staged = receipt.staged
    versions = Ledger(receipt, *site).holdings().versions()
    return (entry for entry in versions if entry.is_file and entry.path not in staged)


def check_hosts(session: Session, hosts: list[Copy], changes: bool) -> list[Note | None]:
    """Reads only. `changes` says whether the put has anything to send. Returns the hosts' notes."""
    receipt = session.receipt
    for copy in hosts:
        with copy.writing():
            pass  # which fails for one that could not be opened
    found = recognise(session, hosts)
    session.at_once(_check_is_there, hosts)
    if not receipt.head.layout.is_spread:
        for copy in hosts:
            if not copy.ledger.is_written:
                check_no_strangers(session, copy.site)
    elif changes and receipt.pages.index and not generations.read(receipt.vault).number:
        with Damage() as damage:
            audit_receipt(session, hosts, AuditOptions(record=False, unseen=True), damage.add)
            check_is_damage(receipt, hosts, damage)
    return found


def check_apart(
    session: Session, source: Source, hosts: list[Copy], recorded: Callable[[], list[Copy]]
) -> None:
    """Through a mount, a location may be the source or another host, under any name.

    So each gets an empty draft for a moment, which must not show anywhere else. `recorded` opens
    the other locations, for the sake of a new one.
    """
    head = session.receipt.head
    folders, known = [b""], hosts
    if any(not copy.ledger.is_written for copy in hosts):
        known = [*hosts, *(copy for copy in recorded() if copy.is_there)]
        if not head.file:
            folders += [path for path, _ in source.names(lambda *_: None) if path.endswith(b"/")]
    for copy in hosts:
        others = [(o.location, o.storage, [b""]) for o in known if o is not copy]
        writer = session.gate(copy)
        with copy.writing():
            writer.unlock(())
            with writer.probe() as probe:
                for location, other, where in [(source.location, source.storage, folders), *others]:
                    seen = other.describe([folder + probe for folder in where])
                    if any(isinstance(there, Entry) for there in seen) and (
                        not head.file or _name(location) == _name(copy.location)
                    ):
                        raise UsageError(
                            f"{show(copy.location.given)} is, or lies inside, "
                            f"{show(location.given)} under another name, so it would be no second "
                            "copy; give each a place of its own"
                        )


def _name(location: Location) -> bytes:
    return os.path.basename(location.path)


def _check_is_there(copy: Copy) -> None:
    with copy.writing() as storage:
        vacant = holds_none(storage, lambda: held_at(copy.receipt, copy.site))
    if not vacant:
        return
    step = "mount its disk"
    if copy.vacancy != "unmounted":
        command = pasteable("repair", copy.receipt.vault.given)
        step += f", or if they are lost, rebuild it with `{command}`"
    raise HostError(
        f"{show(copy.location.given)} holds none of the files that it had, so nothing was "
        f"written; {step}"
    )
