"""The hosts that a put writes to."""

import os

from habeas.errors import UsageError
from habeas.owner import places
from habeas.owner.copies import Copy
from habeas.owner.ledger import Ledger
from habeas.receipts.receipt import Receipt, Upload
from habeas.schemes.spread import MAX_HOSTS, Layout
from habeas.text import show
from habeas.transport.connect import Reach
from habeas.transport.location import Location


def layout_for(targets: list[Location], parity: int | None, receipt: places.PathLike) -> Layout:
    if not targets and not os.path.exists(receipt):
        raise UsageError("a new receipt needs a LOCATION to put the data at; name one")
    if len(targets) > MAX_HOSTS:
        raise UsageError(f"a spread has at most {MAX_HOSTS} hosts; name fewer")
    if targets and not 0 <= (parity or 0) < len(targets):
        raise UsageError(f"--parity {parity} leaves no host for the data; name more locations")
    return Layout(len(targets) - (parity or 0), parity or 0) if targets else Layout()


def targets_for(receipt: Receipt, targets: list[Location], parity: int | None) -> list[Location]:
    """Pieces cannot be cut anew, so a spread keeps its hosts, their order and its parity."""
    head, name = receipt.head, receipt.vault.name
    known = places.recorded(head.locations)
    if not receipt.pages.index and not head.upload and targets:
        head.layout = Layout(len(targets) - (parity or 0), parity or 0)
        if head.layout.hosts > 1:
            head.locations = places.record(targets)
        return targets
    if head.layout.hosts == 1:
        if len(targets := targets or known) != 1 or parity:
            raise UsageError(
                f"{name} is for plain copies; name one LOCATION, or use a new receipt for a spread"
            )
        return targets
    same = len(targets) == len(known) and all(map(Location.same_as, targets, known))
    if (targets and not same) or parity not in (None, head.layout.parity):
        raise UsageError(
            f"{name} is spread over {' '.join(show(at.given) for at in known)} with --parity "
            f"{head.layout.parity}; name just those or none, "
            "or move one with `habeas repair --replace`"
        )
    return targets or known


def begin(receipt: Receipt, hosts: list[Copy], reach: Reach) -> bool:
    """Record the hosts before anything is written to them. True if a put to them was cut short."""
    head = receipt.head
    known = places.recorded(head.locations)
    used = []
    for copy in hosts:
        copy.make_writable(reach, head)
        with Ledger(receipt, copy.location, copy.host).changing():
            pass  # from here on, only what its record has is ours
        number = next((i for i, at in enumerate(known) if at.same_as(copy.location)), None)
        if number is None:
            number = len(head.locations)
            head.locations += places.record([copy.location])
        head.locations[number].written = True
        used.append(head.locations[number])
    if head.upload and [at.address for at in head.upload.hosts] != [at.address for at in used]:
        receipt.abandon_upload()
    resumed = head.upload is not None
    head.upload = head.upload or Upload(used)
    receipt.commit()
    return resumed
