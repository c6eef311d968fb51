"""What runs on a Dask worker."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import lru_cache

from habeas import field
from habeas.errors import HabeasError
from habeas.field import kernels
from habeas.storage.base import Extent, Meter, Reading, Storage
from habeas.storage.by_reading import ByReading
from habeas.storage.workers import in_order, numbered

_KEPT_SECONDS = 10.0

_self_test = lru_cache(kernels.ready)


@dataclass(frozen=True, repr=False)  # Dask logs the arguments of tasks, and this may hold a secret
class Task:
    extents: Sequence[Extent]
    block_size: int
    element: bytes  # the secret or the point
    before: int | None  # None asks for tags

    def run(self, storage: Storage, meter: Meter) -> Reading:
        """A store is read in small steps, several at once, so that its link is never idle."""
        size, element = self.block_size, self.element
        downloads = isinstance(storage, ByReading)
        jobs, most = (storage.jobs, storage.portion) if downloads else (1, 8 * storage.portion)

        def read(step: tuple[list[Extent], int]) -> Reading:
            if self.before is None:
                return storage.tags(step[0], size, meter, element)
            return storage.proof(step[0], size, meter, element, self.before + step[1])

        value, gaps, done = b"", b"", 0
        failures: dict[int, tuple[int, int, int]] = {}
        with closing(in_order(read, numbered(self.extents, size, most), jobs, meter, 2)) as results:
            for (step, _), reading in results:
                if self.before is None:
                    value += reading.value
                else:
                    value = field.combine([field.ONE] * 2, [value, reading.value])
                gaps += reading.gaps
                for index, code, found in reading.failures:
                    failures.setdefault(done + index, (done + index, code, found))
                done += len(step) - 1
                if sum(step[-1][2:4]) == sum(self.extents[done][2:4]):  # or it goes on in the next
                    done += 1
        return Reading(value, list(failures.values()), gaps)


@dataclass(frozen=True, repr=False)
class Place:
    name: bytes  # of one command's use of it
    reopen: Callable[[], Storage]


def work(place: Place, task: Task) -> Reading | str:
    try:
        _self_test()
        with _KEPT.open(place) as storage:
            return task.run(storage, Meter())
    except (HabeasError, OSError) as error:
        return str(error)


class _Kept:
    """Storages stay open between tasks, as opening a store can take longer than reading it.

    They close by themselves, since a command may be killed.
    """

    def __init__(self) -> None:
        self._storages: dict[bytes, Storage] = {}
        self._users: Counter[bytes] = Counter()
        self._timers: dict[bytes, threading.Timer] = {}
        self._lock = threading.Lock()

    @contextmanager
    def open(self, place: Place) -> Iterator[Storage]:
        with self._lock:
            self._users[place.name] += 1
            storage = self._storages.get(place.name)
        try:
            if storage is None:
                own = place.reopen()
                storage = self._storages.setdefault(place.name, own)
                if storage is not own:  # another thread was faster
                    own.close()
            yield storage
        finally:
            self._leave(place.name)

    def _leave(self, name: bytes) -> None:
        with self._lock:
            self._users[name] -= 1
            if earlier := self._timers.get(name):
                earlier.cancel()
            self._timers[name] = timer = threading.Timer(_KEPT_SECONDS, self._close, [name])
            timer.daemon = True
            timer.start()

    def _close(self, name: bytes) -> None:
        with self._lock:
            if self._users[name]:
                return
            self._users.pop(name, None)
            self._timers.pop(name, None)
            storage = self._storages.pop(name, None)
        if storage:
            storage.close()


_KEPT = _Kept()
