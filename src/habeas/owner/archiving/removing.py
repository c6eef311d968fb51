"""Deleting archived files from the source. This too is change, check, drop.

A file is first only renamed. It goes if it is still unchanged, and each copy still has its own.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

from habeas.batches import batched
from habeas.entries import Entry, draft_of
from habeas.owner import pieces
from habeas.owner.copies import Copy
from habeas.owner.results import Finding
from habeas.owner.sealing.steps import Steps
from habeas.owner.session import Session
from habeas.owner.source import Source
from habeas.receipts.receipt import Receipt
from habeas.storage.failures import ABSENT

_LABEL = b"gone"
_AT_ONCE = 1024


def take_back_leftovers(source: Source, chosen: Iterable[Entry]) -> None:
    """Of a run that was killed between the two steps."""
    for batch in batched((entry.path for entry in chosen if not entry.is_folder), _AT_ONCE):
        found = source.storage.describe([draft_of(path, _LABEL) for path in batch])
        _rename_back(
            source,
            [path for path, there in zip(batch, found, strict=True) if isinstance(there, Entry)],
        )


def remove_local(
    session: Session,
    source: Source,
    local: Steps,
    wanted: Callable[[bytes], bool],
    copies: list[Copy],
) -> tuple[int, int]:
    """Returns how many files were removed, and how many files and links were left."""
    removed = left = 0

    def leave(entry: Entry, why: str) -> None:
        nonlocal left
        left += 1
        session.observer.found(
            Finding("unproven", source.given, entry.path, (), f"it was not removed: {why}")
        )

    for batch in batched((step.entry for step in local.where()), _AT_ONCE):
        aside = []
        try:
            for entry, there in zip(
                batch, source.storage.describe([e.path for e in batch]), strict=True
            ):
                if there in ABSENT:
                    continue
                if not _is_unchanged(session.receipt, source, entry, there):
                    leave(entry, "it has changed since it was read")
                    continue
                try:
                    os.rename(
                        _real(source, entry.path), _real(source, draft_of(entry.path, _LABEL))
                    )
                    aside.append(entry)
                except OSError as error:
                    leave(entry, error.strerror or "")
            lacking = {path for copy in copies for path in _lacking(copy, aside)}
            drafts = source.storage.describe([draft_of(entry.path, _LABEL) for entry in aside])
            for entry, there in zip(aside, drafts, strict=True):
                if entry.path in lacking:
                    leave(entry, "a copy lost it at that moment, so that is no second copy")
                elif not (
                    isinstance(there, Entry)
                    and there.looks_like(entry)
                    and there.mtime == entry.mtime
                ):
                    leave(entry, "it has changed since it was read")
                else:
                    os.unlink(_real(source, there.path))
                    removed += entry.is_file
        finally:
            take_back_leftovers(source, batch)
    folders = [e.path for e in session.receipt.pages.entries() if e.is_folder and wanted(e.path)]
    for folder in reversed(folders):
        if isinstance(source.storage.describe([folder])[0], Entry):  # which follows no link
            with suppress(OSError):  # it is not empty
                os.rmdir(_real(source, folder))
    return removed, left


def _is_unchanged(receipt: Receipt, source: Source, read: Entry, now: Entry | int) -> bool:
    if not (isinstance(now, Entry) and now.looks_like(read) and now.mtime == read.mtime):
        return False
    # Removing another hard link to it changes its stamp too.
    sealed = receipt.pages.find(read.path)
    return now.stamp == read.stamp or bool(
        sealed and pieces.same_content(receipt, source.storage, sealed, now)
    )


def _lacking(copy: Copy, entries: list[Entry]) -> Iterator[bytes]:
    """A cache may still show the old name of the very same file. None can hide its new name."""
    files = [entry for entry in entries if entry.is_file]
    found = copy.look([entry.path for entry in files])
    renamed = copy.storage.describe([draft_of(entry.path, _LABEL) for entry in files])
    for entry, there, same in zip(files, found, renamed, strict=True):
        is_whole = isinstance(there, Entry) and there.size == copy.expected.size(entry)
        if not is_whole or (isinstance(same, Entry) and not copy.file):
            yield entry.path


def _rename_back(source: Source, paths: list[bytes]) -> None:
    for path in paths:
        if not os.path.lexists(_real(source, path)):
            os.rename(_real(source, draft_of(path, _LABEL)), _real(source, path))


def _real(source: Source, path: bytes) -> bytes:
    if not source.file:
        return os.path.join(source.path, path)
    return source.path if path == source.file else os.path.join(os.path.dirname(source.path), path)
