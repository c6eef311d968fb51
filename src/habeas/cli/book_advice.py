"""What to do about the findings of a book. No command here can harm a copy or drop a file."""

from collections.abc import Collection
from typing import TYPE_CHECKING

from habeas.text import pasteable

if TYPE_CHECKING:
    from habeas import Overview

_HARMS = {"damaged", "missing", "resized", "wrong-answer"}


def step_for_book(
    overview: "Overview", findings_kinds: Collection[str], book_path: str
) -> tuple[str, str | None] | None:
    """A sentence, and perhaps a command. None if it is no book, or the data is not in doubt."""
    book = overview.book
    if book is None or _HARMS.isdisjoint(findings_kinds):
        return None
    if any(group.kind == "moved" and not group.path for group in overview.groups):
        return "A slash was missing after rsync's source, or the like; move the files up.", None
    if any(group.kind == "missing" and group.path == b"" for group in overview.groups):
        return "None of the files is there; check the path, and that its disk is mounted.", None
    if not book.source:
        return (
            "That copy is not what the book was minted for; keep every other copy, and have it "
            "restored from one of them.",
            None,
        )
    # rsync goes by size and time, which rot leaves alone. With --checksum it would also carry
    # rot from the source to the host, so the source is checked first.
    if "damage" in book.causes:
        how = "" if _HARMS & {*findings_kinds} == {"missing"} else " with `rsync -a --checksum`"
        return (
            f"The host has lost or changed data; keep your other copies, and copy it again{how} "
            "once this shows that the source is sound:",
            pasteable("diff", book_path, "--read"),
        )
    if "deleted" in book.causes:
        return (
            "What is missing is gone from the source too; this lists it, and says how to take it "
            "out of the book if that was on purpose:",
            pasteable("diff", book_path),
        )
    if book.per_file and book.has_short_form:
        return (
            "The source has changed since it was minted; this brings the book up to date:",
            pasteable("mint", book_path, "--count", "0"),
        )
    return (
        "The source has changed since it was minted; this shows how:",
        pasteable("diff", book_path),
    )
