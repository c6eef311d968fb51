"""Writing a recovery file. The old one stays until the new one is whole and protects no less."""

import os
from collections.abc import Generator
from contextlib import closing
from itertools import takewhile
from typing import NamedTuple

from habeas.owner.protecting.atlas import Atlas, Cell, placed_of
from habeas.owner.protecting.gathering import Gatherer, Sums, added
from habeas.owner.session import Session
from habeas.receipts.recovery_file import Draft, RecoveryFile, label_of
from habeas.storage.workers import cores

_MOST_JOBS = 5  # each has a stripe in memory, and another waiting


class _Stripe(NamedTuple):
    cells: list[Cell]
    sums: Sums | None  # None if the draft has it already
    missing: list[Cell]  # that no copy has
    is_renewed: bool = False
    has_waiting: bool = False  # new cells that were left out


class RecoveryWriter:
    def __init__(
        self, session: Session, atlas: Atlas, old: RecoveryFile | None, gatherer: Gatherer
    ) -> None:
        """`old` has the stripes that the atlas started from. All cells must have their places."""
        self.stripes_renewed = 0
        self.has_given_up = False
        self.has_waiting = False
        self._atlas, self._old, self._gatherer = atlas, old, gatherer
        self._session = session
        self._numbers = range(atlas.shape.sums)

    def give_up(self) -> None:
        """The old file then stays as it is."""
        self.has_given_up = True

    def write(self, path: str) -> Generator[Cell]:
        """Gives the cells that no copy has."""
        atlas = self._atlas
        old = self._old
        stripes = range(self._atlas.shape.stripes)
        unchanged = not atlas.has_new and next(atlas.holes(), None) is None
        if old and unchanged and all(map(old.is_sound, stripes)):
            return
        plan, counts = atlas.plan()
        label = label_of(atlas.receipt.head.secret)
        total = atlas.receipt.pages.size
        jobs = min(self._session.reach.jobs or max(cores(), 2), _MOST_JOBS)
        with closing(Draft(path, label, plan, atlas.shape, counts)) as draft:
            due = takewhile(lambda _: not self.has_given_up, stripes)
            given = ((number, atlas.stripe(number), draft.earlier) for number in due)
            meter = self._gatherer.meter
            with self._session.in_order(lambda g: self._make(*g), given, jobs, meter, 1) as made:
                for (number, cells, _), stripe in made:
                    yield from stripe.missing
                    if stripe.sums is not None:
                        draft.write(number, map(placed_of, stripe.cells), stripe.sums)
                    if len(stripe.cells) < len(cells):
                        atlas.settle(number, stripe.cells)
                    self.stripes_renewed += stripe.is_renewed
                    self.has_waiting |= stripe.has_waiting
                    self._session.observer.advanced(
                        path, total * (number + 1) // len(stripes), total
                    )
            if self.has_given_up:
                os.unlink(draft.path)
            else:
                draft.publish()

    def _make(self, number: int, cells: list[Cell], earlier: RecoveryFile | None) -> _Stripe:
        live = [cell for cell in cells if cell.path]
        if (
            earlier
            and earlier.table(number) == list(map(placed_of, live))
            and earlier.is_sound(number)
        ):
            return _Stripe(live, None, [])
        held = [cell for cell in cells if not cell.is_new]
        kept = self._old.sums(number) if self._old else {}
        is_whole = len(live) == len(cells) and len(kept) == len(self._numbers)
        if held and is_whole and self._gatherer.are_right(kept, held):
            return self._joined(cells, kept)
        sums, missing = self._gatherer.gather(live, self._numbers)
        at_stake = [cell for cell in missing if not cell.is_new]
        if at_stake and kept:
            # The old sums are all that can bring those back, and with new cells in them they
            # would need those too.
            return _Stripe(held, kept, missing, has_waiting=len(held) < len(cells))
        return _Stripe(_without(live, missing), sums, missing, is_renewed=bool(held))

    def _joined(self, cells: list[Cell], kept: Sums) -> _Stripe:
        """Sums only add, so new cells join without a read of the others."""
        share, missing = self._gatherer.gather([cell for cell in cells if cell.is_new], list(kept))
        return _Stripe(_without(cells, missing), added(kept, share), missing)


def _without(cells: list[Cell], missing: list[Cell]) -> list[Cell]:
    keys = {cell.key for cell in missing}
    return [cell for cell in cells if cell.key not in keys]
