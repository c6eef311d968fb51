"""Writing a host's filler, or the image that takes its place."""

import stat
import time
from collections.abc import Callable
from contextlib import suppress

from habeas.entries import Entry
from habeas.errors import HostError, UsageError
from habeas.owner import copies
from habeas.owner.session import Session
from habeas.owner.writing.writer import Ready, Writer
from habeas.receipts.book import Book, Token
from habeas.schemes.fingerprints import ReedSolomon, draw_point, split, stretch
from habeas.storage.base import Meter, Part
from habeas.text import show, show_size
from habeas.transport.location import Location

_PORTION = 2 * 1024**2
_JOBS = 3
NAME, _LABEL, _MODE = b"filler", b"fill", 0o600


class Filler:
    """Streams bytes to the host and mints tokens on the way. No byte is kept."""

    def __init__(self, session: Session, book: Book, target: Location, count: int) -> None:
        self._session = session
        self._book = book
        self._target = target
        self._points = [draw_point("rs") for _ in range(count)]
        self._hash = ReedSolomon(self._points)

    def write(self, size: int, source: Callable[[int, int], bytes], over: int = 0) -> None:
        """With `over`, the size of the filler that is to be written over in place."""
        session = self._session
        on_device = self._book.head.filled == "device"
        in_place = on_device or bool(over)
        session.reach.device = size if on_device else 0
        entry = Entry(NAME, stat.S_IFREG | _MODE, size)
        if not in_place:
            self._check_is_free()
        with session.locations([self._target], NAME, write=True) as (at,):
            writer = session.writer_at(at, _LABEL)
            path = NAME if in_place else writer.draft(NAME)
            try:
                with at.writing(hint=""):
                    writer.discard([NAME])
                    # The filler keeps its room until the whole image is in it.
                    total = self._stream(
                        writer, Part(path, 0, b"", max(size, over), _MODE, 0), size, source
                    )
                    writer.write_all(
                        [Part(path, 0, b"", size, _MODE, time.time_ns())], in_place=True
                    )
                    for misfit in writer.place([] if in_place else [Ready(entry)]).values():
                        raise self._taken() if misfit.cause == "taken" else HostError(misfit.why)
                    writer.sync()
            except BaseException:
                if at.opened and not in_place:
                    session.go_on()
                    with suppress(HostError, OSError):  # it may be all that fills the disk
                        writer.discard([NAME])
                raise
        with self._book.transaction():
            self._book.pages.apply({NAME: entry})
            self._book.add(list(map(Token, self._points, split(total, len(self._points)))))

    def _stream(
        self, writer: Writer, blank: Part, size: int, source: Callable[[int, int], bytes]
    ) -> bytes:
        def send(offset: int) -> tuple[bytes, int]:
            data = source(min(_PORTION, size - offset), offset)
            writer.write_all([blank._replace(offset=offset, data=data)], in_place=True)
            segment, elements = stretch(
                data, len(data), size if offset + len(data) == size else None
            )
            return self._hash.values([segment])[0], elements

        total, done, session = self._hash.zero, 0, self._session
        offsets = range(0, size, _PORTION)
        try:
            with session.in_order(send, offsets, session.reach.jobs or _JOBS, Meter(), 1) as sent:
                for offset, (vector, elements) in sent:
                    total = self._hash.join(total, vector, elements)
                    done = min(offset + _PORTION, size)
                    session.observer.advanced(self._target.given, done, size)
        except (HostError, OSError) as error:
            cause = f"{copies.cause(error)}, after {show_size(done)} of {show_size(size)}"
            raise HostError(f"{cause}; if it is full, it lacks that room") from None
        return total

    def _check_is_free(self) -> None:
        with self._session.locations([self._target], NAME) as (at,):
            if at.is_there:
                raise self._taken()

    def _taken(self) -> UsageError:
        return UsageError(
            f"{show(self._target.given)} exists and was left as it is; name a new file, "
            "or for a block device that may be erased, name it again with --device"
        )
