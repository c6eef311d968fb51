"""What audits have found at each location. Audits write it side by side, a short step at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

import msgspec

from habeas.receipts.coverage import Coverage, Mark, Position
from habeas.receipts.vault import Vault

_INDEX = 3  # the blob that has each location's blob, by its key
KEPT_RUNS = 100


class Run(msgspec.Struct, array_like=True):
    time: int  # nanoseconds
    verdict: Literal["proven", "failed", "unchecked"]
    bytes_proven: int


class Record(msgspec.Struct):
    given: bytes
    host: int = 0  # the piece that it holds
    marks: list[Mark] = []
    runs: list[Run] = []  # oldest first
    unreachable_since: int | None = None

    @property
    def coverage(self) -> Coverage:
        return Coverage(self.marks)


class History:
    def __init__(self, vault: Vault) -> None:
        self._vault = vault

    def keys(self) -> list[bytes]:
        return list(self._index())

    def find(self, key: bytes) -> Record | None:
        blob = self._index().get(key)
        return None if blob is None else self._vault.decode(self._vault.get(blob), Record)

    @contextmanager
    def changing(self, key: bytes, blank: Record) -> Iterator[Record]:
        """Reads the record afresh, as another audit may have changed it. The caller commits."""
        self._vault.begin()
        index, record = self._index(), self.find(key) or blank
        yield record
        del record.runs[:-KEPT_RUNS]
        if key in index:
            self._vault.put(index[key], msgspec.msgpack.encode(record))
        else:
            index[key] = self._vault.add(msgspec.msgpack.encode(record))
            self._vault.put(_INDEX, msgspec.msgpack.encode(index))

    def drop(self, key: bytes) -> bool:
        index = self._index()
        if key not in index:
            return False
        self._vault.remove(index.pop(key))
        self._vault.put(_INDEX, msgspec.msgpack.encode(index))
        return True

    def unprove(self, stretches: list[tuple[Position, Position]], time: int) -> None:
        """What was sealed anew has never been proven anywhere."""
        for key in self.keys() if stretches else ():
            with self.changing(key, Record(b"")) as record:
                coverage = record.coverage
                for start, end in stretches:
                    coverage.set(start, end, "never", time)

    def _index(self) -> dict[bytes, int]:
        body = self._vault.find(_INDEX)
        return {} if body is None else self._vault.decode(body, dict[bytes, int])
