"""Telling a file that someone deleted from one that is only out of sight.

Deleting a file moves its folder's time on. A disk that is not mounted does not.
"""

import os
from functools import cached_property
from itertools import chain

from habeas.entries import Entry, parent_of
from habeas.owner.absence import is_emptied
from habeas.owner.source import Source
from habeas.receipts.receipt import Receipt
from habeas.transport.parsing import parse


def is_unfamiliar(receipt: Receipt, source: Source) -> bool:
    """What such a source lacks was never seen in it, so no one has deleted it from there."""
    last = receipt.head.source
    is_other = bool(last) and not source.location.same_as(parse(os.fsdecode(last)))
    return is_other or receipt.head.is_source_new


class Vanishing:
    def __init__(self, receipt: Receipt, source: Source) -> None:
        self._receipt, self._source = receipt, source
        self._known: dict[bytes, bool] = {}  # the folders on the way to the last path

    def has_vanished(self, path: bytes) -> bool:
        """For a sealed path that the source lacks."""
        folder = parent_of(path)
        if folder not in self._known:
            self._known = {f: known for f, known in self._known.items() if folder.startswith(f)}
            self._known[folder] = self._is_all_gone or self._stood_still(folder)
        return self._known[folder]

    def _stood_still(self, folder: bytes) -> bool:
        receipt, storage = self._receipt, self._source.storage
        (found,) = storage.describe([folder])
        if not isinstance(found, Entry):
            return bool(folder) and self.has_vanished(folder)
        sealed = receipt.pages.find(folder) if folder else receipt.head.top
        if storage.files_only or not (sealed and sealed.mtime and found.mtime):
            return False  # there is no time to go by
        if found.mtime <= sealed.mtime:
            return True
        # A bare mount point has a time of its own, which may be later than the disk's.
        return found.mtime <= self._newest and is_emptied(receipt, self._source, folder)

    @cached_property
    def _is_all_gone(self) -> bool:
        was_mount = b"" in self._receipt.head.mounts and b"" not in self._source.mounts
        return was_mount and is_emptied(self._receipt, self._source, b"")

    @cached_property
    def _newest(self) -> int:
        """A time at which the source's clock stood before the last run."""
        receipt = self._receipt
        entries = chain(filter(None, [receipt.head.top]), receipt.pages.entries())
        return max((e.mtime for e in entries if e.mtime <= receipt.opened_at), default=0)
