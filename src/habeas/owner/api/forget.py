"""Taking entries out of a receipt, or kept files off its hosts."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass

from habeas.errors import UsageError
from habeas.owner import sites
from habeas.owner.api.arguments import (
    PatternList,
    Seconds,
    listed,
    session_for,
    waits,
)
from habeas.owner.patterns import Patterns, chosen
from habeas.owner.results import UndoFile
from habeas.owner.sealing.forgetting import doomed, forget_location, remove
from habeas.receipts.any_kind import open_private
from habeas.receipts.book import Book
from habeas.receipts.receipt import Receipt
from habeas.route import Prover
from habeas.transport.settings import DEFAULT_TIMEOUT


@dataclass(frozen=True, kw_only=True)
class ForgetResult:
    files_forgotten: int
    bytes_forgotten: int
    files: int  # still sealed
    undo: UndoFile | None = None


@waits
def forget(
    receipt: sites.PathLike,
    patterns: PatternList = (),
    *,
    at: sites.Locations = (),
    kept: bool = False,
    dry_run: bool = False,
    no_undo: bool = False,
    ssh: str | None = None,
    remote_command: str | None = None,
    prover: Prover = "auto",
    timeout: Seconds = DEFAULT_TIMEOUT,
    wait: Seconds | None = None,
    on_path: Callable[[bytes], None] | None = None,
) -> ForgetResult:
    """Forget the paths that match, and the recorded locations in `at`. All or nothing.

    `receipt` may be a book with a value for each file. `on_path` hears of each path. What goes is
    kept in an undo file, unless `no_undo`.

    With `kept`, the versions that hosts keep aside are dropped instead, for good: those that match
    or else all, at the locations in `at` or else everywhere. Only that needs the hosts.
    """
    patterns = listed(patterns)
    with session_for(ssh, remote_command, prover, timeout, dry_run=dry_run) as session:
        if kept:
            from habeas.owner.keeping.forgetting import forget_kept

            pages = session.use(Receipt(receipt, write=not dry_run)).pages
            session.check_is_latest()
            session.log_undo("forget", enabled=False)
            files, size = forget_kept(session, sites.typed(at), Patterns(patterns, pages), on_path)
            return ForgetResult(files_forgotten=files, bytes_forgotten=size, files=pages.files)
        opened = session.use(open_private(receipt, write=not dry_run))
        if isinstance(opened, Book) and patterns and not opened.head.terms.per_file:
            raise UsageError(
                "each token of this book covers all its files at once; "
                "mint a new book, with --per-file if files are to come and go"
            )
        before, files, size = opened.pages.files, 0, 0
        match = chosen(opened, patterns).match if patterns else None
        session.log_undo("forget", enabled=not no_undo)
        with nullcontext() if dry_run else session.transaction():
            for location in sites.typed(at):
                forget_location(session, location)
            if isinstance(opened, Receipt) and not dry_run:
                for path in [path for path in opened.staged if match and match(path)]:
                    del opened.staged[path]
                opened.abandon_upload()
            if match:
                for entry in doomed(opened.pages.entries(), match):
                    if on_path:
                        on_path(entry.path)
                    files, size = files + entry.is_file, size + entry.size
                session.undo.keep_entries(doomed(opened.pages.entries(), match))
                if not dry_run:
                    remove(opened, match)
        return ForgetResult(
            files_forgotten=files,
            bytes_forgotten=size,
            files=before - files,
            undo=session.undo.result,
        )
