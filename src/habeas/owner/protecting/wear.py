"""When a layout has worn so far that a new one is worth a read of all the data.

Cells keep their places when files move or come between them. So neighbours in the data drift into
the same columns of the same stripes, and the stretch that is borne gets short.
"""

from enum import Enum, auto
from typing import NamedTuple

_WORN = 0.55  # of the file. A little over half, as its tables grow with each addition
_GAIN = 1.1  # the least that a new layout must bring
# Each new layout is a debt of so many nights, and none is made while more than two are owed.
_COST = 7
_MOST_DEBT = 2 * _COST


class Wear(NamedTuple):
    kept: int  # the stretch that is borne if the layout stays
    fresh: int  # and with a new one
    debt: int
    is_harmed: bool  # some location has damage that is known


class Remedy(Enum):
    KEEP = auto()
    REPAIR_FIRST = auto()
    WAIT = auto()
    LAY_OUT = auto()


def is_worn(stretch: int, file_size: int) -> bool:
    return stretch < _WORN * file_size


def decide(wear: Wear) -> Remedy:
    """For a layout that is worn."""
    if wear.fresh < wear.kept * _GAIN:
        return Remedy.KEEP
    if wear.is_harmed:  # the old layout may bear that very damage, and the new one not
        return Remedy.REPAIR_FIRST
    return Remedy.WAIT if wear.debt > _MOST_DEBT else Remedy.LAY_OUT


def paid_off(debt: int, seconds: float) -> int:
    """A run counts as a night, or as all that have gone by since the file was written."""
    return max(debt - max(int(seconds // 86_400), 1), 0)


def charged(debt: int) -> int:
    return debt + _COST
