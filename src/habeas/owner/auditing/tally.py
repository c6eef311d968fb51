"""Turning one host's answers into findings and a verdict."""

from collections import defaultdict
from typing import Literal

from habeas.entries import Entry, is_escrow, is_kept, is_note
from habeas.owner.auditing.growth import Grown
from habeas.owner.names import Strays, normal
from habeas.owner.proving.checker import Checked
from habeas.owner.proving.recorder import Harms
from habeas.owner.proving.spans import Span
from habeas.owner.results import FAILING, Finding, Kind, OnFinding, Range, Verdict, Wanted, merged
from habeas.receipts.coverage import State
from habeas.text import count, printable, show
from habeas.wire.messages import NOT_ASKED, Fault


class Tally:
    """A file that lies in several spans gets one finding of a kind, when its last span is in."""

    def __init__(
        self, location: str, found: OnFinding, wanted: Wanted, grown: Grown | None = None
    ) -> None:
        self.location = location
        self.files_proven = self.bytes_proven = 0
        self.strays = Strays(self._extra)
        self._found = found
        self._wanted, self._grown = wanted, grown
        self._kinds: set[Kind] = set()
        self._open: dict[tuple[bytes, Kind], tuple[list[Range], str]] = {}
        self._sound_until: tuple[bytes, int] | None = None  # in a file that is not through yet

    def verdict(self, bytes_asked: int) -> Verdict:
        if self._kinds & FAILING:
            return "failed"
        # No finding is not enough: every byte must have been in a proof that passed.
        passed = self.bytes_proven == bytes_asked and self._kinds <= {"extra", "transient"}
        return "proven" if passed else "unchecked"

    def report(
        self, kind: Kind, path: bytes | None, ranges: tuple[Range, ...] = (), detail: str = ""
    ) -> None:
        self._kinds.add(kind)
        if path and path.endswith(b"/"):
            path, detail = path[:-1], detail or "an empty folder"
        self._found(Finding(kind, self.location, path, ranges, detail))

    def add(self, checked: Checked) -> Harms:
        """Returns all that is not proven in the span. `announce` reports it."""
        span = checked.span
        faults = {
            fault.index: fault
            for fault in checked.faults
            if not same_link(span.entries[fault.index], fault)
        }
        gaps = merged(checked.gaps)
        lost: defaultdict[int, list[Range]] = defaultdict(list)
        harms: defaultdict[int, list[tuple[State, Range | None]]] = defaultdict(list)
        kinds: list[tuple[Literal["unreadable", "damaged", "unproven"], tuple[Range, ...]]] = [
            ("unreadable", gaps),
            ("damaged", merged(checked.damaged)),
            ("unproven", merged(checked.unproven)),
        ]
        for kind, runs in kinds:
            for index, start, end in (part for run in runs for part in span.parts(*run)):
                lost[index].append((start, end))
                # Without a wrong proof, what is unproven was only withheld.
                withheld = kind == "unproven" and not checked.wrong
                harms[index].append(("never" if withheld else kind, (start, end)))
                fault = faults.get(index)
                if fault is None or fault.kind == "unreadable":
                    detail = fault.detail if fault and kind == "unreadable" else ""
                    self._note(span.entries[index].path, kind, printable(detail), (start, end))
        for index, fault in faults.items():
            self._note_fault(span, fault)
            if fault.kind != "unreadable" or index not in lost:
                lost[index] = [(0, span.lengths[index])]
                harms[index] = [("damaged" if fault.kind == "relinked" else fault.kind, None)]

        for index in checked.withheld.keys() - lost.keys():  # empty files have no blocks
            lost[index], harms[index] = [], [("never", None)]
            self._note(span.entries[index].path, "unproven", "")
        self._count(span, lost, bad=lost.keys() | faults.keys())
        if checked.wrong and not span.blocks:
            for index, size in enumerate(span.sizes):
                if size != NOT_ASKED and index not in harms:
                    harms[index] = [("unproven", None)]
        return harms

    def announce(self, checked: Checked) -> None:
        span = checked.span
        self.flush(keep=span.entries[-1].path if span.limit is not None else None)
        if checked.wrong and (checked.unproven or not span.blocks):
            self.report("wrong-answer", None, detail="a proof was wrong; not all of it was traced")
        if checked.transient and checked.wrong:  # the wrong read is past, and has no place
            self._transient(span, (0, span.blocks), exact=False)
        else:
            for run in merged(checked.transient):
                self._transient(span, run, exact=True)

    def flush(self, keep: bytes | None = None) -> None:
        for path, kind in sorted(self._open):
            if path != keep:
                ranges, detail = self._open.pop((path, kind))
                self.report(kind, path, merged(ranges), detail)

    def _count(self, span: Span, lost: dict[int, list[Range]], bad: set[int]) -> None:
        self.bytes_proven += span.size
        self.bytes_proven -= sum(
            end - start for runs in lost.values() for start, end in merged(runs)
        )
        last = len(span.entries) - 1
        if span.offset and (span.entries[0].path, span.offset) != self._sound_until:
            bad.add(0)
        if span.limit is not None and span.limit < span.sizes[last]:
            self._sound_until = None if last in bad else (span.entries[last].path, span.limit)
            bad.add(last)
        self.files_proven += sum(
            [
                index not in bad and (size > 0 or (size == 0 and entry.is_file))
                for index, (entry, size) in enumerate(zip(span.entries, span.sizes, strict=True))
            ]
        )

    def _note(self, path: bytes, kind: Kind, detail: str, *ranges: Range) -> None:
        self._open.setdefault((path, kind), ([], detail))[0].extend(ranges)

    def _note_fault(self, span: Span, fault: Fault) -> None:
        entry = span.entries[fault.index]
        renamed = span.names[fault.index][0] != entry.path
        if self._grown and fault.kind == "resized" and not renamed:
            self._grown.note(entry, fault.size)
        if fault.kind != "missing" or renamed or not self.strays.hold_missing(entry.path):
            self._note(entry.path, *describe(entry, span.sizes[fault.index], fault))

    def _transient(self, span: Span, run: Range, *, exact: bool) -> None:
        """A download sees which block was wrong. A proof shows only that one in the run was."""
        parts = [(span.entries[index].path, start, end) for index, start, end in span.parts(*run)]
        detail = "a wrong answer was right when asked again"
        if exact or len(parts) == 1:
            for path, start, end in parts:
                self.report("transient", path, ((start, end),), detail)
        else:
            detail += f", from {show(parts[0][0])} to {show(parts[-1][0])}"
            self.report("transient", None, detail=detail)

    def _extra(self, path: bytes) -> None:
        is_ours = is_note(path) or is_kept(path) or is_escrow(path)
        if not is_ours and (self._wanted is None or self._wanted(path)):
            self.report("extra", path)


def same_link(entry: Entry, fault: Fault) -> bool:
    """A link's target, too, may be stored in the other Unicode form."""
    is_link = fault.kind == "relinked" and bool(entry.target)
    return is_link and normal(fault.target) == normal(entry.target)


def describe(entry: Entry, size: int, fault: Fault) -> tuple[Kind, str]:
    if fault.kind == "resized":
        return "resized", f"sealed with {count(size, 'byte')}, now has {fault.size:,}"
    if fault.kind == "relinked":
        return "damaged", f"links to {show(fault.target) or 'elsewhere'}, not {show(entry.target)}"
    return fault.kind, printable(fault.detail)
