"""Running a backup tool, and sealing what it writes on its way to the host."""

import math
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from habeas.entries import after
from habeas.errors import HabeasError, UsageError
from habeas.owner import repositories, sites
from habeas.owner.api.arguments import Seconds, session_for, waits
from habeas.owner.api.mint import mint
from habeas.owner.api.protect import protected_after
from habeas.owner.api.seal import seal
from habeas.owner.auditing.examination import AuditOptions
from habeas.owner.auditing.explaining import explained
from habeas.owner.auditing.receipt_audit import audit_receipt
from habeas.owner.auditing.schedule import Limits
from habeas.owner.observer import Observer
from habeas.owner.results import AuditResult, Finding, OnFinding, OnProgress, Verdict, worst
from habeas.owner.sealing.result import SealResult
from habeas.owner.session import Session
from habeas.owner.sites import Site
from habeas.owner.tapping import booking
from habeas.owner.tapping.running import run_command
from habeas.owner.tapping.starting import begin, location_for
from habeas.owner.tidings import Fate, Tidings
from habeas.receipts.book import Book
from habeas.receipts.receipt import Receipt
from habeas.receipts.recovery_note import RECOVERY_NOTE
from habeas.receipts.tap_logs import Run
from habeas.route import Prover
from habeas.transport.location import Location
from habeas.transport.settings import DEFAULT_TIMEOUT

_MOST_REMEMBERED = 100_000
_BLIND = "the command's connection could not be followed to its end, so the rest was downloaded"


@dataclass(frozen=True, kw_only=True)
class TapResult:
    """True only if the command succeeded, went through the tap, and all that it wrote is proven.

    `error` is what kept Habeas from finishing; the next `tap` or `seal` goes on from there.
    """

    command_status: int
    location: str
    was_tapped: bool  # the command reached the location through our ssh
    sealed: SealResult | None = None
    audit: AuditResult | None = None  # of what was never proven, and of known damage
    book_audit: AuditResult | None = None  # of the new files, where no prover runs
    findings: tuple[Finding, ...] = ()
    error: HabeasError | None = None

    @property
    def verdict(self) -> Verdict:
        audits = [audit.verdict for audit in (self.audit, self.book_audit) if audit is not None]
        sealed = self.sealed
        if sealed is not None and (sealed.files_changed or sealed.files_differing):
            return "failed"
        is_done = self.was_tapped and sealed and not self.error
        return worst([*audits, "proven" if is_done and audits else "unchecked"])

    def __bool__(self) -> bool:
        return not self.command_status and self.verdict == "proven"


@waits
def tap(
    receipt: sites.PathLike,
    location: sites.PathLike | None = None,
    command: Sequence[str] = (),
    *,
    repository: str | None = None,
    book: sites.PathLike | None = None,
    jobs: int | None = None,
    ssh: str | None = None,
    remote_command: str | None = None,
    prover: Prover = "auto",
    timeout: Seconds = DEFAULT_TIMEOUT,
    wait: Seconds | None = None,
    progress: OnProgress | None = None,
    on_finding: OnFinding | None = None,
) -> TapResult:
    """Run `command`, and seal into `receipt` what it writes below `location` by SFTP.

    The command must take `ssh` from its PATH. Afterwards, whatever else is new there is downloaded
    and sealed, the host proves all new files, and the recovery data is renewed. `location` is
    needed only for a new receipt, and `repository` is recognised if it is left out.

    `book` is a book for rsync, in which the new files get their values too.

    Only wrong arguments keep the command from running. `ssh` is for our own connections.
    """
    if isinstance(command, str) or not command:
        raise UsageError("name the command to run as a list of words, after --")
    path, book = os.fspath(receipt), None if book is None else os.fspath(book)
    repositories.kind_of(repository)
    reach: dict[str, Any] = {"ssh": ssh, "remote_command": remote_command, "prover": prover}
    reach |= {"timeout": timeout, "jobs": jobs, "progress": progress}
    closing_part = _Closing(path, repository, book, reach, on_finding)
    at, error = location_for(path, location)
    if at and book is not None:
        booking.check_book(book, path, at)
    run = None
    if at:
        run, error = begin(path, at, book)
    try:
        status = run_command(command, run)
    except UsageError:
        if run:
            run.remove()
        raise
    finally:
        if run:
            run.end()
    result = TapResult(command_status=status, location=at.given if at else "", was_tapped=False)
    if not (at and run):
        return replace(result, error=error)
    return closing_part.run(at, run, result)


