"""Taking entries out of a receipt. No host is touched."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from habeas.entries import Entry
from habeas.errors import UsageError
from habeas.owner import places
from habeas.owner.patterns import chosen
from habeas.receipts.book import Book, is_book
from habeas.receipts.history import History
from habeas.receipts.pages import PAGE_ENTRIES, Pages
from habeas.receipts.receipt import Receipt
from habeas.text import show


@dataclass(frozen=True, kw_only=True)
class ForgetResult:
    files_forgotten: int
    bytes_forgotten: int
    files: int  # still sealed


def forget(
    receipt: places.PathLike,
    patterns: Iterable[str],
    *,
    at: places.Locations = (),
    dry_run: bool = False,
    on_path: Callable[[bytes], None] = lambda path: None,
) -> ForgetResult:
    """Forget the paths that match, and the recorded locations in `at`. All or nothing."""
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
        if patterns := list(patterns):
            match = chosen(opened, patterns).match
            files, size = remove(opened.pages, match, on_path, dry_run=dry_run)
        if not dry_run:
            head.locations = places.record(kept, head.locations)
            opened.commit()
        return ForgetResult(files_forgotten=files, bytes_forgotten=size, files=before - files)


def remove(
    pages: Pages, match: Callable[[bytes], bool], on_path: Callable[[bytes], None], *, dry_run: bool
) -> tuple[int, int]:
    """Returns how many files and bytes went."""
    files = size = 0
    changes: dict[bytes, Entry | None] = {}
    for entry in _doomed(pages.entries(), match):
        on_path(entry.path)
        files, size = files + entry.is_file, size + entry.size
        if not dry_run:
            changes[entry.path] = None
        if len(changes) > 4 * PAGE_ENTRIES:
            pages.apply(changes)
            changes = {}
    pages.apply(changes)
    return files, size


@dataclass
class _Folder:
    entry: Entry
    doomed: bool
    needed: bool = False


def _doomed(entries: Iterable[Entry], match: Callable[[bytes], bool]) -> Iterator[Entry]:
    """What matches, and the folders left empty by that. A folder with contents left stays."""
    above: list[_Folder] = []

    def leave(path: bytes) -> Iterator[Entry]:
        while above and not path.startswith(above[-1].entry.path):
            folder = above.pop()
            yield from decide(folder.entry, folder.doomed and not folder.needed)

    def decide(entry: Entry, doomed: bool) -> Iterator[Entry]:
        if above:
            above[-1].doomed |= doomed
            above[-1].needed |= not doomed
        if doomed:
            yield entry

    for entry in entries:
        yield from leave(entry.path)
        if entry.is_folder:
            above.append(_Folder(entry, match(entry.path)))
        else:
            yield from decide(entry, match(entry.path))
    yield from leave(b"")
