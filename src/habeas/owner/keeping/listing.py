"""Which files are kept, where, why and until when. No host is asked."""

import os
import time
from collections.abc import Iterator
from contextlib import suppress

from habeas.errors import UsageError
from habeas.owner import sites
from habeas.owner.ledger import Ledger
from habeas.owner.patterns import Patterns
from habeas.owner.results import Kept, KeptFiles
from habeas.owner.shelf import Shelf
from habeas.owner.sites import Site
from habeas.owner.writing.terms import term_of
from habeas.receipts.formers import Why
from habeas.receipts.history import History
from habeas.receipts.keeping import SHELVES, Keeping, Lot, Term, keeping_now
from habeas.receipts.receipt import Receipt
from habeas.transport.parsing import parse

_WORDS = {
    Why.RUIN: "mended",
    Why.MOVED: "moved",
    Why.SAVED: "changed on the host",
    Why.EDITED: "edited",
    Why.DELETED: "deleted",
    Why.UNDONE: "undone",
    Why.EXCLUDED: "excluded",
    Why.UNSURE: "in doubt",
    Why.UNREAD: "source unreadable",
    Why.DISPLACED: "name taken",
    Why.VANISHED: "vanished",
    Why.REUSED: "name reused",
    Why.ARCHIVED: "archived",
    Why.STRANGER: "not ours",
}


def shelves(receipt: Receipt) -> list[tuple[Site, Shelf]]:
    """Of the recorded locations, and of any other that a repair has written to."""
    if not SHELVES.read(receipt.vault):
        return []
    known = sites.all_recorded(receipt)
    history = History(receipt.vault)
    for key in history.all_keys():
        with suppress(UsageError):  # a URL whose extra is not installed any more
            location, record = parse(os.fsdecode(key)), history.find(key)
            if record and not any(location.same_as(site.location) for site in known):
                known.append(Site(location._replace(given=os.fsdecode(record.given)), record.piece))
    found = [(site, Shelf(receipt, Ledger(receipt, *site).keys, site.piece)) for site in known]
    return [(site, shelf) for site, shelf in found if shelf]


def kept_versions(receipt: Receipt, patterns: Patterns) -> Iterator[Kept]:
    keeping, now = keeping_now(receipt.vault), time.time_ns()
    for site, shelf in shelves(receipt):
        for row in shelf.settled_rows():
            entry, lot = row.former.entry, shelf.lots[row.lot]
            if not patterns or patterns.match(entry.path):
                left = keeping.left(term_of(row.former.why), lot.clock)
                yield Kept(
                    entry.path,
                    entry.size,
                    entry.mode,
                    entry.mtime,
                    entry.target,
                    location=site.location.given,
                    name=shelf.name(row),
                    time=lot.time,
                    why=_WORDS[row.former.why],
                    expires=None if left is None else now + left,
                )


def summary_of(shelf: Shelf, keeping: Keeping) -> KeptFiles:
    def shortest(name: bytes, lot: Lot) -> Term:
        if lot.shortest is not None:
            return lot.shortest
        return min((term_of(row.former.why) for row in shelf.rows(name)), default=Term.ONLY_COPY)

    left = [keeping.left(shortest(name, lot), lot.clock) for name, lot in shelf.lots.items()]
    soonest = min((one for one in left if one is not None), default=None)
    return KeptFiles(
        shelf.pages.files, shelf.pages.size, None if soonest is None else time.time_ns() + soonest
    )


def check_matched(patterns: Patterns, matched: bool) -> None:
    if patterns:
        patterns.check_used(matched, "kept")
