"""Telling a file that was only appended to, such as a log or a backup's segment, from damage."""

from collections.abc import Iterator
from dataclasses import replace

from habeas.entries import Entry
from habeas.owner.copies import Claim, Copy
from habeas.owner.results import Finding

GREW = "it grew, and the sealed part is intact"
_MOST = 100


class Grown:
    """Holds back the findings of the first few files that are longer than sealed."""

    def __init__(self, *, enabled: bool) -> None:
        self._room = _MOST if enabled else 0
        self._claims: dict[bytes | None, Claim] = {}
        self._held: list[Finding] = []
        self._intact: set[bytes | None] = set()

    def note(self, entry: Entry, size: int) -> None:
        if 0 < entry.size < size and len(self._claims) < self._room:
            self._claims[entry.path] = Claim(entry, [(0, entry.size)], size)

    def holds(self, finding: Finding) -> bool:
        is_held = finding.kind == "resized" and not finding.behind and finding.path in self._claims
        if is_held:
            self._held.append(finding)
        return is_held

    def prove(self, copy: Copy) -> None:
        self._intact = {one.path for one in self._held if copy.proves([self._claims[one.path]])}

    def findings(self) -> Iterator[Finding]:
        for one in self._held:
            yield replace(one, detail=f"{one.detail}; {GREW}") if one.path in self._intact else one
