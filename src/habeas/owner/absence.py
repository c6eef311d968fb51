"""Absence is news: a place that held our data and holds none of it is likely an unmounted disk."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice

from habeas.batches import batched
from habeas.entries import Entry
from habeas.owner.names import other_forms
from habeas.owner.source import Source
from habeas.receipts.owner_file import OwnerFile
from habeas.receipts.receipt import Receipt
from habeas.storage.base import Storage
from habeas.storage.failures import ABSENT

_FEW = 9  # absent files for each that is there
EMPTY_MOUNT = (
    "it holds none of its sealed files, which stay sealed; mount its disk, or if they are gone for "
    "good, `habeas forget` them"
)


def holds_none(storage: Storage, held: Callable[[], Iterable[Entry]]) -> bool:
    """False if no file was held. Empty and hidden files count only where there are no others.

    Those turn up on a bare mount point too: a .DS_Store, or what a failed repair could make.
    """
    for counts in (_is_telling, _is_file):
        paths = (entry.path for entry in held() if counts(entry))
        looked, at_once = False, 8
        while batch := list(islice(paths, at_once)):
            names = [name for path in batch for name in (path, *other_forms(path))]
            if any(isinstance(f, Entry) or f not in ABSENT for f in storage.describe(names)):
                return False
            looked, at_once = True, 1024
        if looked:
            return True
    return False


def is_emptied(opened: OwnerFile, source: Source, folder: bytes) -> bool:
    """Whether a folder of the source has none of the files that are sealed in it.

    A program may have made a few of their names anew on the bare mount point, as for its log.
    """

    def inside() -> Iterator[Entry]:
        entries = opened.pages.inside(folder)
        if isinstance(opened, Receipt) and (absences := opened.absences):
            return (entry for entry in entries if not absences.is_archived(entry.path))
        return entries

    if folder and source.excludes(folder):
        return False
    if holds_none(source.storage, inside):
        return True
    if not isinstance(opened, Receipt):
        return False
    present = absent = 0
    for batch in batched(filter(_is_telling, inside()), 256):
        found = source.storage.describe([entry.path for entry in batch])
        for entry, there in zip(batch, found, strict=True):
            if there in ABSENT:
                absent += 1
            elif isinstance(there, int) or (entry.size, entry.mtime) == (there.size, there.mtime):
                return False
            else:
                present += 1
    was_unmounted = folder in opened.head.mounts and not source.is_mount(folder)
    return absent > (present if was_unmounted else _FEW * present)


def _is_file(entry: Entry) -> bool:
    return entry.is_file


def _is_telling(entry: Entry) -> bool:
    return entry.size > 0 and not entry.path.rpartition(b"/")[2].startswith(b".")
