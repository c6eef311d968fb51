"""Comparing names and sizes, for the files that a partial audit did not take.

It rests on the host's word, and proves nothing. But it sees at once that a copy was deleted.
"""

import random
from collections.abc import Callable, Iterator
from itertools import chain

from habeas.entries import Entry
from habeas.host.faults import fault
from habeas.owner.expected import Expected
from habeas.owner.findings_log import FindingsLog
from habeas.owner.proving.stretches import parts
from habeas.owner.results import Wanted
from habeas.receipts.coverage import END, START
from habeas.storage.failures import NOT_A_FILE, RESIZED
from habeas.wire.messages import Fault

OnFaults = Callable[[list[tuple[Entry, Fault]]], None]


def untaken(expected: Expected, log: FindingsLog, wanted: Wanted) -> Iterator[Entry]:
    """From a random place on, so that runs that are always short of time still get everywhere."""
    coverage = log.coverage()
    staged = expected.receipt.staged
    middle = (random.choice(expected.pages.index).first, 0)
    for start, end, mark in chain(
        coverage.stretches(middle, END), coverage.stretches(START, middle)
    ):
        if mark.is_harm or log.is_own(mark):
            continue
        for entry, low, _ in parts(expected, start, end):
            if low == 0 and entry.path not in staged and (wanted is None or wanted(entry.path)):
                yield entry


def fault_of(expected: Expected, entry: Entry, there: Entry | int) -> Fault | None:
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
