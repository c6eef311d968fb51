"""Findings as lines."""

from collections import Counter, defaultdict
from typing import Any

from habeas.cli.output import Output, path_fields
from habeas.owner.results import Finding, Kind
from habeas.text import show

_RANGES_SHOWN = 8


class FindingPrinter:
    """Prints each finding as it comes, and counts them for the closing lines."""

    def __init__(self, output: Output) -> None:
        self._output = output
        self.counts: defaultdict[str, Counter[Kind]] = defaultdict(Counter)

    def __call__(self, finding: Finding) -> None:
        self.counts[finding.location][finding.kind] += 1
        if self._output.as_json:
            self._output.emit("finding", **_fields(finding))
        else:
            self._output.say(_line(finding))

    @property
    def kinds(self) -> set[Kind]:
        return {kind for counts in self.counts.values() for kind in counts}


def _fields(finding: Finding) -> dict[str, Any]:
    fields: dict[str, Any] = {"kind": finding.kind, "location": finding.location}
    if finding.path is not None:
        fields |= path_fields(finding.path)
    if finding.ranges:
        fields["ranges"] = finding.ranges
    if finding.detail:
        fields["detail"] = finding.detail
    return fields


def _line(finding: Finding) -> str:
    notes = [finding.detail] if finding.detail else []
    if finding.ranges:
        ranges = ", ".join(f"{start}..{end}" for start, end in finding.ranges[:_RANGES_SHOWN])
        more = len(finding.ranges) - _RANGES_SHOWN
        notes.insert(0, f"bytes {ranges}" + (f" and {more} more in --json" if more > 0 else ""))
    where = show(finding.location)
    if finding.path is None:
        return f"{finding.kind:<12} {where}: {'; '.join(notes)}"
    line = f"{finding.kind:<12} {where}: {show(finding.path)}"
    return f"{line} ({'; '.join(notes)})" if notes else line
