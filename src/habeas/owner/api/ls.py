"""Listing what is sealed. No host is asked."""

from collections.abc import Callable
from dataclasses import dataclass

from habeas.owner import sites
from habeas.owner.api.arguments import PatternList
from habeas.owner.patterns import Patterns, chosen
from habeas.receipts.any_kind import open_any


@dataclass(frozen=True, slots=True)
class Sealed:
    """A file, or with a `target`, a link. `mtime` is in nanoseconds, and 0 if it is not kept."""

    path: bytes
    size: int
    mode: int
    mtime: int
    target: bytes = b""


@dataclass(frozen=True, kw_only=True)
class LsResult:
    files: int
    size: int
    entries: tuple[Sealed, ...]  # unless `on_entry` took them


def ls(
    receipt: sites.PathLike,
    patterns: PatternList = (),
    *,
    on_entry: Callable[[Sealed], None] | None = None,
) -> LsResult:
    """The files and links of a receipt or book that match, in byte order of their paths."""
    kept: list[Sealed] = []
    files = size = 0
    with open_any(receipt) as opened:
        wanted = chosen(opened, patterns) if opened.pages.index else Patterns(())
        for entry in opened.pages.entries():
            if not entry.is_folder and (not wanted or wanted.match(entry.path)):
                files, size = files + entry.is_file, size + entry.size
                (on_entry or kept.append)(
                    Sealed(entry.path, entry.size, entry.mode, entry.mtime, entry.target)
                )
    return LsResult(files=files, size=size, entries=tuple(kept))
