"""Saving what a command learns of a location. Every command that learns something uses this."""

import time

from habeas.entries import after
from habeas.errors import HabeasError
from habeas.owner.ledger import Ledger
from habeas.owner.observer import Checkpoints
from habeas.owner.results import LocationResult
from habeas.receipts.coverage import Coverage, Mark, Position, State
from habeas.receipts.history import History, Run
from habeas.receipts.owner_file import OwnerFile
from habeas.transport.location import Location


class FindingsLog:
    """A finding stays until a later proof of those bytes. Later is never judged by the clock.

    The command goes on when nothing can be written; `failure` then says why.
    """

    def __init__(
        self, opened: OwnerFile, location: Location, piece: int, *, enabled: bool = True
    ) -> None:
        self.began = time.time_ns()
        self.failure: str | None = None
        self.ledger = Ledger(opened, location, piece)
        self._enabled = enabled
        self._pending: list[tuple[Position, Position, State, int]] = []
        self._checkpoints = Checkpoints(first=0.25, longest=4.0)
        self._now, self._own = self.began + 1, {self.began, self.began + 1}
        # Findings go by their times. One that another command saves after this moment may be
        # newer than our proofs, so they do not clear it.
        with opened.vault.mutex:
            history = History(opened.vault)
            records = filter(None, map(history.find, history.all_keys()))
            self._older = {mark.time for r in records for mark in r.marks if mark.is_harm}

    def discard(self) -> None:
        """Save nothing of this command."""
        self._enabled = False

    def is_own(self, mark: Mark) -> bool:
        return mark.time in self._own

    def coverage(self) -> Coverage:
        """As it is now, whether or not this command could save its part."""
        coverage = self.ledger.read().coverage
        self._apply(coverage)
        return coverage

    def mark(self, start: Position, end: Position, state: State) -> None:
        self._pending.append((start, end, state, self.began if state == "proven" else self._now))

    def mark_file(self, path: bytes, state: State) -> None:
        self.mark((path, 0), (after(path), 0), state)

    def save_if_due(self) -> None:
        if self._pending and self._checkpoints.due:
            self.save()
            self._checkpoints.passed()

    def save(self, result: LocationResult | None = None, *, reached: bool = True) -> None:
        if self.failure or not self._enabled or not (self._pending or result):
            return
        try:
            self.write(result, reached=reached)
            self._pending = []
        except HabeasError as error:
            self.failure = f"this audit recorded nothing more: {error}"
        self._now = max(time.time_ns(), self._now + 1)
        self._own.add(self._now)

    def write(self, result: LocationResult | None = None, *, reached: bool = True) -> None:
        """As `save`, for a command that must not go on without it."""
        run = Run(self.began, result.verdict, result.bytes_proven) if result else None
        self.ledger.note_findings(self._apply, run, reached=reached)

    def _apply(self, coverage: Coverage) -> None:
        before = Coverage(list(coverage.marks))
        for start, end, state, when in self._pending:
            coverage.set(start, end, state, when, self._is_newer if state == "proven" else None)
            if state in ("never", "unproven"):  # says less than a finding that was there
                for low, high, mark in before.stretches(start, end):
                    if mark.is_harm:
                        coverage.set(low, high, mark.state, mark.time)

    def _is_newer(self, mark: Mark) -> bool:
        return mark.is_harm and mark.time not in self._older and mark.time not in self._own
