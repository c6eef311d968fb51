"""Spreading reads over cores, one huge file like many small ones."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from queue import SimpleQueue
from typing import TypeVar

from habeas.schemes.proofs import blocks_in
from habeas.storage.base import Extent, Meter

MAX_JOBS = 256
SLICE_BYTES = 32 * 1024**2
SLICE_BLOCKS = 4096
SLICE_FILES = 256

T = TypeVar("T")
R = TypeVar("R")


def cores() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(count or 1, MAX_JOBS)


def slices(
    extents: Iterable[Extent], block_size: int, most: int = SLICE_BYTES
) -> Iterator[list[Extent]]:
    """The extents in order, in even portions of work, cut only between blocks."""
    most = min(max(most // block_size, 1), SLICE_BLOCKS) * block_size
    portion: list[Extent] = []
    room = most
    for extent in extents:
        path, size, offset, length, stamp = extent
        while length > room:
            if part := room - room % block_size:
                portion.append((path, size, offset, part, stamp))
                offset, length = offset + part, length - part
                extent = (path, size, offset, length, stamp)
            yield portion
            portion, room = [], most
        portion.append(extent)
        room -= length
        if len(portion) == SLICE_FILES:
            yield portion
            portion, room = [], most
    if portion:
        yield portion


def numbered(
    extents: Iterable[Extent], block_size: int, most: int
) -> Iterator[tuple[list[Extent], int]]:
    """The slices, each with the number of blocks before it."""
    before = 0
    for portion in slices(extents, block_size, most):
        yield portion, before
        before += sum([blocks_in(extent[3], block_size) for extent in portion])


def in_order(
    work: Callable[[T], R],
    items: Iterable[T],
    jobs: int,
    meter: Meter,
    ahead: int = 8,
    cancel: threading.Event | None = None,
) -> Generator[tuple[T, R]]:
    """Each item with its result, worked on by threads that run `ahead` items each in front.

    If the caller gives up early, `meter` is stopped and `cancel` set, so that the threads do too.
    """
    if jobs == 1:
        yield from ((item, work(item)) for item in items)
        return

    tasks: SimpleQueue[tuple[T, SimpleQueue[tuple[R] | BaseException]] | None] = SimpleQueue()
    waiting: deque[tuple[T, SimpleQueue[tuple[R] | BaseException]]] = deque()
    threads: list[threading.Thread] = []

    def run() -> None:
        while task := tasks.get():
            try:
                meter.check()
                task[1].put((work(task[0]),))
            except BaseException as error:
                task[1].put(error)

    def oldest() -> tuple[T, R]:
        outcome = waiting[0][1].get()
        if isinstance(outcome, BaseException):
            raise outcome
        return waiting.popleft()[0], outcome[0]

    try:
        for item in items:
            waiting.append((item, SimpleQueue()))
            tasks.put(waiting[-1])
            if len(threads) < jobs:
                threads.append(threading.Thread(target=run, daemon=True))
                threads[-1].start()
            while waiting and (len(waiting) > ahead * jobs or not waiting[0][1].empty()):
                yield oldest()
        while waiting:
            yield oldest()
    finally:
        if waiting:
            meter.stop()
            if cancel:
                cancel.set()
        for _ in threads:
            tasks.put(None)
        for thread in threads:
            if thread.ident:
                thread.join()
