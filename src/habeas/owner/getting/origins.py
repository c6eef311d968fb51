"""Where a command reads the sealed data from, and whether it can."""

import os

from habeas.errors import HostError
from habeas.owner import copies, sites
from habeas.owner.copies import ORIGINAL, Copy
from habeas.owner.getting.restoring import sources_for
from habeas.receipts.receipt import Receipt
from habeas.text import show
from habeas.transport.location import Location
from habeas.transport.parsing import parse


def nearest_first(receipt: Receipt, given: sites.Locations) -> list[tuple[Location, int]]:
    """Those given; or else the last source if it is still there, and the recorded locations."""
    head = receipt.head
    given = [given] if isinstance(given, str | os.PathLike) else list(given)
    if given:
        return sources_for(receipt, given)
    hosts = sites.chosen(receipt, ()) if head.locations else []
    if head.source.startswith(b"/") and os.path.exists(head.source):
        source = parse(os.fsdecode(head.source))
        if not any(source.same_as(location) for location, _ in hosts):
            hosts.insert(0, (source, ORIGINAL))
    return hosts or sites.chosen(receipt, ())


def check_reach(origins: list[Copy]) -> None:
    copies.check_some_reached(origins)
    if all(copy.error or copy.storage.found == "nothing" for copy in origins):
        absent = next(copy for copy in origins if not copy.error)
        raise HostError(
            f"{show(absent.location.given)} does not exist; "
            "check the path, and that its disk is mounted"
        )
