"""Holding back what is to be printed later. There may be millions, so most of it waits on disk."""

from collections.abc import Iterator
from typing import IO, Generic, TypeVar

from habeas.cli.output import Output
from habeas.errors import no_temporary_room

T = TypeVar("T")

_SHOWN = 10
_IN_MEMORY = 10_000


class Spool(Generic[T]):
    def __init__(self) -> None:
        self._latest: list[T] = []
        self._file: IO[bytes] | None = None
        self._batches = 0

    def __bool__(self) -> bool:
        return bool(self._latest or self._batches)

    def add(self, item: T) -> None:
        self._latest.append(item)
        if len(self._latest) == _IN_MEMORY:
            import pickle
            import tempfile

            try:
                self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
                pickle.dump(self._latest, self._file)
                self._file.flush()
            except OSError as error:
                raise no_temporary_room(error.strerror) from None
            self._latest, self._batches = [], self._batches + 1

    def __iter__(self) -> Iterator[T]:
        if self._file:
            import pickle

            self._file.seek(0)
            for _ in range(self._batches):
                yield from pickle.load(self._file)
        yield from self._latest


class CappedList:
    """Lines for people under one label: the first few, unless all are asked for."""

    def __init__(self, output: Output, label: str, *, whole: bool = False) -> None:
        self._output, self._label = output, label
        self._whole = whole or output.everything
        self._lines = Spool[str]()
        self._count = 0

    def add(self, line: str) -> None:
        self._count += 1
        if not self._output.as_json and (self._whole or self._count <= _SHOWN):
            self._lines.add(line)

    def flush(self) -> None:
        for line in self._lines:
            self._output.item(self._label, line)
        if not self._whole and self._count > _SHOWN:
            self._output.item(
                self._label, f"... and {self._count - _SHOWN:,} more; --all shows them"
            )
        self._lines = Spool()
        self._count = 0
