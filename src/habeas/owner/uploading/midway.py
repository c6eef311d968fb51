"""Saving how far a large file has come, while the rest of it goes on being sent."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from msgspec.structs import replace

from habeas.entries import Entry
from habeas.receipts.receipt import Receipt, Upload


class Midway:
    """The hosts sync in a thread. Only what they had when that began is then recorded."""

    def __init__(self, receipt: Receipt, upload: Upload, sync: Callable[[], object]) -> None:
        self._receipt, self._upload, self._sync = receipt, upload, sync
        self._syncing: Future[object] | None = None
        self._files: list[tuple[Entry, Entry]] = []  # each as it is now, and as it was then

    @property
    def is_under_way(self) -> bool:
        return self._syncing is not None

    def begin(self) -> None:
        self._files = [(entry, replace(entry)) for entry in self._upload.unfinished.values()]
        pool = ThreadPoolExecutor(1)
        self._syncing = pool.submit(self._sync)
        pool.shutdown(wait=False)

    def save_if_synced(self) -> None:
        if not (self._syncing and self._syncing.done()):
            return
        self.wait()
        upload, now = self._upload, self._upload.unfinished
        if all(now.get(entry.path) is entry for entry, _ in self._files):
            upload.unfinished = {then.path: then for _, then in self._files}
            try:
                self._receipt.commit()
            finally:
                upload.unfinished = now

    def wait(self) -> None:
        """Raises what the sync has raised."""
        syncing, self._syncing = self._syncing, None
        if syncing:
            syncing.result()
