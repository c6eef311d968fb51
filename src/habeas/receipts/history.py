"""What each location holds, and what was found there.

Only `owner/ledger.py` changes a record. Audits do that side by side, a short step at a time.
"""

from typing import Literal

import msgspec

from habeas.receipts.coverage import Coverage, Mark
from habeas.receipts.pages import PageRef, Pages
from habeas.receipts.slots import Role, Slot
from habeas.receipts.vault import Vault

_INDEX = Slot(Role.HISTORY, dict[bytes, int])  # each location's blob, by its key
KEPT_RUNS = 100


class Run(msgspec.Struct, array_like=True):
    time: int  # nanoseconds
    verdict: Literal["proven", "failed", "unchecked"]
    bytes_proven: int


class Record(msgspec.Struct):
    given: bytes
    piece: int = msgspec.field(default=0, name="host")  # that it holds
    marks: list[Mark] = []
    runs: list[Run] = []  # oldest first
    unreachable_since: int | None = None
    # What it holds. A record without `tracked` is from before these were kept.
    tracked: bool = False
    held: list[bytes] = []  # the paths whose sealed version was written or proven there
    earlier: list[PageRef] = []  # for other paths, the version that last was, as a `Former`
    written: list[bytes] = []  # the paths whose files we made there
    pruned: list[PageRef] = []  # what is no longer sealed, likewise
    no_links: bool = False  # its file system cannot hold them
    identity: bytes = msgspec.field(default=b"", name="place")  # what the host calls it
    disk: bytes = b""  # the file system on which it last proved something

    @property
    def coverage(self) -> Coverage:
        return Coverage(self.marks)

    @property
    def failed(self) -> bool:
        """In the last audit that came to a verdict."""
        verdicts = [run.verdict for run in self.runs if run.verdict != "unchecked"]
        return verdicts[-1:] == ["failed"]


class History:
    def __init__(self, vault: Vault) -> None:
        self._vault = vault

    def all_keys(self) -> list[bytes]:
        return list(self._index())

    def find(self, key: bytes) -> Record | None:
        blob = self._index().get(key)
        return None if blob is None else self._vault.decode(self._vault.get(blob), Record)

    def store(self, key: bytes, record: Record) -> None:
        index = self._index()
        while len(record.runs) > KEPT_RUNS:
            # However long a host stays out of reach, its last verdict is kept.
            last_verdict = all(run.verdict == "unchecked" for run in record.runs[1:])
            del record.runs[1 if last_verdict else 0]
        if key in index:
            self._vault.put(index[key], msgspec.msgpack.encode(record))
        else:
            index[key] = self._vault.add(msgspec.msgpack.encode(record))
            _INDEX.write(self._vault, index)

    def drop(self, key: bytes) -> None:
        if record := self.find(key):
            index = self._index()
            for table in (Pages(self._vault, record.earlier), Pages(self._vault, record.pruned)):
                table.clear()
            self._vault.remove(index.pop(key))
            _INDEX.write(self._vault, index)

    def _index(self) -> dict[bytes, int]:
        return _INDEX.read(self._vault) or {}
