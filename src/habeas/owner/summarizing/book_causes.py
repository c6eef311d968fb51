"""What most likely lies behind the findings of a book, going by what its source has now."""

import os
from collections.abc import Iterable
from dataclasses import dataclass

from habeas.entries import same_time
from habeas.owner.results import Finding
from habeas.owner.summarizing.causes import Cause
from habeas.receipts.book import Book


@dataclass(frozen=True, kw_only=True)
class BookOverview:
    """`source` is empty unless the book's source is on this machine, and is there now."""

    source: str
    causes: frozenset[Cause]
    per_file: bool
    has_short_form: bool  # `mint` needs only the book, and reads that source


def book_overview(book: Book, findings: Iterable[Finding]) -> BookOverview:
    head = book.head
    source = head.source if head.source.startswith(b"/") and os.path.exists(head.source) else b""
    return BookOverview(
        source=os.fsdecode(source),
        causes=frozenset(filter(None, (_cause(book, source, finding) for finding in findings))),
        per_file=head.terms.per_file,
        has_short_form=head.last is not None and not head.last.receipt,
    )


def _cause(book: Book, source: bytes, finding: Finding) -> Cause | None:
    if finding.kind not in ("damaged", "missing", "resized", "wrong-answer"):
        return None
    if not (source and finding.path):
        return "damage"
    try:
        there = os.lstat(source if book.head.file else os.path.join(source, finding.path))
    except (FileNotFoundError, NotADirectoryError):
        return "deleted" if finding.kind == "missing" else "damage"
    except OSError:
        return "damage"
    minted = book.pages.find(finding.path)
    if not (minted and minted.is_file) or finding.kind == "missing":
        return "damage"
    if minted.mtime:
        return "damage" if same_time(minted.mtime, there.st_mtime_ns) else "edited"
    return "damage" if minted.size == there.st_size else "edited"
