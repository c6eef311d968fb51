"""Making findings readable. No host is asked."""

import os
from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import cast

from habeas.owner import sites
from habeas.owner.results import Finding
from habeas.owner.summarizing.book_causes import BookOverview, book_overview
from habeas.owner.summarizing.causes import Cause, Causes
from habeas.owner.summarizing.groups import ORDER, Group, Sorter
from habeas.receipts.any_kind import open_any
from habeas.receipts.book import Book
from habeas.receipts.owner_file import OwnerFile
from habeas.receipts.receipt import Receipt
from habeas.receipts.recovery_note import RECOVERY_NOTE

_LOOKED_AT = 2000  # findings of a kind at a location whose cause is sought


@dataclass(frozen=True, kw_only=True)
class Overview:
    """`groups` has the worst first, and `more` is how many findings are in none of them.

    For a receipt, `causes` has what most likely lies behind them, by location. `source` is the
    receipt's last one, and `by_put` says whether its copies are made by `put`.
    """

    groups: tuple[Group, ...]
    more: int = 0
    causes: dict[str, frozenset[Cause]] = field(default_factory=dict)
    source: str = ""
    by_put: bool = False
    has_short_form: bool = False
    is_public: bool = False
    is_receipt: bool = False  # a private one
    has_spare: bool = False  # there are several locations, or recovery data
    book: BookOverview | None = None  # for a book, in place of `causes` and what follows it


def summarize(
    findings: Iterable[Finding], receipt: sites.PathLike | None = None, *, most: int | None = None
) -> Overview:
    """Sort findings. With `most`, whole folders count as one, and there are at most so many groups.

    `receipt` may be a book or a public receipt.
    """
    with ExitStack() as stack:
        sorter = stack.enter_context(Sorter())
        locations = Counter[str]()

        def counted() -> Iterable[Finding]:
            for finding in findings:
                locations[finding.location] += 1
                yield finding

        sorter.add(counted())
        opened: OwnerFile | None = None
        if receipt is not None:
            opened = open_any(receipt)
            stack.enter_context(opened)
        groups = tuple(islice(sorter.groups(opened.pages if opened and most else None), most))
        shown = sum(group.files * (2 if group.kind == "moved" else 1) for group in groups)

        def some_at(location: str) -> Iterable[Finding]:
            return (
                f for kind in ORDER for f in islice(sorter.findings(location, kind), _LOOKED_AT)
            )

        if isinstance(opened, Book):
            moved = (group.first for group in groups if group.kind == "moved")
            book = book_overview(opened, chain(moved, *map(some_at, locations)))
            return Overview(groups=groups, more=locations.total() - shown, book=book)
        if not isinstance(opened, Receipt) or opened.is_public:
            is_public = bool(opened and opened.is_public)
            return Overview(groups=groups, more=locations.total() - shown, is_public=is_public)
        causes = Causes(opened)
        head = opened.head

        def causes_at(location: str) -> frozenset[Cause]:
            moved = (
                group.first
                for group in groups
                if (group.kind, group.location) == ("moved", location)
            )
            found = {
                *map(causes.of, some_at(location)),
                *("deleted" for f in moved if causes.of(f) == "deleted"),
            }
            return frozenset(cast(Cause, cause) for cause in found if cause)

        return Overview(
            groups=groups,
            more=locations.total() - shown,
            causes={location: causes_at(location) for location in locations},
            source=os.fsdecode(head.source),
            by_put=any(row.written for row in head.locations),
            has_short_form=head.habits is not None,
            is_receipt=True,
            has_spare=len(head.locations) > 1 or RECOVERY_NOTE.read(opened.vault) is not None,
        )
