"""The hosts that a put writes to."""

import os
from collections.abc import Callable
from functools import lru_cache

from habeas.entries import name_of, parent_of
from habeas.errors import UsageError
from habeas.owner import sites
from habeas.owner.copies import Copy
from habeas.owner.habits import wrong_order
from habeas.owner.session import Session
from habeas.receipts.kinds import kind_of
from habeas.receipts.receipt import Receipt, Upload
from habeas.schemes.spread import MAX_HOSTS, Layout
from habeas.text import show
from habeas.transport.location import Location


def check_receipt_comes_first(
    source: sites.PathLike | None, receipt: sites.PathLike, targets: list[Location]
) -> None:
    """Or the receipt would be made where the copy was meant to go."""
    name = os.fspath(receipt)
    if source is None or name.endswith(".receipt") or name.startswith("./"):
        return
    for at in () if kind_of(name) == "receipt" else targets:
        if at.is_local and (at.given.endswith(".receipt") or kind_of(at.given) == "receipt"):
            raise wrong_order("put", os.fspath(source), at.given, name)


def layout_for(
    targets: list[Location], parity: int | None, mirror: bool, receipt: sites.PathLike
) -> Layout:
    """For a new receipt."""
    if not targets and not os.path.exists(receipt):
        raise UsageError("a new receipt needs a LOCATION to put the data at; name one")
    if len(targets) > MAX_HOSTS:
        raise UsageError(f"a put takes at most {MAX_HOSTS} hosts; name fewer")
    if mirror and parity:
        raise UsageError("--mirror gives each host a whole copy, and needs no --parity; drop one")
    if targets and not 0 <= (parity or 0) < len(targets):
        raise UsageError(f"--parity {parity} leaves no host for the data; name more locations")
    return Layout(len(targets) - (parity or 0), parity or 0) if targets and not mirror else Layout()


def targets_for(
    receipt: Receipt, targets: list[Location], parity: int | None, mirror: bool
) -> list[Location]:
    """Pieces cannot be cut anew, so a spread keeps its hosts, their order and its parity."""
    head, name = receipt.head, receipt.vault.name
    known = sites.recorded(head.locations)
    if not receipt.pages.index and not head.upload and targets:
        head.layout = layout_for(targets, parity, mirror, receipt.vault.path)
        if head.layout.is_spread:
            head.locations = sites.record(targets)
        return targets
    if not head.layout.is_spread:
        targets = targets or known
        if not targets or (len(targets) > 1 and not mirror) or parity:
            raise UsageError(
                f"{name} is for plain copies; name one LOCATION, add --mirror for a whole copy at "
                "each of several, or use a new receipt for a spread"
            )
        return targets
    same = len(targets) == len(known) and all(map(Location.same_as, targets, known))
    if (targets and (mirror or not same)) or parity not in (None, head.layout.parity):
        raise UsageError(
            f"{name} is spread over {' '.join(show(at.given) for at in known)} with --parity "
            f"{head.layout.parity}; name just those or none, "
            "or move one with `habeas repair --replace`"
        )
    return targets or known


def begin(session: Session, hosts: list[Copy]) -> list[Copy]:
    """Record the hosts before anything is written. Returns those of a put that was cut short."""
    for copy in hosts:
        session.gate(copy).begin()
    with session.receipt.transaction():
        return _record(session, hosts)


def _record(session: Session, hosts: list[Copy]) -> list[Copy]:
    receipt, head = session.receipt, session.receipt.head
    known = sites.recorded(head.locations)
    used = []
    for copy in hosts:
        copy.ledger.track()
        number = next((i for i, at in enumerate(known) if at.same_as(copy.location)), None)
        if number is None:
            number = len(head.locations)
            head.locations += sites.record([copy.location])
        head.locations[number].written = True
        used.append(head.locations[number])
    session.keep_routes(copy.location for copy in hosts)
    earlier = {row.address for row in head.upload.hosts} if head.upload else set()
    involved = [copy for copy, row in zip(hosts, used, strict=True) if row.address in earlier]
    if not involved:
        receipt.abandon_upload()
    head.upload = head.upload or Upload(used)
    if not head.upload.staged:
        head.upload.hosts = used
    return involved


def wanted_drafts(copy: Copy) -> Callable[[bytes], bool]:
    """Those of a put that was cut short, and any that may be all there is of a sealed file."""
    pages, holdings = copy.receipt.pages, copy.ledger.holdings()
    begun = copy.receipt.wanted_drafts(copy.piece)

    @lru_cache(maxsize=1)
    def lacking(folder: bytes) -> set[bytes]:
        return {
            copy.draft(e.path)
            for e in pages.inside(folder)
            if parent_of(e.path) == folder and not holdings.has(e.path)
        }

    return lambda draft: (
        name_of(draft) in begun or bool(pages.find(draft)) or draft in lacking(parent_of(draft))
    )
