"""The audit loop: one location against a receipt, given an agenda and a way to check a span."""

from collections.abc import Iterable
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, cast

from habeas.entries import Entry
from habeas.errors import HabeasError, HostError
from habeas.owner.auditing.agenda import Agenda, Everything
from habeas.owner.auditing.growth import Grown
from habeas.owner.auditing.schedule import Limits, Schedule
from habeas.owner.auditing.tally import Tally, describe, same_link
from habeas.owner.copies import Copy
from habeas.owner.findings_log import FindingsLog
from habeas.owner.habits import exclusions
from habeas.owner.holdings import Holdings
from habeas.owner.observer import Observer
from habeas.owner.patterns import Patterns
from habeas.owner.proving.by_proof import AHEAD
from habeas.owner.proving.checker import Checked, Checker
from habeas.owner.proving.recorder import record, record_as
from habeas.owner.proving.spans import Span, items, spans
from habeas.owner.proving.stretches import open_findings
from habeas.owner.results import Finding, LocationResult, OnFinding, Wanted
from habeas.owner.tidings import Unrecorded
from habeas.receipts.coverage import State
from habeas.text import show
from habeas.transport.channel import Refused
from habeas.wire.messages import Fault

if TYPE_CHECKING:  # an audit by proofs starts without the code for stores
    from habeas.owner.auditing.sample import Sample


# Wrong answers that may be put down to bad memory. Each lets a host guess at a lost bit.
FEW_WRONG = 3


class AuditOptions(NamedTuple):
    """What an audit is asked to do."""

    wanted: Wanted = None
    limits: Limits = Limits()
    sample: str | None = None  # for locations without a prover
    locate_budget: int | None = None
    record: bool = True  # in the receipt's history
    unseen: bool = False  # the caller hears of no progress


class Examined(NamedTuple):
    result: LocationResult
    finished: bool  # all that is not proven has a finding
    renamed: dict[bytes, bytes]  # the host's path, where it is not the sealed one
    warnings: list[str]
    asked_all: bool = False  # as `finished`, though some files may have been withheld


def examine(copy: Copy, options: AuditOptions, observer: Observer, found: OnFinding) -> Examined:
    return _Examination(copy, options, observer, found).run()


