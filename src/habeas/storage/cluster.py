"""Tags and proofs computed by the workers of a Dask cluster, which share the storage."""

import logging
import os
import threading
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from heapq import heappop, heappush
from itertools import count
from typing import Any

from habeas.entries import Entry
from habeas.errors import HostError
from habeas.schemes.proofs import MAX_SPAN
from habeas.storage.base import (
    OVERLAP,
    Aside,
    Extent,
    Folder,
    Item,
    Meter,
    Part,
    Reading,
    Storage,
    Twin,
)
from habeas.storage.cluster_tasks import Place, Task, work
from habeas.storage.extras import needing
from habeas.storage.workers import MAX_JOBS
from habeas.text import printable, show

_LEAST = 16 * 1024**2  # bytes in a task
_TICK = 0.5


class _Gate:
    """Lets so many tasks be under way, those of the oldest request first.

    A later proof thus takes only the workers that the earlier ones leave idle.
    """

    def __init__(self, places: int) -> None:
        self._free = places
        self._waiting: list[tuple[float, int, threading.Event]] = []
        self._arrivals = count()
        self._lock = threading.Lock()

    @contextmanager
    def passed(self, meter: Meter) -> Iterator[None]:
        with self._lock:
            heappush(self._waiting, (meter.began, next(self._arrivals), turn := threading.Event()))
        self._admit(0)
        turn.wait()
        try:
            yield
        finally:
            self._admit(1)

    def _admit(self, freed: int) -> None:
        with self._lock:
            self._free += freed
            while self._free and self._waiting:
                self._free -= 1
                heappop(self._waiting)[2].set()


class Clustered:
    """`storage`, with its heavy work sent out. `reopen` opens the same place on a worker."""

    def __init__(
        self, storage: Storage, reopen: Callable[[], Storage], address: str, timeout: float
    ) -> None:
        self.found, self.files_only = storage.found, storage.files_only
        self.offers: Collection[str] = (*storage.offers, OVERLAP)
        self._storage, self._timeout = storage, timeout
        self._place = Place(os.urandom(16), reopen)
        self._staffed = time.monotonic()  # when it was last seen to have workers
        try:
            self._client = _connect(address, timeout)
        except BaseException:
            storage.close()
            raise
        try:
            threads = max(self._threads(), 1)
        except BaseException:
            self.close()
            raise
        self.jobs = min(3 * threads, MAX_JOBS)  # so that no worker waits for its next task
        self._gate = _Gate(self.jobs)
        # Large, as each task costs the scheduler milliseconds; but one span must feed all threads.
        self.portion = min(max(MAX_SPAN // (2 * threads), _LEAST), 32 * storage.portion)

    def close(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=2)
        self._storage.close()

    def tags(
        self, extents: Sequence[Extent], block_size: int, meter: Meter, secret: bytes
    ) -> Reading:
        return self._send(extents, block_size, meter, secret, None)

    def proof(
        self, extents: Sequence[Extent], block_size: int, meter: Meter, point: bytes, before: int
    ) -> Reading:
        return self._send(extents, block_size, meter, point, before)

    def _send(
        self,
        extents: Sequence[Extent],
        block_size: int,
        meter: Meter,
        element: bytes,
        before: int | None,
    ) -> Reading:
        stamped = self._stamped(extents)
        with self._gate.passed(meter):
            reading = self._await(Task(stamped, block_size, element, before), meter)
        if not reading.failures and all(extent[4] for extent in stamped):
            meter.cells[0] += sum(extent[3] for extent in extents)
            meter.cells[1] += len(extents)
            return reading
        # A worker without the mount would call every file missing, so none is taken at its word.
        own = Task(extents, block_size, element, before).run(self._storage, meter)
        if unseen := {fail[0] for fail in reading.failures} - {fail[0] for fail in own.failures}:
            raise HostError(
                f"a worker does not see {show(extents[min(unseen)][0])} as this machine does; "
                "give all workers the same storage under the same path"
            )
        return own

    def _stamped(self, extents: Sequence[Extent]) -> list[Extent]:
        """Stamps keep a worker from reading some other file that it has under the same path."""
        found = iter(self._storage.describe([extent[0] for extent in extents if not extent[4]]))
        return [
            (*e[:4], e[4] or (entry.stamp if isinstance(entry := next(found), Entry) else 0))
            for e in extents
        ]

    def _await(self, task: Task, meter: Meter) -> Reading:
        """Dask itself gives a lost worker's task to another, a bounded number of times."""
        meter.check()
        began = time.monotonic()
        try:
            # Not pure, or Dask would answer a repeated task from memory.
            future = self._client.submit(work, self._place, task, pure=False)
            while True:
                with suppress(TimeoutError):
                    result: Reading | str = future.result(_TICK)
                    break
                meter.check()
                if (now := time.monotonic()) - self._staffed < _TICK:
                    continue  # another thread has just asked
                if self._threads():
                    self._staffed = now
                elif now - max(began, self._staffed) > self._timeout:
                    raise HostError("the cluster has no workers; start some, and try again")
        except (InterruptedError, HostError):
            raise
        except Exception as error:
            raise _failed(error) from None
        if isinstance(result, str):
            raise HostError(f"a worker failed: {printable(result)}")
        return result

    def _threads(self) -> int:
        try:
            return sum(self._client.nthreads().values())
        except Exception as error:
            raise _failed(error) from None

    def list_folder(self, path: bytes) -> Folder:
        return self._storage.list_folder(path)

    def describe(self, paths: Sequence[bytes], *, settle: bool = False) -> list[Entry | int]:
        return self._storage.describe(paths, settle=settle)

    def hard_links(self, paths: Sequence[bytes]) -> list[int]:
        return self._storage.hard_links(paths)

    def read(self, extents: Sequence[Extent], block_size: int, meter: Meter) -> Reading:
        return self._storage.read(extents, block_size, meter)

    def write(self, parts: Sequence[Part]) -> None:
        self._storage.write(parts)

    def publish(self, items: Sequence[Item]) -> list[int]:
        return self._storage.publish(items)

    def remove(self, drafts: Sequence[bytes]) -> None:
        self._storage.remove(drafts)

    def clone(self, twins: Sequence[Twin], meter: Meter) -> list[int]:
        return self._storage.clone(twins, meter)

    def set_aside(self, items: Sequence[Aside]) -> list[int]:
        return self._storage.set_aside(items)

    def delete(self, items: Sequence[tuple[bytes, int]]) -> list[int]:
        return self._storage.delete(items)

    def sync(self) -> None:
        self._storage.sync()


def _connect(address: str, timeout: float) -> Any:
    with needing("cluster", "--cluster"):
        from distributed import Client
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # its errors come as exceptions
    try:
        return Client(address, timeout=timeout, set_as_default=False)  # type: ignore[no-untyped-call]
    except Exception as error:
        raise HostError(
            f"no Dask scheduler answers at {show(address)} ({type(error).__name__}); "
            "check the address, which is like tcp://host:8786"
        ) from None


def _failed(error: Exception) -> HostError:
    return HostError(
        f"the cluster failed ({type(error).__name__}); "
        "check that the scheduler and all workers run this version of Habeas"
    )
