"""The paper's storage enforcement: a host must hold random bytes and prove it before an install."""

import os
import stat
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace

from habeas.entries import Entry, draft_of
from habeas.errors import HabeasError, HostError, UsageError
from habeas.field import kernels
from habeas.owner import copies, places
from habeas.owner.copies import Copy
from habeas.owner.mint import MAX_TOKENS
from habeas.owner.observer import Observer
from habeas.owner.results import AuditResult, OnFinding, OnProgress
from habeas.owner.token_audit import audit_book
from habeas.receipts.book import Book, Head, Terms, Token
from habeas.schemes.fingerprints import ReedSolomon, draw_point, split, stretch
from habeas.storage.base import Item, Meter, Part
from habeas.storage.workers import in_order
from habeas.text import show, show_size
from habeas.transport.connect import Reach
from habeas.transport.location import Location, parse

MAX_SIZE = 2**60
_PORTION = 2 * 1024**2
_JOBS = 3
_NAME, _LABEL, _MODE = b"filler", b"fill", 0o600


@dataclass(frozen=True, kw_only=True)
class FillResult:
    audit: AuditResult  # of the image if it was installed, else of the filler
    installed: bool


def fill(
    location: places.PathLike,
    book: places.PathLike,
    size: int,
    *,
    count: int,
    device: str | None = None,
    then_install: places.PathLike | None = None,
    reach: Reach,
    progress: OnProgress | None = None,
    on_finding: OnFinding | None = None,
) -> FillResult:
    kernels.ready()
    target, observer = parse(location), Observer(on_finding, progress)
    _check(target, book, size, count, device)
    head = Head(Terms(), _NAME, b"", places.record([target]), filled="device" if device else "file")
    with ExitStack() as stack:
        image = None if then_install is None else _open_image(then_install, size, stack)
        opened = stack.enter_context(Book(book, write=True, new=head))
        try:
            _Filler(opened, target, observer, reach, count).write(size, lambda n, _: os.urandom(n))
        finally:
            if not opened.committed:
                os.unlink(opened.vault.path)
        audit = audit_book(opened, (), (), observer, reach)
        if image is None or not audit:
            return FillResult(audit=audit, installed=False)

        opened.spend(opened.tokens_left)  # they are for bytes that are about to go
        _Filler(opened, target, observer, reach, count).write(*image, over=size)
        return FillResult(audit=audit_book(opened, (), (), observer, reach), installed=True)


def _check(
    target: Location, book: places.PathLike, size: int, count: int, device: str | None
) -> None:
    if not 0 < size <= MAX_SIZE or not 0 < count <= MAX_TOKENS:
        raise UsageError(
            f"--size must be from 1 byte to 1024P, and --count from 1 to {MAX_TOKENS:,}"
        )
    if os.path.lexists(book):
        raise UsageError(f"{show(book)} exists and was left as it is; choose a new name")
    if device is not None and device != target.given and os.fsencode(device) != target.path:
        raise UsageError(f"--device must repeat the device's path, {show(target.path)}; check both")
    if not target.has_prover:
        raise UsageError("fill needs a host that answers challenges; give a path or host:path")
    places.keep_apart(book, [target])


def _open_image(
    path: places.PathLike, room: int, stack: ExitStack
) -> tuple[int, Callable[[int, int], bytes]]:
    """Before anything is written: its size, and a way to read it."""
    if not os.path.isfile(path):
        raise HabeasError(f"the image {show(path)} is not a file; check the path")
    fd = os.open(path, os.O_RDONLY)
    stack.callback(os.close, fd)
    before = os.fstat(fd)
    if not 0 < before.st_size <= room:
        raise UsageError(f"the image has {before.st_size:,} bytes; it must have 1 to --size")

    def read(length: int, offset: int) -> bytes:
        data = os.pread(fd, length, offset)
        if len(data) < length or os.fstat(fd).st_mtime_ns != before.st_mtime_ns:
            raise HabeasError(f"the image {show(path)} changed while it was read; fill again")
        return data

    return before.st_size, read


class _Filler:
    """Streams bytes to the host and mints tokens on the way. No byte is kept."""

    def __init__(
        self, book: Book, target: Location, observer: Observer, reach: Reach, count: int
    ) -> None:
        self._book, self._target, self._observer, self._reach = book, target, observer, reach
        self._points = [draw_point("rs") for _ in range(count)]
        self._hash = ReedSolomon(self._points)

    def write(self, size: int, source: Callable[[int, int], bytes], over: int = 0) -> None:
        """With `over`, the size of the filler that is to be written over in place."""
        on_device = self._book.head.filled == "device"
        reach = replace(self._reach, device=size) if on_device else self._reach
        path = _NAME if on_device or over else draft_of(_NAME, _LABEL)
        if not on_device and not over:
            self._check_is_free(reach)
        with copies.opened(reach, [(self._target, 0)], _NAME, write=True) as (copy,):
            try:
                with copy.writing(hint="") as storage:
                    storage.remove([draft_of(_NAME, _LABEL)])
                    # The filler keeps its room until the whole image is in it.
                    total = self._stream(
                        copy, Part(path, 0, b"", max(size, over), _MODE, 0), size, source
                    )
                    storage.write([Part(path, 0, b"", size, _MODE, time.time_ns())])
                    storage.sync()
                    if path != _NAME and storage.publish([Item(_NAME, path)]):
                        raise self._taken()
                    storage.sync()
            except BaseException:
                if path != _NAME and copy.opened:
                    self._reach.cancel.clear()
                    with suppress(HostError, OSError):  # it may be all that fills the disk
                        copy.storage.remove([path])
                raise
        self._book.pages.apply({_NAME: Entry(_NAME, stat.S_IFREG | _MODE, size)})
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
                    total, done = (
                        self._hash.join(total, vector, elements),
                        min(offset + _PORTION, size),
                    )
                    self._observer.advanced(self._target.given, done, size)
        except (HostError, OSError) as error:
            cause = f"{copies.cause(error)}, after {show_size(done)} of {show_size(size)}"
            raise HostError(f"{cause}; if it is full, it lacks that room") from None
        return total

    def _check_is_free(self, reach: Reach) -> None:
        with copies.opened(reach, [(self._target, 0)], _NAME) as (copy,):
            if copy.opened and copy.opened.found != "nothing":
                raise self._taken()

    def _taken(self) -> UsageError:
        return UsageError(
            f"{show(self._target.given)} exists and was left as it is; name a new file, "
            "or for a block device that may be erased, name it again with --device"
        )