class _Examination:
    def __init__(
        self, copy: Copy, options: AuditOptions, observer: Observer, found: OnFinding
    ) -> None:
        expected = copy.expected
        self._expected, self._copy, self._location = expected, copy, copy.location
        self._options, self._observer = options, observer
        self._log = FindingsLog(
            expected.receipt, copy.location, expected.piece, enabled=options.record
        )
        record = self._log.ledger.read()
        self._holdings = Holdings(expected.receipt, record)
        self._no_links = record.no_links
        self._is_known = bool(record.runs) or self._log.ledger.is_recorded
        self._found = found
        is_full = not (options.limits.partial or options.sample)
        self._grown = Grown(enabled=is_full and not expected.receipt.head.layout.is_spread)
        self._tally = Tally(copy.location.given, self._report, options.wanted, self._grown)
        self._wavered = 0
        self._unrecorded = Unrecorded(expected.receipt.vault.path, expected.receipt.pages)
        self._excluded: Patterns | None = None
        self._sample: Sample | None = None
        self._renamed: dict[bytes, bytes] = {}
        self._warning = ""
        self._withheld = self._compared = False
        self._done = self._total = 0
        self._traffic = (0, 0)

    def run(self) -> Examined:
        tally, log, reached = self._tally, self._log, False
        try:
            if self._copy.error:
                raise HostError(self._copy.error)
            self._examine()
            self._grown.prove(self._copy)
            reached = True
        except HostError as failure:
            self._expected.receipt.vault.verify()
            if not self._done:
                self._agenda()  # for what is left
            tally.flush()
            tally.report("unreachable", None, detail=str(failure))
        finally:
            self._unrecorded.close()
            log.save()  # an interrupted audit keeps its finished spans
        for finding in self._grown.findings():
            self._found(finding)
        part = self._options.limits.partial or self._sample is not None
        if part:
            self._recall_damage()
        result = self._result()
        log.save(result, reached=reached)
        warnings = [f"{show(self._location.given)} {self._warning}"] if self._warning else []
        if log.failure:
            warnings.append(log.failure)
        # What was not looked at must be neither mended nor counted on.
        asked_all = reached and (not part or self._options.limits.is_closing)
        finished = asked_all and not self._withheld
        return Examined(result, finished, self._renamed, warnings, asked_all)

    def _examine(self) -> None:
        with closing(self._checker()) as checker:
            try:
                self._expected.receipt.vault.verify()  # while the host starts
                if self._options.limits.partial:  # which goes by what is known of this place
                    self._log.ledger.identify(checker.identity)
                self._passes(checker, self._narrowed(self._agenda(), checker))
                if self._tally.bytes_proven:
                    self._log.ledger.lies_on(checker.disk)
            finally:
                self._traffic = self._copy.traffic_after(checker.traffic)

    def _checker(self) -> Checker:
        options = self._options
        if not self._location.has_prover:
            from habeas.owner.auditing.by_download import ByDownload

            return ByDownload(self._expected, self._location, self._copy.reach)
        ahead = 2 if options.limits.partial else AHEAD  # less under way, less past the limit
        return self._copy.prover(options.locate_budget, ahead, self._went_wrong)

    def _agenda(self) -> Agenda:
        expected, options = self._expected, self._options
        if not options.limits.partial:
            self._total = expected.total(options.wanted)
            return Everything(expected, options.wanted)
        schedule = Schedule(expected, self._log.coverage(), options.wanted, options.limits)
        self._total = schedule.bytes_due()
        return schedule

    def _narrowed(self, agenda: Agenda, checker: Checker) -> Agenda:
        """To a sample, if one is asked for and can be taken."""
        if self._location.has_prover or not self._options.sample:
            return agenda
        from habeas.owner.auditing.by_download import ByDownload
        from habeas.owner.auditing.sample import Sample, Sampling, parse_amount, sample_size

        assert isinstance(checker, ByDownload)
        if (size := sample_size(parse_amount(self._options.sample), self._total)) is None:
            return agenda
        self._total, self._sample = size, Sample(self._expected, self._options.wanted, size)
        return Sampling(self._sample, agenda, checker, self._tally, partial(self._faulty, checker))

    def _passes(self, checker: Checker, agenda: Agenda) -> None:
        """All that is on the agenda, and then what the host has under the other Unicode form."""
        expected, tally, strays = self._expected, self._tally, self._tally.strays

        def check(some: Iterable[Span]) -> None:
            with closing(checker.check(some, strays.add_extras, self._advance)) as outcomes:
                for checked in outcomes:
                    self._count(checker, checked)
                    agenda.settled(checked.span)

        self._advance(0)
        self._report_staged()
        check(agenda.spans())
        if isinstance(agenda, Schedule):
            tally.flush()
            agrees = self._call_the_roll(checker, agenda)
            is_through = (agenda.finished and self._done) or self._options.limits.is_closing
            if strays.missing or (is_through and not agrees):  # for the names that it has
                check(spans(expected, items(expected, lambda _: False), scoped=True))
        if not (tally.bytes_proven or tally.files_proven):
            self._check_kind(checker.found)
        self._renamed = strays.match()
        for path in strays.missing:
            self._log.mark_file(path, "missing")
        if strays.missing:
            self._save_findings(checker)
        for path in sorted(strays.missing):
            tally.report("missing", path)
        if self._renamed:
            if isinstance(agenda, Schedule):
                self._done -= sum(span.size for span in agenda.again(self._renamed))
            check(agenda.again(self._renamed))
        tally.flush()

    def _report_staged(self) -> None:
        """A file that a put was renaming may be in either version, through no fault of the host."""
        wanted = self._options.wanted
        for path in sorted(self._expected.receipt.staged):
            if wanted is None or wanted(path):
                self._tally.report("unproven", path, detail="a put was cut short; run it again")

    def _count(self, checker: Checker, checked: Checked) -> None:
        self._log.ledger.identify(checker.identity)
        entries = checked.span.entries
        checked.faults = tuple(
            fault for fault in checked.faults if not self._excuse(checker, entries[fault.index])
        )
        for why in checked.withheld.values():
            self._withheld, self._warning = True, f"withholds some files: {why}"
        if tapped := self._tapped([entries[fault.index].path for fault in checked.faults]):
            indexes = {f.index for f in checked.faults if entries[f.index].path in tapped}
            checked.withhold(indexes, "")
        self._wavered += len(checked.transient)
        if checked.transient and self._wavered > FEW_WRONG:
            checked.doubt()
        harms = self._tally.add(checked)
        # The proofs of scattered blocks would only fragment the coverage.
        record(self._log, checked.span, harms, proofs=self._sample is None)
        if harms:
            self._save_findings(checker)
        self._tally.announce(checked)
        self._done += checked.span.size
        self._advance(0)
        if checked.error:
            raise checked.error

    def _went_wrong(self, span: Span) -> None:
        """Tracing takes time, and the command may not live to its end."""
        record_as(self._log, span, "unproven")
        self._log.save()

    def _call_the_roll(self, checker: Checker, schedule: Schedule) -> bool:
        """True if the host has just the sealed names."""
        from habeas.owner.auditing.roll_call import RollCall

        call = RollCall(self._expected, self._log, self._options.wanted)
        try:
            self._compared = call.run(
                checker,
                partial(self._faulty, checker),
                lambda: self._options.limits.is_closing or not schedule.time_is_up,
            )
        except Refused as error:
            if self._options.limits.is_closing:
                raise
            self._warning = f"does not list names and sizes ({error})"
            return False
        return call.all_agree

    def _faulty(self, checker: Checker, faults: list[tuple[Entry, Fault]]) -> None:
        """What a listing showed, with no span asked for."""
        found, tapped = [], self._tapped([entry.path for entry, _ in faults])
        for entry, fault in faults:
            if entry.path in tapped:
                self._tally.report("unproven", entry.path)
                continue
            if self._excuse(checker, entry) or same_link(entry, fault):
                continue
            if fault.kind != "missing" or not self._tally.strays.hold_missing(entry.path):
                kind, detail = describe(entry, self._expected.size(entry), fault)
                self._log.mark_file(entry.path, cast(State, kind))
                found.append((kind, entry.path, detail))
        if found:
            self._save_findings(checker)
        for kind, path, detail in found:
            self._tally.report(kind, path, detail=detail)

    def _tapped(self, asked: list[bytes]) -> set[bytes]:
        """Those that a tapped command has touched, as the receipt has yet to learn."""
        if not (asked and self._location.address == self._expected.receipt.head.source):
            return set()
        paths = self._unrecorded.among(asked)
        if paths:
            self._withheld = True
            self._warning = "was changed by a tapped command; the next tap or seal takes that in"
        return paths

    def _save_findings(self, checker: Checker) -> None:
        """Before anyone hears of them, as that may be the last thing that the command does."""
        if checker.found == "nothing" and not self._is_known:
            self._log.discard()  # a mistyped path is not worth remembering
        self._log.save()

    def _excuse(self, checker: Checker, entry: Entry) -> bool:
        """A location is not blamed for what it cannot hold."""
        if checker.files_only and not entry.is_file:
            lacks = "holds files only; `habeas get` makes links and empty folders anew"
        elif self._no_links and entry.target:
            lacks = "cannot hold links; `habeas get` makes them anew"
        else:
            return False
        self._warning = self._warning or lacks
        return True

    def _report(self, finding: Finding) -> None:
        path = finding.path
        if path and finding.kind == "extra" and (self._is_excluded(path) or self._tapped([path])):
            return
        if path and finding.kind in ("damaged", "resized") and self._holdings.is_behind(path):
            detail = "the version last seen there is an earlier one"
            finding = replace(finding, detail=detail, behind=True)
        if not self._grown.holds(finding):
            self._found(finding)

    def _is_excluded(self, path: bytes) -> bool:
        """What each seal leaves out is no news, such as the thumbnails that a NAS makes."""
        if self._excluded is None:
            self._excluded = Patterns(())
            with suppress(HabeasError):  # a file of patterns may be gone
                habits = self._expected.receipt.head.habits
                self._excluded = Patterns(exclusions(habits) if habits else ())
        return self._excluded.covers(path) or self._excluded.covers(path + b"/")

    def _advance(self, beyond: int) -> None:
        self._log.save_if_due()
        self._observer.advanced(self._location.given, self._done + beyond, self._total)

    def _check_kind(self, found: str) -> None:
        sealed = "file" if self._expected.receipt.head.file else "folder"
        if found == "nothing":
            self._warning = "does not exist; check the path, and that its disk is mounted"
        elif found not in (sealed, "other"):
            self._warning = f"is a {found}, but a {sealed} was sealed; name the copy itself"

    def _recall_damage(self) -> None:
        """Damage that this run did not get to is still damage."""
        log, wanted = self._log, self._options.wanted
        for start, end, mark in log.coverage().stretches():
            if mark.is_harm and not log.is_own(mark):
                for found in open_findings(self._expected, self._location.given, start, end, mark):
                    if wanted is None or wanted(found.path or b""):
                        self._tally.report(found.kind, found.path, found.ranges, found.detail)

    def _result(self) -> LocationResult:
        tally, sample = self._tally, self._sample
        asked = self._done if self._options.limits.partial else self._total
        return LocationResult(
            location=self._location.given,
            verdict=tally.verdict(max(self._done, 1) if sample else asked),
            files_proven=tally.files_proven,
            bytes_proven=tally.bytes_proven,
            bytes_sent=self._traffic[0],
            bytes_received=self._traffic[1],
            bytes_left=sample.result(self._done).bytes_unchecked if sample else self._total - asked,
            rest_compared=self._compared,
            sample=sample.result(self._done) if sample else None,
        )
