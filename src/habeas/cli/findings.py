"""Findings as lines."""

from collections import Counter, defaultdict
from collections.abc import Collection
from typing import Any

from habeas.cli.output import Output, path_fields
from habeas.owner.results import FAILING, Finding, Kind
from habeas.text import show

_RANGES_SHOWN = 8


class FindingPrinter:
    """Prints each finding as it comes, and counts them for the closing lines."""

    def __init__(self, output: Output, damage: Collection[Kind] = FAILING - {"unreadable"}) -> None:
        """`damage` has the kinds that mean exit status 3. An unreadable source does not."""
        self._damage = damage
        self._output = output
        self.counts: defaultdict[str, Counter[str]] = defaultdict(Counter)

    def __call__(self, finding: Finding) -> None:
        self.counts[finding.location][_label(finding)] += 1
        if finding.kind in self._damage:
            self._output.saw_damage = True
        if self._output.as_json:
            self._output.emit("finding", **_fields(finding))
        else:
            self._output.say(_line(finding))

    @property
    def kinds(self) -> set[str]:
        return {kind for counts in self.counts.values() for kind in counts}


def _label(finding: Finding) -> str:
    return "behind" if finding.behind else finding.kind


def _fields(finding: Finding) -> dict[str, Any]:
    fields: dict[str, Any] = {"kind": finding.kind, "location": finding.location}
    if finding.path is not None:
        fields |= path_fields(finding.path)
    if finding.ranges:
        fields["ranges"] = finding.ranges
    if finding.detail:
        fields["detail"] = finding.detail
    if finding.behind:
        fields["behind"] = True
    return fields


def _line(finding: Finding) -> str:
    notes = [finding.detail] if finding.detail else []
    if finding.ranges and not finding.behind:
        ranges = ", ".join(f"{start}..{end}" for start, end in finding.ranges[:_RANGES_SHOWN])
        more = len(finding.ranges) - _RANGES_SHOWN
        notes.insert(0, f"bytes {ranges}" + (f" and {more} more in --json" if more > 0 else ""))
    where = show(finding.location)
    if finding.path is None:
        return f"{_label(finding):<12} {where}: {'; '.join(notes)}"
    line = f"{_label(finding):<12} {where}: {show(finding.path)}"
    return f"{line} ({'; '.join(notes)})" if notes else line
