"""What tapped commands did at a location, until the receipt has taken that in.

Each run has a folder beside the receipt, with its brief and a log for each connection. Only the
connections write those, so nothing is lost if Habeas is killed and the command goes on. They have
tags, and are as secret as the receipt.
"""

import fcntl
import heapq
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import IO

import msgspec
from msgspec import Struct, msgpack

_MARK = "-tap-"
_BRIEF = "brief"
_LOG, _BLIND = ".log", ".blind"


class Brief(Struct, frozen=True):
    """What the connections are told."""

    ssh: bytes  # the real one
    host: str
    port: int | None
    folder: bytes  # the location's path there
    began: int  # nanoseconds
    turn: int = 0  # the receipt's next one at that time
    secret: bytes = b""  # empty if the receipt could not be opened, and nothing is tagged
    block_size: int = 0
    seeds: tuple[bytes, ...] = ()  # for the values of a book

    def __repr__(self) -> str:
        return "Brief(...)"


class _Event(Struct, array_like=True, tag=True, gc=False):
    """Paths are below the location. `key` ties the events of one request or handle together."""

    key: int


class Opened(_Event):
    """To be written."""

    path: bytes
    is_new: bool  # what it had before is cut off


class Whole(_Event):
    """It was written in order from its start, and closed."""

    size: int
    tags: bytes
    values: bytes

    def __repr__(self) -> str:
        return "Whole(...)"


class Leaving(_Event):
    """The command has asked to remove or rename it. None is a place outside the location."""

    path: bytes | None
    to: bytes | None = None
    is_rename: bool = False


class Left(_Event):
    is_done: bool


class Denied(_Event):
    """The host says that there is no such file."""

    path: bytes


class Listed(_Event):
    """With `folder`, the listing is at its end."""

    names: list[bytes]
    folder: bytes | None = None


class Met(_Event):
    """The command has named something in the location."""


Event = Opened | Whole | Leaving | Left | Denied | Listed | Met
_Frame = tuple[int, Event]  # after its time


class Run:
    def __init__(self, folder: str) -> None:
        self.folder = folder
        self._lock = -1

    @classmethod
    def begin(cls, receipt: str, brief: Brief) -> "Run":
        """It counts as under way until `end`, or until the command's last process has ended."""
        run = cls(f"{os.path.realpath(receipt)}{_MARK}{brief.began:020}-{os.urandom(3).hex()}")
        os.mkdir(run.folder, 0o700)
        draft = os.path.join(run.folder, _BRIEF + ".new")
        run._lock = os.open(draft, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
        fcntl.flock(run._lock, fcntl.LOCK_EX)
        os.set_inheritable(run._lock, True)
        with open(run._lock, "wb", closefd=False) as file:
            file.write(msgpack.encode(brief))
        os.rename(draft, os.path.join(run.folder, _BRIEF))
        return run

    def end(self) -> None:
        fcntl.flock(self._lock, fcntl.LOCK_UN)
        os.close(self._lock)

    @property
    def brief(self) -> Brief:
        with open(os.path.join(self.folder, _BRIEF), "rb") as file:
            return msgpack.decode(file.read(), type=Brief)

    @property
    def is_under_way(self) -> bool:
        with open(os.path.join(self.folder, _BRIEF), "rb") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return True
        return False

    @property
    def logs(self) -> list[str]:
        names = sorted(name for name in os.listdir(self.folder) if name.endswith((_LOG, _BLIND)))
        return [os.path.join(self.folder, name) for name in names]

    @property
    def was_blind(self) -> bool:
        """A connection could not be followed to its end."""
        return any(path.endswith(_BLIND) for path in self.logs)

    def remove(self) -> None:
        """The brief goes first, so that no part of the logs is ever taken for all."""
        with suppress(FileNotFoundError):
            os.unlink(os.path.join(self.folder, _BRIEF))
        shutil.rmtree(self.folder, ignore_errors=True)


class Log:
    """Of one connection."""

    def __init__(self, run: Run) -> None:
        self._name = os.path.join(run.folder, os.urandom(6).hex())
        descriptor = os.open(self._name + _LOG, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        self._file = open(descriptor, "wb")  # noqa: SIM115

    def add(self, event: Event) -> None:
        # This clock is the same for all processes, and never goes back.
        frame = msgpack.encode((time.monotonic_ns(), event))
        self._file.write(len(frame).to_bytes(4) + frame)
        self._file.flush()

    def close(self) -> None:
        self._file.close()

    def give_up(self) -> None:
        """A rename needs no room on a disk that is full."""
        with suppress(OSError):
            os.rename(self._name + _LOG, self._name + _BLIND)


def runs_beside(receipt: str) -> list[Run]:
    """Oldest first. `receipt` is a real path."""
    folder, name = os.path.split(receipt)
    runs = []
    with suppress(OSError):
        runs = [
            Run(os.path.join(folder, n)) for n in os.listdir(folder) if n.startswith(name + _MARK)
        ]
    runs = [run for run in runs if os.path.isfile(os.path.join(run.folder, _BRIEF))]
    return sorted(runs, key=lambda run: run.folder)


def events_of(runs: list[Run]) -> Iterator[tuple[int, int, Event]]:
    """Each after the numbers of its run and of its log. Runs follow each other as they began."""
    count = 0
    for nth, run in enumerate(runs):
        logs = run.logs
        streams = [_read(path, number) for number, path in enumerate(logs, count)]
        count += len(logs)
        for _, number, event in heapq.merge(*streams, key=lambda row: row[0]):
            yield nth, number, event


def _read(path: str, number: int) -> Iterator[tuple[int, int, Event]]:
    """A kill may have cut the last frame short."""
    decoder = msgpack.Decoder(_Frame)
    with suppress(FileNotFoundError, msgspec.DecodeError), open(path, "rb") as file:
        while frame := _frame(file):
            when, event = decoder.decode(frame)
            yield when, number, event


def _frame(file: IO[bytes]) -> bytes:
    return file.read(int.from_bytes(file.read(4)))
