"""Minting tokens into a book. A mint adds all of its tokens or none."""

import os
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

from msgspec import structs

from habeas.errors import UsageError
from habeas.owner import sites
from habeas.owner.api.arguments import (
    Paths,
    PatternList,
    Seconds,
    listed,
    paths_in,
    session_for,
    waits,
)
from habeas.owner.books import mint_source
from habeas.owner.books.habits import repeated_mint, typed_mint
from habeas.owner.books.minting import Minting
from habeas.owner.books.terms import (
    MAX_TOKENS,
    check_block_size,
    check_room,
    check_terms,
    earlier_head,
    record_locations,
    terms_for,
)
from habeas.owner.habits import exclusions, habits_from
from habeas.owner.results import Finding, OnFinding, OnProgress, UndoFile
from habeas.receipts.book import Book, Head, Terms
from habeas.route import Prover
from habeas.text import show
from habeas.transport.settings import DEFAULT_TIMEOUT


@dataclass(frozen=True, kw_only=True)
class MintResult:
    """True only if the tokens were minted and cover all of the source."""

    complete: bool
    # The source is suspect or failed the receipt's tags, and nothing was minted.
    not_as_sealed: bool
    tokens_minted: int
    tokens_left: int
    files: int
    bytes_covered: int
    bytes_read: int
    findings: tuple[Finding, ...]
    undo: UndoFile | None = None

    def __bool__(self) -> bool:
        return self.complete


@waits
def mint(
    source: sites.PathLike | None = None,
    book: sites.PathLike | None = None,
    count: int | None = None,
    *,
    at: sites.Locations = (),
    receipt: sites.PathLike | None = None,
    per_file: bool | None = None,
    code: Literal["rs", "crt"] | None = None,
    openssl: bool | None = None,
    rsync: bool | None = None,
    scheme: Literal["each", "sum", "parity"] | None = None,
    cheaters: int | None = None,
    silent: int | None = None,
    exclude: PatternList = (),
    exclude_from: Paths = (),
    prune: bool = False,
    no_undo: bool = False,
    jobs: int | None = None,
    ssh: str | None = None,
    remote_command: str | None = None,
    prover: Prover = "auto",
    timeout: Seconds = DEFAULT_TIMEOUT,
    wait: Seconds | None = None,
    progress: OnProgress | None = None,
    on_finding: OnFinding | None = None,
) -> MintResult:
    """Compute `count` tokens in one pass over `source`, and add them to `book`.

    With `receipt`, the book covers what that sealed, and `source` is checked against it. The terms,
    from `per_file` to `silent`, are fixed by a book's first mint and may be left out after that.
    With `rsync`, the tokens are for hosts that run only that, and a remote `source` is read by it.

    With only a `book`, the source, count, receipt and exclusions are those of its last mint.
    """
    if book is None:
        source, book = None, source
    if book is None:
        raise UsageError("name a BOOK, and for a new one a SOURCE before it")
    session = session_for(ssh, remote_command, prover, timeout, jobs, progress, on_finding)
    locations = sites.typed(at)
    habits = habits_from(listed(exclude), paths_in(exclude_from))
    named = {
        "rsync": rsync,
        "per_file": True if rsync and per_file is None else per_file,
        "code": code,
        "openssl": openssl,
        "scheme": scheme,
        "cheaters": cheaters,
        "silent": silent,
    }
    asked: dict[str, Any] = {name: value for name, value in named.items() if value is not None}
    sites.keep_apart(book, locations)
    earlier = earlier_head(book)
    if source is None:
        last = repeated_mint(earlier, book, receipt, habits)
        source, receipt = os.fsdecode(last.source), os.fsdecode(last.receipt) or None
    else:
        last = typed_mint(earlier, source, count, receipt, habits)
    count = last.count if count is None else count
    exclude = exclusions(last.habits)
    wished = structs.replace(earlier.terms if earlier else Terms(), **asked)
    check_terms(wished, receipt)
    if not 0 <= count <= MAX_TOKENS or not (count or earlier):
        raise UsageError(f"--count must be from 1 to {MAX_TOKENS:,}")
    file = earlier.file if earlier else b""
    with (
        session,
        mint_source.opened(session, source, book, receipt, exclude, file, wished.rsync) as data,
    ):
        terms = terms_for(earlier, asked | {"layout": data.geometry.layout}, book)
        check_block_size(terms, data.geometry.block_size)
        if terms.layout.is_spread and locations:
            raise UsageError("a spread's hosts are those of its receipt; drop --at")
        if earlier and bool(earlier.file) != bool(data.file):
            kind = "single file" if earlier.file else "folder"
            raise UsageError(f"{show(book)} is for a {kind}; use a new book")
        created = not os.path.lexists(book)
        opened = session.use(Book(book, write=True, new=Head(terms, data.file, os.urandom(32))))
        session.log_undo("mint", enabled=not no_undo)
        try:
            if not earlier:
                opened.head.terms, opened.head.file = terms, data.file
            opened.head.last = last
            check_room(opened, count)
            record_locations(opened, data, locations)
            session.keep_routes([data.location, *locations])
            minting = Minting(session, opened, data, prune)
            minted = minting.run(count)
        finally:
            if created and not opened.committed:
                with suppress(OSError):
                    os.unlink(opened.vault.path)
        return MintResult(
            complete=minted and not minting.left_out,
            not_as_sealed=not minted,
            tokens_minted=count if minted else 0,
            tokens_left=opened.tokens_left,
            files=opened.pages.files,
            bytes_covered=opened.pages.size,
            bytes_read=minting.bytes_read,
            findings=session.observer.findings,
            undo=session.undo.result,
        )
