"""Noticing that a receipt is an old copy, by the escrow that a later one has left."""

from collections.abc import Callable
from contextlib import closing, suppress

from habeas.errors import HostError
from habeas.owner.escrowing.berths import Keeper
from habeas.owner.escrowing.index import Index
from habeas.owner.escrowing.places import Place, places_of
from habeas.owner.observer import at_once
from habeas.receipts.escrow import escrow_of
from habeas.receipts.receipt import Receipt
from habeas.text import pasteable, show, show_time
from habeas.transport.connect import Reach
from habeas.transport.location import Location


def find_later(
    receipt: Receipt, reach: Reach, is_asked: Callable[[Location], bool]
) -> tuple[Location, Index] | None:
    """The latest that any place shows. It only reads, and passes over what it cannot reach."""
    escrow = escrow_of(receipt.vault)

    def look(place: Place) -> list[tuple[Location, Index]]:
        with closing(Keeper(receipt, escrow, place, reach)) as keeper, suppress(HostError, OSError):
            keeper.copy.open()
            own = (one.index for one in keeper.indexes() if isinstance(one.index, Index))
            return [(place.location, index) for index in own if keeper.is_later(index)]
        return []

    places = [place for place in places_of(receipt, escrow) if is_asked(place.location)]
    found = [pair for some in at_once(look, places, reach.cancel) for pair in some]
    return max(found, key=lambda pair: (pair[1].generation, pair[1].time), default=None)


def later(receipt: Receipt, location: Location, index: Index, outcome: str) -> str:
    where = location.given
    fetch = pasteable("escrow", "NEW_RECEIPT", "--key-file", "KEY", "--from", where)
    return (
        f"{show(where)} has the escrow of a later copy of {receipt.vault.name}, from "
        f"{show_time(index.time)}, so this old one {outcome}. Fetch that with `{fetch}`; or to go "
        f"on with this one, run `{pasteable('escrow', receipt.vault.given, '--off')}` and set the "
        "escrow up again"
    )
