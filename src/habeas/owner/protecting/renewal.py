"""One run of `protect`: whether to add to the old stripes or make new ones, and what it lacks."""

import sqlite3
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import cache
from itertools import groupby

from habeas.errors import HostError
from habeas.owner import sites
from habeas.owner.copies import Copy
from habeas.owner.ledger import Ledger
from habeas.owner.protecting import wear
from habeas.owner.protecting.atlas import Atlas
from habeas.owner.protecting.gathering import Gatherer
from habeas.owner.protecting.outlook import cover_of
from habeas.owner.protecting.recovery_writer import RecoveryWriter
from habeas.owner.results import Finding, merged
from habeas.owner.scratch import Scratch
from habeas.owner.session import Session
from habeas.receipts.recovery_file import RecoveryFile, label_of
from habeas.receipts.recovery_note import Cover
from habeas.schemes.recovery import Shape
from habeas.text import show, show_size

# New cells join the old stripes, which get no more sums by that. Once the size that is asked for is
# this far from theirs, all are made anew.
_LEEWAY = 1.25


class Renewal:
    def __init__(self, session: Session, origins: list[Copy], debt: int) -> None:
        self.bytes_read = self.stripes_renewed = 0
        self.lacking = False
        self.cover: Cover | None = None
        self.debt = debt
        self.warnings: list[str] = []
        self._session, self._receipt, self._origins = session, session.receipt, origins

    def run(self, path: str, old: RecoveryFile | None, shape: Shape) -> None:
        with (
            Scratch("CREATE TABLE lacking (path, piece, start, stop)") as scratch,
            ExitStack() as stack,
        ):
            # Each takes a pass over the receipt, so it is made only if it is needed.
            @cache
            def atlas(start: RecoveryFile | None) -> Atlas:
                made = Atlas(self._receipt, start.shape if start else shape, start)
                stack.enter_context(made).place_new()
                return made

            db = scratch.db
            if old is None:
                self._write(db, path, atlas(None), None)
            else:
                self.debt = wear.paid_off(self.debt, time.time() - old.stat.st_mtime)
                if _fits(old, shape) and not self._is_worn_out(old, atlas):
                    self._write(db, path, atlas(old), old)
                elif not self._write(db, path, atlas(None), None, all_or_nothing=True):
                    self.warnings.append(
                        f"{show(path)} should be made anew, but it is kept while it may be all "
                        "that can mend what is named above; repair or forget that, and run this "
                        "again"
                    )
                    self._write(db, path, atlas(old), old)
            self._report(db)

    def _is_worn_out(
        self, old: RecoveryFile, atlas: Callable[[RecoveryFile | None], Atlas]
    ) -> bool:
        """Whether to lay it out anew in this run."""
        kept = _stretch(atlas(old))
        if not wear.is_worn(kept, old.stat.st_size):
            return False
        fresh = _stretch(atlas(None))
        remedy = wear.decide(wear.Wear(kept, fresh, self.debt, self._knows_harm()))
        gain = f"{old.name} would bear {show_size(fresh)} in one stretch if it were laid out anew"
        if remedy is wear.Remedy.REPAIR_FIRST:
            self.warnings.append(
                f"{gain}, but it is kept while damage is known; repair that, and run this again"
            )
        elif remedy is wear.Remedy.WAIT:
            self.warnings.append(
                f"{gain}. That reads all the data and was done of late, so it waits up to a week; "
                "to have it now, name a new recovery file"
            )
        elif remedy is wear.Remedy.LAY_OUT:
            self.debt = wear.charged(self.debt)
        return remedy is wear.Remedy.LAY_OUT

    def _knows_harm(self) -> bool:
        ledgers = (Ledger(self._receipt, *site) for site in sites.all_recorded(self._receipt))
        return any(mark.is_harm for ledger in ledgers for mark in ledger.read().marks)

    def _write(
        self,
        db: sqlite3.Connection,
        path: str,
        atlas: Atlas,
        old: RecoveryFile | None,
        *,
        all_or_nothing: bool = False,
    ) -> bool:
        """What no copy has is noted in `db`."""
        width = atlas.shape.width
        gatherer = Gatherer(self._receipt, self._origins, width, self._session.witness.saw)
        writer = RecoveryWriter(self._session, atlas, old, gatherer)
        with closing(writer.write(path)) as lacking:
            for cell in lacking:
                self._check_reach(gatherer)
                if all_or_nothing:
                    writer.give_up()
                start = cell.piece * self._receipt.head.layout.stride(cell.size) + cell.offset
                db.execute(
                    "INSERT INTO lacking VALUES (?, ?, ?, ?)",
                    (cell.path, cell.piece, start, start + cell.length),
                )
        self.bytes_read += gatherer.bytes_read
        if writer.has_given_up:
            return False
        self.stripes_renewed += writer.stripes_renewed
        if writer.has_waiting:
            self.warnings.append(
                "some new data is not protected yet, as that could spoil the mending of what "
                "is named above; repair or forget that, and run this again"
            )
        with RecoveryFile(path, label_of(self._receipt.head.secret)) as written:
            self.cover = cover_of(atlas, written)
        for copy in gatherer.downloaded:
            fix = "; update Habeas there, or use --prover sent" if copy.location.has_prover else ""
            self.warnings.append(
                f"{show(copy.location.given)} cannot compute sums, so its data was downloaded{fix}"
            )
        return True

    def _check_reach(self, gatherer: Gatherer) -> None:
        """What a host did not get to answer for is not lost. The next run goes on from here."""
        troubles = [f"{show(c.location.given)}: {c.error}" for c in self._origins if c.error]
        if whys := [*troubles, *(finding.detail for finding in gatherer.withheld)]:
            raise HostError(f"not all could be read, so nothing was changed: {whys[0]}")

    def _report(self, db: sqlite3.Connection) -> None:
        rows = db.execute("SELECT * FROM lacking ORDER BY path, piece")
        for (path, piece), own in groupby(rows, key=lambda row: row[:2]):
            self.lacking = True
            ranges = merged((start, stop) for _, _, start, stop in own)
            self._session.observer.found(
                Finding("damaged", self._holder(piece), path, ranges, "no copy has this as sealed")
            )

    def _holder(self, piece: int) -> str:
        """The location that should have had this piece."""
        head = self._receipt.head
        if asked := [copy for copy in self._origins if copy.piece == piece]:
            return asked[-1].location.given
        if head.layout.is_spread:
            return sites.recorded(head.locations)[piece].given
        return self._origins[-1].location.given


def _fits(old: RecoveryFile, shape: Shape) -> bool:
    is_near = shape.size / _LEEWAY <= old.shape.size <= shape.size * _LEEWAY
    return is_near and all(old.table(stripe) is not None for stripe in range(old.shape.stripes))


def _stretch(atlas: Atlas) -> int:
    """That it bears once it is written."""
    shape = atlas.shape
    return atlas.longest_loss([shape.sums] * shape.stripes) or atlas.receipt.pages.size
