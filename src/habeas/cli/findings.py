"""Findings as lines."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Self

from habeas.cli.output import Output, path_fields
from habeas.cli.progress import Bars
from habeas.cli.spool import Spool
from habeas.errors import HabeasError, HostError
from habeas.owner.results import FAILING, Finding, Kind
from habeas.text import count, show

if TYPE_CHECKING:  # most commands find nothing, and start without these
    from habeas import Group, Overview

SHOWN = 20  # lines, unless all are asked for
_RANGES_SHOWN = 8


class FindingPrinter:
    """Programs get each finding as it comes. People get them at the end, sorted and grouped."""

    def __init__(
        self,
        output: Output,
        receipt: str | None = None,
        damage: Collection[Kind] = FAILING - {"unreadable"},
        *,
        fetching: bool = False,
    ) -> None:
        """`damage` has the kinds that mean exit status 3. An unreadable source does not.

        With `fetching`, they tell what could not be had, which is no damage if a host failed.
        """
        self._fetching = fetching
        self.counts: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self.overview: Overview | None = None
        self.output, self._receipt, self._damage = output, receipt, damage
        self._spool = Spool[Finding]()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, trace: object) -> None:
        """Also when the command could not go on."""
        if self._fetching and isinstance(error, HostError):
            self.output.saw_damage = False
        if not self._spool:
            return
        from habeas import summarize

        most = None if self.output.everything else SHOWN
        try:
            self.overview = summarize(self._spool, self._receipt, most=most)
        except HabeasError:  # the receipt may be in use again by now
            self.overview = summarize(self._spool, most=most)
        print_groups(self.output, self.overview.groups, self.overview.more)

    def __call__(self, finding: Finding) -> None:
        self.counts[finding.location][_label(finding)] += 1
        if finding.kind in self._damage:
            self.output.saw_damage = True
        if self.output.as_json:
            emit(self.output, finding)
        else:
            self._spool.add(finding)

    @property
    def kinds(self) -> set[str]:
        return {kind for counts in self.counts.values() for kind in counts}


def emit(output: Output, finding: Finding) -> None:
    output.emit("finding", **_fields(finding))


def print_groups(output: Output, groups: "Iterable[Group]", more: int) -> None:
    for group in groups:
        output.item(group.kind, f"{show(group.location)}: {describe(group)}")
    if more:
        output.say(f"... and {more:,} more; --all shows them, and so does --json.")


def describe(group: "Group") -> str:
    path = group.path
    finding = group.first
    files = count(group.files, "file")
    if group.kind == "moved" and not path:
        depth = "one folder" if group.to.count(b"/") == 1 else "further"
        return f"the copy is {depth} down, in {show(group.to)} ({files})"
    if group.kind == "moved" and path:
        where = (
            f"in {show(group.to)}" if group.to.endswith(b"/") else show(group.to) or "at the top"
        )
        return f"{show(path)} is now {where}" + (f" ({files})" if path.endswith(b"/") else "")
    if group.files > 1:
        why = (
            f"; {finding.detail}"
            if group.kind in ("unproven", "unreadable") and finding.detail
            else ""
        )
        return f"{show(path)} (all {files}{why})" if path else f"everything ({files}{why})"
    notes = [finding.detail] if finding.detail else []
    if finding.ranges and not finding.behind:
        ranges = ", ".join(f"{start}..{end}" for start, end in finding.ranges[:_RANGES_SHOWN])
        more = len(finding.ranges) - _RANGES_SHOWN
        notes.insert(0, f"bytes {ranges}" + (f" and {more} more in --json" if more > 0 else ""))
    if path is None:
        return "; ".join(notes)
    return f"{show(path)} ({'; '.join(notes)})" if notes else show(path)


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


@contextmanager
def reporting(findings: FindingPrinter) -> Iterator[dict[str, Any]]:
    """Gives the callbacks for a long command: a progress bar, and the findings."""
    with findings, Bars(findings.output) as bars:
        yield {"progress": bars.update, "on_finding": findings}
