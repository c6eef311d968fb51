"""Telling a file that was only appended to, such as a log or a backup's segment, from damage."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

from habeas.entries import Entry
from habeas.errors import HostError
from habeas.owner.copies import Claim, Copy
from habeas.owner.results import GREW, Finding
from habeas.storage.base import Meter

_MOST = 100


class Grown:
    """Holds back the findings of the first few files that are longer than sealed."""

    def __init__(self, *, enabled: bool) -> None:
        self._room = _MOST if enabled else 0
        self._files: dict[bytes | None, tuple[Entry, int]] = {}
        self._held: list[Finding] = []
        self._intact: set[bytes | None] = set()

    def note(self, entry: Entry, size: int) -> None:
        if 0 < entry.size < size and len(self._files) < self._room:
            self._files[entry.path] = (entry, size)

    def holds(self, finding: Finding) -> bool:
        is_held = finding.kind == "resized" and not finding.behind and finding.path in self._files
        if is_held:
            self._held.append(finding)
        return is_held

    def prove(self, copy: Copy) -> None:
        if not self._held:
            return
        with closing(replace(copy, opened=None)) as own:
            own.open()
            paths = [one.path for one in self._held]
            self._intact = {path for path in paths if _starts_with(own, *self._files[path])}

    def findings(self) -> Iterator[Finding]:
        for one in self._held:
            yield replace(one, detail=f"{one.detail}; {GREW}") if one.path in self._intact else one


def _starts_with(copy: Copy, entry: Entry, size: int) -> bool:
    """A proof covers only whole blocks, so the last one is fetched."""
    block_size = copy.expected.block_size
    last = (entry.size - 1) // block_size
    start = last * block_size
    try:
        if start and not copy.proves([Claim(entry, [(0, start)], size)]):
            return False
        extent = (entry.path, size, start, min(block_size, size - start), 0)
        data = copy.storage.read([extent], block_size, Meter()).value
    except (HostError, OSError):  # it may not give out bytes
        return False
    found = copy.receipt.tags_of(data[: entry.size - start])
    return found == copy.expected.tags(entry, last, 1)
