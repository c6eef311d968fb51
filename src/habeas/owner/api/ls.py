"""Listing what is sealed. No host is asked."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from habeas.owner import sites
from habeas.owner.api.arguments import PatternList, Seconds, waits
from habeas.owner.patterns import Patterns, chosen
from habeas.owner.results import Sealed
from habeas.receipts.any_kind import open_any
from habeas.receipts.owner_file import OwnerFile
from habeas.receipts.receipt import Receipt


@dataclass(frozen=True, kw_only=True)
class LsResult:
    files: int
    size: int
    entries: tuple[Sealed, ...]  # unless `on_entry` took them


@waits
def ls(
    receipt: sites.PathLike,
    patterns: PatternList = (),
    *,
    kept: bool = False,
    on_entry: Callable[[Sealed], None] | None = None,
    wait: Seconds | None = None,
) -> LsResult:
    """The files and links of a receipt or book that match, in byte order of their paths.

    With `kept`, the versions that hosts keep aside instead: each is a `Kept`, the oldest first.
    """
    entries: list[Sealed] = []
    files = size = 0
    with Receipt(receipt) if kept else open_any(receipt) as opened:
        for entry in _kept(opened, patterns) if kept else _sealed(opened, patterns):
            files, size = files + (not entry.target), size + entry.size
            (on_entry or entries.append)(entry)
    return LsResult(files=files, size=size, entries=tuple(entries))


def _sealed(opened: OwnerFile, patterns: PatternList) -> Iterator[Sealed]:
    wanted = chosen(opened, patterns) if opened.pages.index else Patterns(())
    for entry in opened.pages.entries():
        if not entry.is_folder and (not wanted or wanted.match(entry.path)):
            yield Sealed(entry.path, entry.size, entry.mode, entry.mtime, entry.target)


def _kept(opened: OwnerFile, patterns: PatternList) -> Iterator[Sealed]:
    from habeas.owner.keeping.listing import kept_versions

    assert isinstance(opened, Receipt)
    return kept_versions(opened, Patterns(patterns, opened.pages))
