"""Choosing and removing the entries that patterns match."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from habeas.entries import Entry
from habeas.receipts.book import Book
from habeas.receipts.pages import PAGE_ENTRIES
from habeas.receipts.receipt import Receipt


def remove(opened: Receipt | Book, match: Callable[[bytes], bool]) -> None:
    entries = doomed(opened.pages.entries(), match)
    while batch := list(islice(entries, 4 * PAGE_ENTRIES)):
        opened.apply({entry.path: None for entry in batch})


@dataclass
class _Folder:
    entry: Entry
    doomed: bool
    needed: bool = False


def doomed(entries: Iterable[Entry], match: Callable[[bytes], bool]) -> Iterator[Entry]:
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
