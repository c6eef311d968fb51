"""The audit loop: one location against a receipt, given an agenda and a way to check a span."""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from habeas.errors import HostError
from habeas.owner import places
from habeas.owner.auditing.agenda import Agenda, Everything
from habeas.owner.auditing.by_proof import AHEAD, ByProof
from habeas.owner.auditing.checker import Checked, Checker
from habeas.owner.auditing.recorder import Recorder
from habeas.owner.auditing.schedule import Limits, Schedule, open_findings
from habeas.owner.auditing.spans import Span, items, spans
from habeas.owner.auditing.tally import Tally
from habeas.owner.copies import Copy
from habeas.owner.holding import Holding
from habeas.owner.observer import Observer
from habeas.owner.results import LocationResult, OnFinding, Wanted
from habeas.text import show
from habeas.transport.connect import Reach

if TYPE_CHECKING:  # an audit by proofs starts without the code for stores
    from habeas.owner.auditing.sample import Sample


@dataclass(frozen=True)
class Brief:
    """What an audit is asked to do."""

    wanted: Wanted = None
    limits: Limits = field(default_factory=Limits)
    sample: str | None = None  # for locations without a prover
    locate_budget: int | None = None
    record: bool = True  # in the receipt's history


@dataclass(frozen=True)
class Examined:
    result: LocationResult
    finished: bool  # all that is not proven has a finding
    renamed: dict[bytes, bytes]  # the host's path, where it is not the sealed one
    warnings: list[str]


def examine(
    holding: Holding, copy: Copy, brief: Brief, reach: Reach, observer: Observer, found: OnFinding
) -> Examined:
    return _Examination(holding, copy, brief, reach, observer, found).run()


