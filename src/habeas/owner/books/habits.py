"""The source and the options that a book remembers, for the short form of `mint`."""

import os

from msgspec.structs import replace

from habeas.errors import UsageError
from habeas.owner import sites
from habeas.owner.habits import exclusions, with_exclusions
from habeas.receipts.book import Head, LastMint
from habeas.receipts.kinds import kind_of, mistaken
from habeas.receipts.receipt import Habits, Receipt
from habeas.text import show
from habeas.transport.parsing import parse


def typed_mint(
    earlier: Head | None,
    source: sites.PathLike,
    count: int | None,
    receipt: sites.PathLike | None,
    habits: Habits,
) -> LastMint:
    """A count of 0 is not remembered, or the short form would never add a token."""
    if count is None:
        raise UsageError("say how many tokens to add, with --count")
    usual = earlier.last.count if earlier and earlier.last else 0
    return LastMint(parse(source).address, count or usual, _absolute(receipt), habits)


def repeated_mint(
    earlier: Head | None, book: sites.PathLike, receipt: sites.PathLike | None, habits: Habits
) -> LastMint:
    if earlier is None:
        raise UsageError(
            mistaken(book, "book") or f"{show(book)} is no book; name both a SOURCE and a BOOK"
        )
    if not (last := earlier.last):
        source = f", {show(earlier.source)}" if earlier.source else ""
        raise UsageError(
            f"{show(book)} does not have the options of its last source{source}; "
            "name the SOURCE and its options once more"
        )
    return replace(
        last,
        receipt=_absolute(receipt) or last.receipt,
        habits=with_exclusions(last.habits, habits),
    )


def left_out(head: Head) -> list[str]:
    """The patterns for what the last mint did not take from the source."""
    if head.last and kind_of(path := os.fsdecode(head.last.receipt)) == "receipt":
        with Receipt(path) as receipt:
            return exclusions(receipt.head.habits or Habits())
    return exclusions(head.last.habits) if head.last else []


def _absolute(path: sites.PathLike | None) -> bytes:
    return b"" if path is None else os.fsencode(os.path.abspath(path))
