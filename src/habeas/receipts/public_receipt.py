"""A public receipt, open like any receipt. Its file never changes: its history is elsewhere."""

import os
import stat
import tempfile
from contextlib import ExitStack, suppress

from habeas import field
from habeas.entries import Entry
from habeas.errors import HabeasError
from habeas.field import ELEMENT
from habeas.receipts.kinds import HISTORY_ID
from habeas.receipts.pages import PageRef, Pages
from habeas.receipts.public_file import RECORD, PublicFile, first_record
from habeas.receipts.receipt import Head, Receipt
from habeas.receipts.staleness import state_folder
from habeas.receipts.vault import Format, Vault
from habeas.schemes import public

FORMAT = Format("history", HISTORY_ID, version=1)


class PublicPages(Pages):
    def __init__(self, vault: Vault, file: PublicFile) -> None:
        super().__init__(vault, file.index)
        self._file = file

    def _read(self, ref: PageRef) -> list[Entry]:
        return self._file.page(ref.blob)


class PublicReceipt(Receipt):
    """Its tags are the blocks' digests. `vault` has only the history."""

    is_public = True

    def __init__(
        self, path: str | os.PathLike[str], expect: str | None = None, *, record: bool = False
    ) -> None:
        """With `record`, a history is begun if there is none."""
        with ExitStack() as stack:
            self.file = file = stack.enter_context(PublicFile(path, expect))
            self.vault = _history(file.fingerprint, record, stack)
            stack.callback(self.vault.close)
            self._stack = stack.pop_all()
        self.vault.name = file.name
        self.pages = PublicPages(self.vault, file)
        header = file.header
        # No check passes under this secret, so one that took it for the real one would fail safe.
        label = bytes.fromhex(file.fingerprint[:8])
        self.head = Head(field.random_element(), header.block_size, header.file, label)
        self.head.complete = header.complete
        if not header.file:
            self.head.top = Entry(b"", stat.S_IFDIR | header.top, mtime=os.stat(path).st_mtime_ns)

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def tags(self, entry: Entry, first: int, count: int) -> bytes:
        records = self.file.records(first_record(entry) + first, count)
        return b"".join([records[at : at + ELEMENT] for at in range(0, len(records), RECORD)])

    def points(self, first: int, count: int) -> bytes:
        """`first` counts through all files, as `first_record` does."""
        records = self.file.records(first, count)
        return b"".join(
            [records[at + ELEMENT : at + RECORD] for at in range(0, len(records), RECORD)]
        )

    def tags_of(self, data: bytes | memoryview) -> bytes:
        return public.digests(self.head.block_size, data)


def _history(fingerprint: str, record: bool, stack: ExitStack) -> Vault:
    """Where none can be kept, an audit still works, and is forgotten."""
    path = os.path.join(state_folder(), f"{fingerprint}.history")
    if record and not os.path.exists(path):
        with suppress(OSError, HabeasError):
            os.makedirs(state_folder(), 0o700, exist_ok=True)
            Vault(path, FORMAT, write=True, head=b"").close()
    if os.path.exists(path):
        return Vault(path, FORMAT, write=False)
    scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="habeas-"))
    return Vault(os.path.join(scratch, "history"), FORMAT, write=True, head=b"")
