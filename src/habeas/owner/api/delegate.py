"""Moving unspent tokens into a book of their own, for someone else to audit with."""

import os
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from msgspec.structs import replace

from habeas.batches import batched
from habeas.errors import UsageError
from habeas.owner import sites
from habeas.owner.api.arguments import Seconds, waits
from habeas.owner.books import tokens
from habeas.receipts.book import Book, Head
from habeas.receipts.pages import PAGE_ENTRIES
from habeas.text import show


@dataclass(frozen=True, kw_only=True)
class DelegateResult:
    tokens_moved: int
    tokens_left: int  # in the old book


@waits
def delegate(
    book: sites.PathLike,
    new_book: sites.PathLike,
    count: int,
    *,
    at: sites.Locations = (),
    wait: Seconds | None = None,
) -> DelegateResult:
    """Move `count` unspent tokens into `new_book`, which records `at` or else the same locations.

    A kill can lose the moved tokens, but never leaves them in both books.
    """
    if count < 1:
        raise UsageError("--count must be 1 or more")
    if os.path.lexists(new_book):
        raise UsageError(f"{show(new_book)} exists and was left as it is; choose a new name")
    with Book(book, write=True) as old:
        terms = old.head.terms
        left = old.tokens_left
        typed = sites.typed(at)
        if count > left:
            raise old.exhausted(left)
        if typed and terms.layout.is_spread and len(typed) != terms.layout.hosts:
            raise UsageError(
                f"give --at for all {terms.layout.hosts} hosts, in their order, or none"
            )
        sites.keep_apart(new_book, typed or sites.recorded(old.head.locations))
        locations = sites.record(typed) or old.head.locations
        head = Head(
            terms,
            old.head.file,
            b"",
            locations,
            complete=old.head.complete,
            filled=old.head.filled,
            routes=old.head.routes,
        )
        with Book(new_book, write=True, new=head) as new:
            try:
                _copy(old, new, count)
                old.spend(count)
                new.commit()
            finally:
                if not new.committed:
                    with suppress(OSError):
                        os.unlink(new.vault.path)
        return DelegateResult(tokens_moved=count, tokens_left=left - count)


def _copy(old: Book, new: Book, count: int) -> None:
    moved = list(islice(old.tokens(), count))
    if old.head.terms.scheme == "parity":
        moved = [token._replace(seed=tokens.seed_of(old, token)) for token in moved]
    entries = old.pages.entries()
    for batch in batched(entries, PAGE_ENTRIES // 8):
        new.pages.apply(
            {
                entry.path: replace(
                    entry,
                    stamp=0,
                    mtime=0,
                    tags=entry.tags and old.file_values(entry, moved[-1].following, count),
                )
                for entry in batch
            }
        )
    new.add(moved)
