"""What hosts keep aside, and for how long."""

import time
from enum import IntEnum

import msgspec

from habeas.receipts.pages import PageRef
from habeas.receipts.slots import Role, Slot
from habeas.receipts.vault import Vault

DAY = 86400 * 10**9
DOUBT = 30 * DAY
_JUMP = 90 * DAY


class Term(IntEnum):
    """How long a file that was moved aside is kept."""

    NONE = 0
    PLAIN = 1  # as long as the user keeps versions
    DOUBTFUL = 2  # likewise, and at least 30 days
    ONLY_COPY = 3  # until the user drops it


class Keeping(msgspec.Struct, frozen=True):
    """The setting, and a clock of the receipt's own that no jump can move far. In nanoseconds."""

    duration: int | None = 0  # None is for ever
    clock: int = 0
    mark: int = 0  # the latest time that the clock has counted

    @property
    def is_on(self) -> bool:
        return self.duration != 0

    def at(self, now: int) -> "Keeping":
        step = now - self.mark
        if not self.mark or step < -_JUMP:
            return Keeping(self.duration, self.clock, now)
        if step > _JUMP:  # it may as well be a long pause, so it counts for a little
            step = min(self.duration or DOUBT, DOUBT) // 4
        return Keeping(self.duration, self.clock + max(step, 0), max(now, self.mark))

    def left(self, term: Term, since: int) -> int | None:
        """Of what was moved aside when the clock stood at `since`. None is for ever."""
        if term is Term.NONE:
            return 0
        if term is Term.ONLY_COPY or self.duration is None:
            return None
        duration = max(self.duration, DOUBT) if term is Term.DOUBTFUL else self.duration
        return max(since + duration - self.clock, 0)


class Lot(msgspec.Struct):
    """What one command moved aside at one location."""

    time: int
    clock: int
    shortest: Term | None = None  # of its files' terms; None until a check has passed


class Shelved(msgspec.Struct):
    """One location's kept files. An older Habeas would drop this from the location's record."""

    pages: list[PageRef] = []  # rows of `Former`, each under its lot's name, a slash and its path
    lots: dict[bytes, Lot] = {}
    unsettled: list[bytes] = []  # rows whose files were about to be moved or dropped


KEEPING = Slot(Role.KEEPING, Keeping)
SHELVES = Slot(Role.SHELVES, dict[bytes, Shelved])


def keeping_now(vault: Vault) -> Keeping:
    return (KEEPING.read(vault) or Keeping()).at(time.time_ns())
