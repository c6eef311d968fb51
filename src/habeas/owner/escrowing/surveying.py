"""What a place has of an escrow before anything is written, and so what may be written there."""

from msgspec import Struct

from habeas.errors import HostError
from habeas.owner.escrowing.berths import Found, Keeper, check_open, present
from habeas.owner.escrowing.index import (
    BASES,
    BERTHS,
    CHANGES,
    INDEX,
    Index,
    Part,
    Unusable,
    parsed,
)


class Sight(Struct, frozen=True):
    berth: int
    index: Index | None = None  # whose files must stay until a new one is proven
    sound: tuple[Part, ...] = ()  # its first parts, as far as a change can build on them
    is_draft: bool = False


def look(keeper: Keeper, *, is_named: bool) -> Sight:
    """Opens the place. With `is_named`, the user has just chosen it, so it may be empty."""
    copy, held = keeper.copy, keeper.held
    may_create = is_named and keeper.place.piece is None
    copy.open(write=True, existing=not may_create)
    if copy.error or not may_create:
        check_open(copy)
    if held and held.index and not keeper.harm_to_index(held.berth, held.index):
        # A proof does here, so a host that hands out no bytes can keep an escrow too.
        return _sight(keeper, Found(held.berth, held.index, parsed(held.index)))
    found = keeper.indexes()
    if own := [(one.index.generation, one) for one in found if isinstance(one.index, Index)]:
        return _sight(keeper, max(own, key=lambda pair: pair[0])[1])
    if _is_vacant(keeper, is_named):
        raise HostError("it holds none of its files; check that its disk is mounted")
    taken = {one.berth: one for one in found}
    if held and _is_still_ours(keeper, taken.get(held.berth)):
        return Sight(held.berth, parsed(held.index) if held.index else None)
    # Receipts start at different berths, so that two rarely reach for one at the same moment.
    first = copy.receipt.head.label[0]
    for berth in ((first + step) % BERTHS for step in range(BERTHS)):
        if berth not in taken and not present(copy, berth, BASES):
            return Sight(berth)
    raise HostError(
        f"it holds {BERTHS} escrows already; delete the .habeas-escrow-* files of those that you "
        "no longer need"
    )


def _sight(keeper: Keeper, found: Found) -> Sight:
    index = found.index
    assert isinstance(index, Index)
    sound = 0
    if not (keeper.is_later(index) or (keeper.held and keeper.held.is_harmed)):
        harms = list(keeper.harms_to_parts(found.berth, index, download=False).values())
        sound = next((at for at, harm in enumerate(harms) if harm), len(harms))
    return Sight(found.berth, index, index.parts[:sound], found.is_draft)


def _is_vacant(keeper: Keeper, is_named: bool) -> bool:
    """Like the bare mount point of a disk that is away."""
    copy, held = keeper.copy, keeper.held
    is_copy = keeper.place.piece is not None
    if is_copy and copy.is_vacant:
        return True
    if is_named or copy.file or not (is_copy or (held and held.index)):
        return False
    return not copy.listing(b"")


def _is_still_ours(keeper: Keeper, found: Found | None) -> bool:
    """A berth without a sound index may have the last base of a later copy of the receipt."""
    held = keeper.held
    assert held
    if found and found.index is not Unusable.DAMAGED:
        return False
    if not held.index:
        return not found
    index = parsed(held.index)
    if found and index.mark.encode() in found.text:
        return True
    harms = keeper.harms_to_parts(held.berth, index, download=True)
    there = present(keeper.copy, held.berth, (*BASES, *CHANGES, INDEX))
    return all(name == INDEX or harms.get(name, "unknown") is None for name in there)
