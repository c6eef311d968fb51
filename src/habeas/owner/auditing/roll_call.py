"""Comparing names and sizes, for the files that a partial audit did not take.

It rests on the host's word, and proves nothing. But it sees at once that a copy was deleted.
"""

import random
from collections.abc import Callable, Iterator
from itertools import islice

from habeas.batches import batched
from habeas.entries import Entry
from habeas.host.faults import fault
from habeas.owner.expected import Expected
from habeas.owner.findings_log import FindingsLog
from habeas.owner.proving.checker import Checker
from habeas.owner.proving.stretches import parts
from habeas.owner.results import Wanted
from habeas.receipts.coverage import END
from habeas.storage.failures import NOT_A_FILE, RESIZED
from habeas.wire.listing import sized_digest
from habeas.wire.messages import Fault, Roll, Scope

_PAGES = 4  # of the receipt, in one scope
_NAMES_AT_ONCE = 1024

OnFaults = Callable[[list[tuple[Entry, Fault]]], None]


class RollCall:
    """Names travel only for the scopes whose digests differ."""

    def __init__(self, expected: Expected, log: FindingsLog, wanted: Wanted) -> None:
        self.all_agree = True  # so the host has nothing extra either
        self._expected, self._log, self._wanted = expected, log, wanted

    def run(self, checker: Checker, on_faults: OnFaults, has_time: Callable[[], bool]) -> bool:
        """False if time ran out."""
        expected, scopes = self._expected, self._scopes()
        if self._wanted is None:
            answers = checker.agrees((self._roll(*scope), scope[1]) for scope in scopes)
        else:  # the host would look at all files for the sake of a few
            answers = (False for _ in scopes)
        for number, ((scope, _), agrees) in enumerate(zip(scopes, answers, strict=True)):
            self.all_agree &= agrees
            for batch in batched(() if agrees else self._untaken(scope), _NAMES_AT_ONCE):
                found = zip(batch, checker.describe([entry.path for entry in batch]), strict=True)
                faults = ((entry, _fault_of(expected, entry, there)) for entry, there in found)
                on_faults([(entry, fault) for entry, fault in faults if fault])
                if len(batch) == _NAMES_AT_ONCE and not has_time():
                    self.all_agree = False
                    return False
            if number + 1 < len(scopes) and not has_time():
                self.all_agree = False
                return False
        return True

    def _scopes(self) -> list[tuple[Scope, int]]:
        """From a random one on, so that runs that are always short of time still get everywhere."""
        groups = list(batched(self._expected.pages.index, _PAGES))
        starts = [b"", *(group[0].first for group in groups[1:])]
        scopes = [
            (Scope(start, end), sum(page.entries for page in group))
            for group, start, end in zip(groups, starts, [*starts[1:], None], strict=False)
        ]
        first = random.randrange(len(scopes) or 1)
        return scopes[first:] + scopes[:first]

    def _roll(self, scope: Scope, count: int) -> Roll:
        expected = self._expected
        entries = islice(expected.pages.entries(scope.start), count)
        return Roll(scope, sized_digest([(e.path, e.target, expected.size(e)) for e in entries]))

    def _untaken(self, scope: Scope) -> Iterator[Entry]:
        expected, log, wanted = self._expected, self._log, self._wanted
        staged = expected.receipt.staged
        last = END if scope.end is None else (scope.end, 0)
        for start, end, mark in log.coverage().stretches((scope.start, 0), last):
            if mark.is_harm or log.is_own(mark):
                continue
            for entry, low, _ in parts(expected, start, end):
                if low == 0 and entry.path not in staged and (wanted is None or wanted(entry.path)):
                    yield entry


def _fault_of(expected: Expected, entry: Entry, there: Entry | int) -> Fault | None:
    if isinstance(there, int):
        return fault(0, there)
    if entry.is_file and not there.is_file:
        return fault(0, NOT_A_FILE)
    if entry.is_file and there.size != expected.size(entry):
        return fault(0, RESIZED, there.size)
    if entry.target and not there.target:
        return Fault(0, "missing", detail="something other than a link is in its place")
    if entry.target != there.target:
        return Fault(0, "relinked", target=there.target)
    return None
