"""Where a receipt's escrow belongs, and how it stands there. No host is asked."""

from typing import NamedTuple

from habeas.owner import sites
from habeas.owner.escrowing.index import Index, parsed
from habeas.owner.results import Escrowed, EscrowState
from habeas.receipts.escrow import Escrow, escrow_of, gist_of
from habeas.receipts.receipt import Receipt
from habeas.route import Route
from habeas.transport.location import Location


class Place(NamedTuple):
    location: Location
    piece: int | None  # None if it is a folder for the escrow alone
    route: Route | None = None  # of such a folder


def places_of(receipt: Receipt, escrow: Escrow) -> list[Place]:
    """A chosen copy that has been forgotten or replaced since is none."""
    copies = [Place(*site) for site in sites.all_recorded(receipt)]
    places = [] if escrow.at else copies
    for chosen in escrow.at:
        (location,) = sites.recorded([chosen.location])
        same = [copy for copy in copies if copy.location.same_as(location)]
        places += same[:1] if same or chosen.is_copy else [Place(location, None, chosen.route)]
    return places


def knows(escrow: Escrow, index: Index) -> bool:
    """So that all of it can be proven."""
    return all(part.sha256 in escrow.known for part in index.parts)


def standing(receipt: Receipt) -> tuple[Escrowed, ...]:
    escrow, gist = escrow_of(receipt.vault), gist_of(receipt)
    return tuple(standing_at(at.location, escrow, gist) for at in places_of(receipt, escrow))


def standing_at(location: Location, escrow: Escrow, gist: bytes) -> Escrowed:
    held = escrow.held.get(location.address)
    if not (held and held.index):
        return Escrowed(location.given, "absent")
    index = parsed(held.index)
    state: EscrowState = "current" if held.gist == gist else "behind"
    if not held.is_sure:
        return Escrowed(location.given, "unknown")
    size = len(held.index) + sum(part.size for part in index.parts)
    return Escrowed(location.given, "damaged" if held.is_harmed else state, index.time, size)
