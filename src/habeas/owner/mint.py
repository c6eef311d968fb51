"""Minting tokens into a book. A mint adds all of its tokens or none."""

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from msgspec import structs

from habeas.errors import UsageError
from habeas.field import kernels
from habeas.owner import ore, places
from habeas.owner.minting import Minting
from habeas.owner.observer import Observer
from habeas.owner.results import Finding, OnFinding, OnProgress
from habeas.receipts.book import Book, Head, Terms, is_book
from habeas.text import show
from habeas.transport.connect import Reach
from habeas.transport.location import Location

MAX_TOKENS = 100_000  # unspent, in one book
MAX_VALUES = 16_384  # kept for one file: tokens times hosts


@dataclass(frozen=True, kw_only=True)
class MintResult:
    complete: bool
    not_as_sealed: bool  # the source failed the receipt's tags, and nothing was minted
    tokens_minted: int
    tokens_left: int
    files: int
    bytes_covered: int
    bytes_read: int
    findings: tuple[Finding, ...]


def mint(
    source: places.PathLike,
    book: places.PathLike,
    count: int,
    *,
    at: places.Locations = (),
    receipt: places.PathLike | None = None,
    exclude: Iterable[str] = (),
    prune: bool = False,
    reach: Reach,
    progress: OnProgress | None = None,
    on_finding: OnFinding | None = None,
    **asked: Any,
) -> MintResult:
    """`asked` holds those of the `Terms` that the user named. A book keeps its first ones."""
    kernels.ready()
    observer, locations = Observer(on_finding, progress), places.typed(at)
    places.keep_apart(book, locations)
    earlier = _earlier(book)
    _check_terms(structs.replace(earlier.terms if earlier else Terms(), **asked), receipt)
    if not 0 <= count <= MAX_TOKENS or not (count or earlier):
        raise UsageError(f"--count must be from 1 to {MAX_TOKENS:,}")
    with ore.opened(
        source, book, receipt, exclude, earlier.file if earlier else b"", reach
    ) as data:
        terms = _terms(earlier, asked | {"layout": data.geometry.layout}, book)
        if terms.layout.hosts > 1 and locations:
            raise UsageError("a spread's hosts are those of its receipt; drop --at")
        if earlier and bool(earlier.file) != bool(data.file):
            kind = "single file" if earlier.file else "folder"
            raise UsageError(f"{show(book)} is for a {kind}; use a new book")
        created = not os.path.lexists(book)
        with Book(book, write=True, new=Head(terms, data.file, os.urandom(32))) as opened:
            try:
                if not earlier:
                    opened.head.terms, opened.head.file = terms, data.file
                _check_room(opened, count)
                _record(opened, data, locations)
                minting = Minting(opened, data, observer, reach, prune)
                minted = minting.run(count)
            finally:
                if created and not opened.committed:
                    with suppress(OSError):
                        os.unlink(opened.vault.path)
            return MintResult(
                complete=minted and not minting.left_out,
                not_as_sealed=not minted,
                tokens_minted=count * minted,
                tokens_left=opened.tokens_left,
                files=opened.pages.files,
                bytes_covered=opened.pages.size,
                bytes_read=minting.bytes_read,
                findings=observer.findings,
            )


def _earlier(path: places.PathLike) -> Head | None:
    """A book that a kill left without files counts as new."""
    if not is_book(path):
        return None
    with Book(path) as book:
        if not book.head.key:
            raise UsageError(
                f"{show(path)} came from delegate or fill, and takes no more tokens; use a new book"
            )
        return book.head if book.pages.index or book.tokens_left else None


def _terms(earlier: Head | None, asked: dict[str, Any], path: places.PathLike) -> Terms:
    terms = structs.replace(earlier.terms if earlier else Terms(), **asked)
    if earlier and terms != earlier.terms:
        name = next(n for n in asked if getattr(terms, n) != getattr(earlier.terms, n))
        what = "--spread" if name == "layout" else f"--{name.replace('_', '-')}"
        raise UsageError(
            f"{show(path)} was minted with another {what}; match it, or use a new book"
        )
    if terms.scheme != "each" and terms.layout.hosts == 1:
        raise UsageError(f"--scheme {terms.scheme} is for several hosts; that receipt is no spread")
    if terms.cheaters + terms.silent > terms.layout.hosts:
        raise UsageError(f"there are only {terms.layout.hosts} hosts; lower --cheaters or --silent")
    return terms


def _check_terms(terms: Terms, receipt: places.PathLike | None) -> None:
    if terms.code == "crt" and terms.scheme != "each":
        raise UsageError(
            f"--scheme {terms.scheme} needs a linear code, and the CRT code is not linear over any "
            "one field; use --scheme each, or --code rs"
        )
    if terms.code == "crt" and terms.openssl:
        raise UsageError("OpenSSL computes only the Reed-Solomon hash; drop --code crt")
    if terms.per_file and terms.scheme != "each":
        raise UsageError("--per-file keeps every host's value for every file; use --scheme each")
    if terms.scheme != "each" and receipt is None:
        raise UsageError(f"--scheme {terms.scheme} is for several hosts; add --spread RECEIPT")
    if terms.scheme != "parity" and (terms.cheaters or terms.silent):
        raise UsageError("--cheaters and --silent go with --scheme parity; add that")
    if terms.scheme == "parity" and terms.cheaters < 1:
        raise UsageError("--scheme parity needs --cheaters 1 or more, or it could check nothing")


def _check_room(book: Book, count: int) -> None:
    terms = book.head.terms
    most = MAX_VALUES // terms.layout.hosts if terms.per_file else MAX_TOKENS
    if book.tokens_left + count > most:
        raise UsageError(f"this book holds at most {most:,} unspent tokens; lower --count")
    if not count and not terms.per_file:
        raise UsageError(
            "only a --per-file book can take new files without new tokens; raise --count"
        )


def _record(book: Book, data: ore.Ore, typed: list[Location]) -> None:
    known = places.recorded(book.head.locations)
    if book.head.layout.hosts > 1:
        known = data.recorded  # which follows `repair --replace`
    elif not typed and not known:
        known = data.recorded or [data.location] * (not data.location.is_local)
    known += [new for new in typed if not any(map(new.same_as, known))]
    places.keep_apart(book.vault.path, known)
    book.head.locations = places.record(known)
