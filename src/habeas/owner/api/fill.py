"""The paper's storage enforcement: a host must hold random bytes and prove it before an install."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass

from habeas.errors import HabeasError, UsageError
from habeas.owner import sites
from habeas.owner.api.arguments import (
    Seconds,
    Size,
    session_for,
    size_of,
    waits,
)
from habeas.owner.books.filler import NAME, Filler
from habeas.owner.books.terms import MAX_TOKENS
from habeas.owner.books.token_audit import audit_book
from habeas.owner.results import AuditResult, OnFinding, OnProgress
from habeas.receipts.book import Book, Head, Terms
from habeas.route import Prover
from habeas.text import show
from habeas.transport.location import Location
from habeas.transport.parsing import parse
from habeas.transport.settings import DEFAULT_TIMEOUT

MAX_SIZE = 2**60


@dataclass(frozen=True, kw_only=True)
class FillResult:
    audit: AuditResult  # of the image if it was installed, else of the filler
    installed: bool

    def __bool__(self) -> bool:
        return bool(self.audit)


@waits
def fill(
    location: sites.PathLike,
    book: sites.PathLike,
    size: Size,
    *,
    count: int = 16,
    device: str | None = None,
    then_install: sites.PathLike | None = None,
    jobs: int | None = None,
    ssh: str | None = None,
    remote_command: str | None = None,
    prover: Prover = "auto",
    timeout: Seconds = DEFAULT_TIMEOUT,
    wait: Seconds | None = None,
    progress: OnProgress | None = None,
    on_finding: OnFinding | None = None,
) -> FillResult:
    """Stream `size` random bytes to `location`, mint `count` tokens for them, and audit.

    `location` is a new file, or a block device that `device` names again. After a pass, the image
    `then_install` is written over the filler and audited in turn.
    """
    session = session_for(ssh, remote_command, prover, timeout, jobs, progress, on_finding)
    target = parse(location)
    size = size_of(size)
    _check(target, book, size, count, device)
    head = Head(Terms(), NAME, b"", sites.record([target]), filled="device" if device else "file")
    with session:
        image = None if then_install is None else _open_image(then_install, size, session)
        opened = session.use(Book(book, write=True, new=head))
        session.keep_routes([target])
        try:
            Filler(session, opened, target, count).write(size, lambda n, _: os.urandom(n))
        finally:
            if not opened.committed:
                os.unlink(opened.vault.path)
        audit = audit_book(session, opened, (), ())
        if image is None or not audit:
            return FillResult(audit=audit, installed=False)

        opened.spend(opened.tokens_left)  # they are for bytes that are about to go
        Filler(session, opened, target, count).write(*image, over=size)
        return FillResult(audit=audit_book(session, opened, (), ()), installed=True)


def _check(
    target: Location, book: sites.PathLike, size: int, count: int, device: str | None
) -> None:
    if not 0 < size <= MAX_SIZE or not 0 < count <= MAX_TOKENS:
        raise UsageError(
            f"--size must be from 1 byte to 1024P, and --count from 1 to {MAX_TOKENS:,}"
        )
    if os.path.lexists(book):
        raise UsageError(f"{show(book)} exists and was left as it is; choose a new name")
    if device is not None and device != target.given and os.fsencode(device) != target.path:
        raise UsageError(f"--device must repeat the device's path, {show(target.path)}; check both")
    target.check_is_not_rsync()
    if not target.has_prover:
        raise UsageError("fill needs a host that answers challenges; give a path or host:path")
    sites.keep_apart(book, [target])


def _open_image(
    path: sites.PathLike, room: int, stack: ExitStack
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
