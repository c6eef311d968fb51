"""Writing a host's filler, or the image that takes its place."""

import stat
import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace

from habeas.entries import Entry, draft_of
from habeas.errors import HostError, UsageError
from habeas.owner import copies
from habeas.owner.copies import Copy
from habeas.owner.observer import Observer
from habeas.owner.writing import misfits
from habeas.receipts.book import Book, Token
from habeas.schemes.fingerprints import ReedSolomon, draw_point, split, stretch
from habeas.storage.base import Item, Meter, Part
from habeas.storage.workers import in_order
from habeas.text import show, show_size
from habeas.transport.connect import Reach
from habeas.transport.location import Location

_PORTION = 2 * 1024**2
_JOBS = 3
NAME, _LABEL, _MODE = b"filler", b"fill", 0o600


class Filler:
    """Streams bytes to the host and mints tokens on the way. No byte is kept."""

    def __init__(
        self, book: Book, target: Location, observer: Observer, reach: Reach, count: int
    ) -> None:
        self._book = book
        self._target = target
        self._observer = observer
        self._reach = reach
        self._points = [draw_point("rs") for _ in range(count)]
        self._hash = ReedSolomon(self._points)

    def write(self, size: int, source: Callable[[int, int], bytes], over: int = 0) -> None:
        """With `over`, the size of the filler that is to be written over in place."""
        on_device = self._book.head.filled == "device"
        reach = replace(self._reach, device=size) if on_device else self._reach
        path = NAME if on_device or over else draft_of(NAME, _LABEL)
        if not on_device and not over:
            self._check_is_free(reach)
        with copies.opened(reach, [(self._target, 0)], NAME, write=True) as (copy,):
            try:
                with copy.writing(hint="") as storage:
                    storage.remove([draft_of(NAME, _LABEL)])
                    # The filler keeps its room until the whole image is in it.
                    total = self._stream(
                        copy, Part(path, 0, b"", max(size, over), _MODE, 0), size, source
                    )
                    storage.write([Part(path, 0, b"", size, _MODE, time.time_ns())])
                    storage.sync()
                    items = [] if path == NAME else [Item(NAME, path)]
                    for misfit in misfits.publish_checked(storage, items).values():
                        raise self._taken() if misfit == misfits.TAKEN else HostError(misfit.why)
                    storage.sync()
            except BaseException:
                if path != NAME and copy.opened:
                    self._reach.cancel.clear()
                    with suppress(HostError, OSError):  # it may be all that fills the disk
                        copy.storage.remove([path])
                raise
        self._book.pages.apply({NAME: Entry(NAME, stat.S_IFREG | _MODE, size)})
        self._book.add(list(map(Token, self._points, split(total, len(self._points)))))
        self._book.commit()

    def _stream(
        self, copy: Copy, blank: Part, size: int, source: Callable[[int, int], bytes]
    ) -> bytes:
        def send(offset: int) -> tuple[bytes, int]:
            data = source(min(_PORTION, size - offset), offset)
            copy.storage.write([blank._replace(offset=offset, data=data)])
            segment, elements = stretch(
                data, len(data), size if offset + len(data) == size else None
            )
            return self._hash.values([segment])[0], elements

        total, done, reach = self._hash.zero, 0, self._reach
        offsets = range(0, size, _PORTION)
        try:
            with closing(
                in_order(send, offsets, reach.jobs or _JOBS, Meter(), 1, reach.cancel)
            ) as sent:
                for offset, (vector, elements) in sent:
                    total = self._hash.join(total, vector, elements)
                    done = min(offset + _PORTION, size)
                    self._observer.advanced(self._target.given, done, size)
        except (HostError, OSError) as error:
            cause = f"{copies.cause(error)}, after {show_size(done)} of {show_size(size)}"
            raise HostError(f"{cause}; if it is full, it lacks that room") from None
        return total

    def _check_is_free(self, reach: Reach) -> None:
        with copies.opened(reach, [(self._target, 0)], NAME) as (copy,):
            if copy.opened and copy.opened.found != "nothing":
                raise self._taken()

    def _taken(self) -> UsageError:
        return UsageError(
            f"{show(self._target.given)} exists and was left as it is; name a new file, "
            "or for a block device that may be erased, name it again with --device"
        )
