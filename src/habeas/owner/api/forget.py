"""Taking entries out of a receipt. No host is touched."""

from collections.abc import Callable
from dataclasses import dataclass

from habeas.errors import UsageError
from habeas.owner import places
from habeas.owner.api.arguments import (
    PatternList,
    listed,
)
from habeas.owner.patterns import chosen
from habeas.owner.sealing.forgetting import remove
from habeas.receipts.book import Book, is_book
from habeas.receipts.history import History
from habeas.receipts.receipt import Receipt
from habeas.text import show


@dataclass(frozen=True, kw_only=True)
class ForgetResult:
    files_forgotten: int
    bytes_forgotten: int
    files: int  # still sealed


def forget(
    receipt: places.PathLike,
    patterns: PatternList = (),
    *,
    at: places.Locations = (),
    dry_run: bool = False,
    on_path: Callable[[bytes], None] | None = None,
) -> ForgetResult:
    """Forget the paths that match, and the recorded locations in `at`. All or nothing.

    `receipt` may be a book with a value for each file. `on_path` hears of each path.
    """
    patterns = listed(patterns)
    with (Book if is_book(receipt) else Receipt)(receipt, write=not dry_run) as opened:
        if isinstance(opened, Book) and patterns and not opened.head.terms.per_file:
            raise UsageError(
                "each token of this book covers all its files at once; "
                "mint a new book, with --per-file if files are to come and go"
            )
        upload = opened.head.upload if isinstance(opened, Receipt) else None
        head, kept = opened.head, places.recorded(opened.head.locations)
        for location in places.typed(at):
            number = places.index_of(location, kept)
            if number is not None and head.layout.hosts > 1:
                raise UsageError(
                    "a spread needs all its hosts; move one with `habeas repair --replace`"
                )
            key, history = (
                places.key(location if number is None else kept[number]),
                History(opened.vault),
            )
            if number is None and not history.find(key):
                names = ", ".join(show(k.given) for k in kept) or "none"
                raise UsageError(f"{show(location.given)} is not recorded; the receipt has {names}")
            if not dry_run:
                history.drop(key)
            if number is None:
                continue
            if upload and upload.hosts[0].address == kept[number].address:
                upload.staged.clear()
            del kept[number]
        if not dry_run and isinstance(opened, Receipt):
            opened.abandon_upload()
        before, files, size = opened.pages.files, 0, 0
        if patterns:
            match = chosen(opened, patterns).match
            files, size = remove(
                opened.pages, match, on_path or (lambda path: None), dry_run=dry_run
            )
        if not dry_run:
            head.locations = places.record(kept, head.locations)
            opened.commit()
        return ForgetResult(files_forgotten=files, bytes_forgotten=size, files=before - files)