class _Examination:
    def __init__(
        self,
        holding: Holding,
        copy: Copy,
        brief: Brief,
        reach: Reach,
        observer: Observer,
        found: OnFinding,
    ) -> None:
        self._holding, self._copy, self._location = holding, copy, copy.location
        self._brief, self._reach, self._observer = brief, reach, observer
        self._recorder = Recorder(
            holding.receipt.vault, copy.location, holding.host, enabled=brief.record
        )
        self._tally = Tally(copy.location.given, found, brief.wanted)
        self._sample: Sample | None = None
        self._renamed: dict[bytes, bytes] = {}
        self._warning = ""
        self._withheld = False
        self._done = self._total = 0
        self._traffic = (0, 0)

    def run(self) -> Examined:
        tally, recorder, reached = self._tally, self._recorder, False
        try:
            if self._copy.error:
                raise HostError(self._copy.error)
            self._examine()
            reached = True
        except HostError as failure:
            tally.flush()
            tally.report("unreachable", None, detail=str(failure))
        finally:
            recorder.save()  # an interrupted audit keeps its finished spans
        partial = self._brief.limits.partial or self._sample is not None
        if partial:
            self._recall_damage()
        result = self._result()
        recorder.save(result, reached=reached)
        warnings = [f"{show(self._location.given)} {self._warning}"] if self._warning else []
        if recorder.failure:
            warnings.append(recorder.failure)
        # What was not looked at must be neither mended nor counted on.
        finished = reached and not partial and not self._withheld
        return Examined(result, finished, self._renamed, warnings)

    def _examine(self) -> None:
        agenda = self._agenda()
        self._advance(0)
        checker, agenda = self._open(agenda)
        with closing(checker):
            try:
                self._passes(checker, agenda)
            finally:
                self._traffic = checker.traffic

    def _agenda(self) -> Agenda:
        holding, brief = self._holding, self._brief
        if not brief.limits.partial:
            self._total = holding.total(brief.wanted)
            return Everything(holding, brief.wanted, self._tally)
        schedule = Schedule(holding, self._recorder.coverage(), brief.wanted, brief.limits)
        self._total = schedule.bytes_due()
        return schedule

    def _open(self, agenda: Agenda) -> tuple[Checker, Agenda]:
        """A sample narrows the agenda, and needs the store's listing for that."""
        holding, brief = self._holding, self._brief
        if self._location.has_prover:
            ahead = 2 if brief.limits.partial else AHEAD  # less under way, less past the limit
            file = holding.receipt.head.file
            return ByProof(self._copy, file, self._reach, brief.locate_budget, ahead), agenda
        from habeas.owner.auditing.by_download import ByDownload
        from habeas.owner.auditing.sample import Sample, Sampling, parse_amount, sample_size

        if brief.sample and (size := sample_size(parse_amount(brief.sample), self._total)):
            self._total, self._sample = size, Sample(holding, brief.wanted, size)
            self._recorder.marks_proofs = False  # scattered blocks would only fragment the coverage
        checker = ByDownload(holding, self._location, self._reach)
        if self._sample:
            agenda = Sampling(self._sample, agenda, checker, self._tally)
        return checker, agenda

    def _passes(self, checker: Checker, agenda: Agenda) -> None:
        """All that is on the agenda, and then what the host has under the other Unicode form."""
        holding, tally, strays = self._holding, self._tally, self._tally.strays

        def check(some: Iterable[Span]) -> None:
            with closing(checker.check(some, strays.add_extras, self._advance)) as outcomes:
                for checked in outcomes:
                    self._count(checker, checked)
                    agenda.settled(checked.span)

        check(agenda.spans())
        if isinstance(agenda, Schedule):
            tally.flush()
            if strays.missing or (agenda.finished and self._done):  # compare the names alone
                check(spans(holding, items(holding, lambda _: False), scoped=True))
        if checker.found == "nothing" or not (tally.bytes_proven or tally.files_proven):
            self._check_kind(checker.found)
        self._renamed = strays.match()
        for path in sorted(strays.missing):
            tally.report("missing", path)
        if self._renamed:
            if isinstance(agenda, Schedule):
                self._done -= sum(span.size for span in agenda.again(self._renamed))
            check(agenda.again(self._renamed))
        tally.flush()

    def _count(self, checker: Checker, checked: Checked) -> None:
        if checker.files_only:
            self._excuse(checked)
        for why in checked.withheld.values():
            self._withheld, self._warning = True, f"withholds some files: {why}"
        if checker.found == "nothing" and not self._is_known():
            self._recorder.discard()  # a mistyped path is not worth remembering
        self._recorder.add(checked.span, self._tally.add(checked))
        self._done += checked.span.size
        self._advance(0)
        if checked.error:
            raise checked.error

    def _is_known(self) -> bool:
        recorded = places.recorded(self._holding.receipt.head.locations)
        return bool(self._recorder.earlier().runs) or any(map(self._location.same_as, recorded))

    def _excuse(self, checked: Checked) -> None:
        """A bucket is not blamed for what it cannot hold."""
        entries = checked.span.entries
        faults = tuple(fault for fault in checked.faults if entries[fault.index].is_file)
        if faults != checked.faults and not self._warning:
            self._warning = "holds files only; `habeas get` makes links and empty folders anew"
        checked.faults = faults

    def _advance(self, beyond: int) -> None:
        self._recorder.save_if_due()
        self._observer.advanced(self._location.given, self._done + beyond, self._total)

    def _check_kind(self, found: str) -> None:
        sealed = "file" if self._holding.receipt.head.file else "folder"
        if found == "nothing":
            self._warning = "does not exist; check the path, and that its disk is mounted"
        elif found not in (sealed, "other"):
            self._warning = f"is a {found}, but a {sealed} was sealed; name the copy itself"

    def _recall_damage(self) -> None:
        """Damage that this run did not get to is still damage."""
        recorder, wanted = self._recorder, self._brief.wanted
        for start, end, mark in recorder.coverage().stretches():
            if mark.is_harm and mark.time != recorder.began:
                for found in open_findings(self._holding, self._location.given, start, end, mark):
                    if wanted is None or wanted(found.path or b""):
                        self._tally.report(found.kind, found.path, found.ranges, found.detail)

    def _result(self) -> LocationResult:
        tally, sample = self._tally, self._sample
        asked = self._done if self._brief.limits.partial else self._total
        return LocationResult(
            location=self._location.given,
            verdict=tally.verdict(max(self._done, 1) if sample else asked),
            files_proven=tally.files_proven,
            bytes_proven=tally.bytes_proven,
            bytes_sent=self._traffic[0],
            bytes_received=self._traffic[1],
            bytes_left=self._total - asked,
            sample=sample.result(self._done) if sample else None,
        )