class _Closing:
    """All that follows the command."""

    def __init__(
        self,
        path: str,
        repository: str | None,
        book: str | None,
        reach: dict[str, Any],
        on_finding: OnFinding | None,
    ) -> None:
        self._path, self._repository, self._book, self._reach = path, repository, book, reach
        self._observer = Observer(on_finding, None)
        self._reported: set[tuple[str, bytes | None]] = set()
        self._session()  # which checks the arguments

    def run(self, at: Location, run: Run, result: TapResult) -> TapResult:
        seeds, was_blind = run.brief.seeds, run.was_blind
        with Tidings([run], lambda _: False) as told:
            if not (told.met or was_blind):
                run.remove()
                return result
            result = replace(result, was_tapped=True)
            try:
                result = replace(result, sealed=self._seal(at))
            except HabeasError as error:  # a location that has lost all is for the audit to judge
                result = replace(result, error=error)
                if not (was_blind or next(told.all(), None)):
                    run.remove()  # it has changed nothing, and the audit below says the rest
            try:
                if result.sealed is not None or self._has_files():
                    result = replace(result, audit=self._audit(at, told))
                if self._book is not None and result.sealed is not None:
                    result = replace(result, book_audit=self._fill_book(at, told, seeds))
                if result.verdict == "proven" and result.sealed is not None:
                    result = replace(result, sealed=self._protect(result.sealed))
            except HabeasError as error:
                result = replace(result, error=result.error or error)
        if was_blind and not result.error:
            result = replace(result, error=HabeasError(_BLIND))
        return replace(result, findings=self._observer.findings)

    def _session(self) -> Session:
        return session_for(**self._reach, on_finding=self._found)

    def _found(self, finding: Finding) -> None:
        """The seal and the audit may both come upon the same."""
        if (finding.kind, finding.path) not in self._reported:
            self._observer.found(finding)
        if len(self._reported) < _MOST_REMEMBERED:
            self._reported.add((finding.kind, finding.path))

    def _has_files(self) -> bool:
        with suppress(HabeasError), Receipt(self._path, verify=False) as receipt:
            return receipt.pages.files > 0
        return False

    def _seal(self, at: Location) -> SealResult:
        kind = self._repository
        with self._session() as session:
            opened = session.use(Receipt(self._path, verify=False))
            is_first = opened.head.habits is None
            if kind is None and not (opened.head.habits and opened.head.habits.repository):
                with session.locations([at], b"") as (there,):
                    top = there.listing(b"") if there.is_there else []
                kind = repositories.recognised(top) or None
        source = at.given if is_first else None
        return seal(source, self._path, repository=kind, on_finding=self._found, **self._reach)

    def _audit(self, at: Location, told: Tidings) -> AuditResult:
        with self._session() as session:
            session.use(Receipt(self._path))
            copy = session.copy(Site(at))
            wanted: Callable[[bytes], bool] | None = None
            if not at.has_prover:  # all else was downloaded a moment ago
                coverage = copy.ledger.read().coverage

                def wanted(path: bytes) -> bool:
                    marks = coverage.stretches((path, 0), (after(path), 0))
                    is_new = self._book is None and told.fate_of(path) is Fate.WHOLE
                    return is_new or any(mark.is_harm for _, _, mark in marks)

            options = AuditOptions(wanted, Limits(max_age=math.inf, is_closing=True))
            return explained(session, [copy], audit_receipt(session, [copy], options).result)

    def _fill_book(
        self, at: Location, told: Tidings, seeds: tuple[bytes, ...]
    ) -> AuditResult | None:
        assert self._book is not None
        proven = None
        with Receipt(self._path) as receipt, Book(self._book, write=True) as book:
            if seeds:
                booking.fill(book, receipt, told, seeds)
            if seeds and not at.has_prover:
                proven = booking.prove(self._session(), book, receipt, told, seeds[0], at)
        # It reads what the command did not write itself, and drops what the receipt has.
        options: dict[str, Any] = {"receipt": self._path, "prune": True, "on_finding": self._found}
        if not mint(at.given, self._book, 0, **options, **self._reach):
            raise HabeasError("the book lacks what is named above; mend that, and mint again")
        return None if proven is None else replace(proven, tokens_left=None, warnings=())

    def _protect(self, sealed: SealResult) -> SealResult:
        with self._session() as session:
            note = RECOVERY_NOTE.read(session.use(Receipt(self._path, verify=False)).vault)
        return protected_after(session, sealed) if note and sealed.protected is None else sealed
