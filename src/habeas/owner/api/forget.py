"""Taking entries out of a receipt. No host is touched."""

from collections.abc import Callable
from dataclasses import dataclass

from habeas.errors import UsageError
from habeas.owner import sites
from habeas.owner.api.arguments import (
    PatternList,
    listed,
)
from habeas.owner.ledger import Ledger
from habeas.owner.patterns import chosen
from habeas.owner.results import UndoFile
from habeas.owner.sealing.forgetting import doomed, remove
from habeas.owner.undo_log import UndoLog
from habeas.receipts.book import Book
from habeas.receipts.history import History
from habeas.receipts.kinds import is_book
from habeas.receipts.receipt import Receipt
from habeas.receipts.undo_file import Forgotten
from habeas.text import show
from habeas.transport.location import Location


@dataclass(frozen=True, kw_only=True)
class ForgetResult:
    files_forgotten: int
    bytes_forgotten: int
    files: int  # still sealed
    undo: UndoFile | None = None


def forget(
    receipt: sites.PathLike,
    patterns: PatternList = (),
    *,
    at: sites.Locations = (),
    dry_run: bool = False,
    no_undo: bool = False,
    on_path: Callable[[bytes], None] | None = None,
) -> ForgetResult:
    """Forget the paths that match, and the recorded locations in `at`. All or nothing.

    `receipt` may be a book with a value for each file. `on_path` hears of each path. What goes is
    kept in an undo file, unless `no_undo`.
    """
    patterns = listed(patterns)
    with (Book if is_book(receipt) else Receipt)(receipt, write=not dry_run) as opened:
        if isinstance(opened, Book) and patterns and not opened.head.terms.per_file:
            raise UsageError(
                "each token of this book covers all its files at once; "
                "mint a new book, with --per-file if files are to come and go"
            )
        before, files, size = opened.pages.files, 0, 0
        match = chosen(opened, patterns).match if patterns else None
        with UndoLog(opened, "forget", not (no_undo or dry_run)) as undo:
            for location in sites.typed(at):
                _forget_location(opened, location, undo, dry_run)
            if isinstance(opened, Receipt):
                for path in [path for path in opened.staged if match and match(path)]:
                    del opened.staged[path]
                if not dry_run:
                    opened.abandon_upload()
            if match:
                for entry in doomed(opened.pages.entries(), match):
                    if on_path:
                        on_path(entry.path)
                    files, size = files + entry.is_file, size + entry.size
                undo.keep_entries(doomed(opened.pages.entries(), match))
            undo.commit()
            if not dry_run:
                if match:
                    remove(opened, match)
                opened.commit()
            return ForgetResult(
                files_forgotten=files, bytes_forgotten=size, files=before - files, undo=undo.result
            )


def _forget_location(opened: Receipt | Book, location: Location, undo: UndoLog, dry: bool) -> None:
    head = opened.head
    known = sites.recorded(opened.head.locations)
    number = sites.index_of(location, known)
    if number is not None and head.layout.is_spread:
        raise UsageError("a spread needs all its hosts; move one with `habeas repair --replace`")
    ledger = Ledger(opened, location if number is None else known[number])
    if number is None and not any(map(History(opened.vault).find, ledger.keys)):
        names = ", ".join(show(at.given) for at in known) or "none"
        raise UsageError(f"{show(location.given)} is not recorded; the receipt has {names}")
    recorded = None if number is None else head.locations[number]
    undo.keep_location(Forgotten(ledger.keys[0], recorded, ledger.read()))
    if not dry:
        ledger.drop()
    if recorded:
        head.locations.remove(recorded)
        upload = opened.head.upload if isinstance(opened, Receipt) else None
        if upload:
            upload.hosts = [host for host in upload.hosts if host.address != recorded.address]
            if not upload.hosts:
                upload.staged.clear()
