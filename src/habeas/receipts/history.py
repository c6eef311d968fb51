"""What each location holds, and what was found there.

Audits write it side by side, a short step at a time.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby
from typing import Literal

import msgspec

from habeas.entries import Entry, after
from habeas.receipts.coverage import END, Coverage, Mark
from habeas.receipts.pages import PageRef, Pages
from habeas.receipts.path_set import PathSet, Stretch
from habeas.receipts.vault import Vault

_INDEX = 3  # the blob that has each location's blob, by its key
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
    earlier: list[PageRef] = []  # for other paths, the version that last was
    written: list[bytes] = []  # the paths whose files we made there
    # What is no longer sealed, as it was left there. Its stamp is 1 if we wrote it, and a file's
    # target is the path that it moved to.
    pruned: list[PageRef] = []
    no_links: bool = False  # its file system cannot hold them
    identity: bytes = msgspec.field(default=b"", name="place")  # what the host calls it

    @property
    def coverage(self) -> Coverage:
        return Coverage(self.marks)

    @property
    def failed(self) -> bool:
        """In the last audit that came to a verdict."""
        verdicts = [run.verdict for run in self.runs if run.verdict != "unchecked"]
        return verdicts[-1:] == ["failed"]

    def hold_the_proven(self) -> None:
        """Only whole files: an old version may share some blocks with the sealed one."""
        held = PathSet(self.held)
        for proven, row in groupby(self.coverage.stretches(), lambda s: s[2].state == "proven"):
            if proven:
                stretches = list(row)
                (first, offset), end = stretches[0][0], stretches[-1][1]
                held.add(after(first) if offset else first, None if end == END else end[0])


class History:
    def __init__(self, vault: Vault) -> None:
        self._vault = vault

    def all_keys(self) -> list[bytes]:
        return list(self._index())

    def find(self, key: bytes) -> Record | None:
        blob = self._index().get(key)
        return None if blob is None else self._vault.decode(self._vault.get(blob), Record)

    @contextmanager
    def changing(self, key: bytes, blank: Record) -> Iterator[Record]:
        """Reads the record afresh, as another audit may have changed it. The caller commits."""
        self._vault.begin()
        index = self._index()
        record = self.find(key) or blank
        record.hold_the_proven()
        yield record
        while len(record.runs) > KEPT_RUNS:
            # However long a host stays out of reach, its last verdict is kept.
            last_verdict = all(run.verdict == "unchecked" for run in record.runs[1:])
            del record.runs[1 if last_verdict else 0]
        if key in index:
            self._vault.put(index[key], msgspec.msgpack.encode(record))
        else:
            index[key] = self._vault.add(msgspec.msgpack.encode(record))
            self._vault.put(_INDEX, msgspec.msgpack.encode(index))

    def drop(self, key: bytes) -> bool:
        index = self._index()
        record = self.find(key)
        if record is None:
            return False
        for table in (Pages(self._vault, record.earlier), Pages(self._vault, record.pruned)):
            table.apply({entry.path: None for entry in table.entries()})
        self._vault.remove(index.pop(key))
        self._vault.put(_INDEX, msgspec.msgpack.encode(index))
        return True

    def outdate(self, pages: Pages, replaced: list[Entry]) -> None:
        """Before these entries get new content: a location that holds one is then behind."""
        if not replaced:
            return
        for key in self.all_keys():
            with self.changing(key, Record(b"")) as record:
                held = PathSet(record.held)
                earlier = Pages(self._vault, record.earlier)
                earlier.apply(
                    {e.path: earlier.taken_from(pages, e) for e in replaced if e.path in held}
                )

    def prune(self, pages: Pages, gone: list[tuple[Entry, bytes]]) -> None:
        """Before these entries go. Each comes with the path that it moved to, if it did."""
        if not gone:
            return
        for key in self.all_keys():
            with self.changing(key, Record(b"")) as record:
                if not record.written:
                    continue  # whoever copies there also deletes there
                held = PathSet(record.held)
                written = PathSet(record.written)
                earlier = Pages(self._vault, record.earlier)
                pruned = Pages(self._vault, record.pruned)
                rows: dict[bytes, Entry | None] = {}
                for entry, moved_to in gone:
                    path = entry.path
                    if entry.is_folder or path in held:
                        row = pruned.taken_from(pages, entry)
                        row.target = row.target or moved_to
                    elif old := earlier.find(path):
                        row = pruned.taken_from(earlier, old)
                    else:
                        continue
                    row.stamp = int(entry.is_folder or path in written)
                    rows[path] = row
                pruned.apply(rows)
                earlier.apply({path: None for path in rows if earlier.index and earlier.find(path)})

    def unprove(self, stretches: list[Stretch], added: list[Stretch], time: int) -> None:
        """What was sealed anew has never been written or proven anywhere. `added` has new names."""
        if not stretches:
            return
        for key in self.all_keys():
            with self.changing(key, Record(b"")) as record:
                coverage = record.coverage
                held = PathSet(record.held)
                for start, end in stretches:
                    coverage.set((start, 0), END if end is None else (end, 0), "never", time)
                    held.remove(start, end)
                for stretch in added:
                    PathSet(record.written).remove(*stretch)

    def _index(self) -> dict[bytes, int]:
        body = self._vault.find(_INDEX)
        return {} if body is None else self._vault.decode(body, dict[bytes, int])
