"""Choosing and removing the entries that patterns match."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from habeas.entries import Entry
from habeas.receipts.pages import PAGE_ENTRIES, Pages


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
