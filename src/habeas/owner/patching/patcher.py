"""Carrying out a patch. The receipt takes the new blocks before any host is written to."""

import time
from collections.abc import Iterator
from contextlib import closing

from msgspec.structs import replace

from habeas.entries import Entry, after, same_time
from habeas.errors import HabeasError, HostError
from habeas.owner.copies import Copy
from habeas.owner.expected import Expected
from habeas.owner.findings_log import FindingsLog
from habeas.owner.ledger import Ledger, track_all
from habeas.owner.patching.splice import Splice
from habeas.owner.proving.by_proof import ByProof
from habeas.owner.proving.recorder import record_as
from habeas.owner.proving.spans import Span, blocks_in_a_span
from habeas.owner.reading.block_reader import BlockReader
from habeas.owner.repairing.jobs import Job
from habeas.owner.repairing.mender import Mender
from habeas.owner.repairing.recognition import recognise
from habeas.owner.repairing.triage import spare_hard_links
from habeas.owner.results import Range
from habeas.owner.writing.note_keeper import NoteKeeper
from habeas.receipts import generations, patches
from habeas.receipts.history import History, Record
from habeas.receipts.receipt import PATCHED, Receipt
from habeas.storage.base import Meter
from habeas.text import show
from habeas.transport.connect import Reach

_COARSEST_CLOCK = 2 * 10**9


class Patcher:
    def __init__(self, receipt: Receipt, hosts: list[Copy], entry: Entry, reach: Reach) -> None:
        self._receipt = receipt
        self._hosts = hosts
        self._old = entry
        self._reach = reach
        self._ranges: dict[int, list[Range]] = {}  # that change, by piece

    def run(self, splice: Splice) -> None:
        receipt, reach = self._receipt, self._reach
        keeper = NoteKeeper(receipt, self._hosts, recognise(receipt, self._hosts, reach), reach)
        splice.plan(BlockReader(receipt, self._hosts, Meter(), reach))
        for piece, offset, data in splice.blocks:
            self._ranges.setdefault(piece, []).append((offset, offset + len(data)))
        targets = [copy for copy in self._hosts if copy.piece in self._ranges]
        jobs = [self._job(copy) for copy in targets]

        new = self._seal(splice)
        kept = patches.add(receipt.vault, new.path, list(splice.blocks), receipt.head.block_size)
        receipt.commit()
        troubles = []
        try:
            keeper.announce()
            for copy, job in zip(targets, jobs, strict=True):
                troubles += self._write(copy, job, new)
            if not troubles:
                keeper.update()
        except HostError as error:
            troubles.append(str(error))
        if troubles:
            raise HostError(
                f"the patch is sealed and kept in the receipt, but not every host has it yet: "
                f"{troubles[0]}. `habeas repair` finishes it"
            )
        patches.drop(receipt.vault, kept)
        receipt.vault.commit()

    def _job(self, copy: Copy) -> Job:
        """Only sealed bytes may be written over, so the host first proves that it has those."""
        old, block_size = self._old, self._receipt.head.block_size
        size = Expected(self._receipt, copy.piece).size(old)
        is_behind = Ledger(self._receipt, copy.location, copy.piece).holdings().is_behind(old.path)
        (there,) = copy.storage.describe([old.path])
        if not is_behind and isinstance(there, Entry):
            job = Job(old.path, old.path, self._ranges[copy.piece], anew=False, there=there)
            spare_hard_links(copy.storage, [job])
            last = max(size - 1, 0) // block_size * block_size
            doomed = [(min(start, last), min(end, size)) for start, end in job.ranges]
            # A draft replaces all of the file, and may be filled from another copy.
            if self._proves(copy, old, [(0, size)] if job.anew else doomed):
                return job
        raise HabeasError(
            f"{show(copy.location.given)} does not have {show(old.path)} as it was sealed, so "
            "nothing was changed; run `habeas repair` first"
        )

    def _seal(self, splice: Splice) -> Entry:
        receipt = self._receipt
        old = self._old
        now = time.time_ns()
        track_all(receipt)
        receipt.abandon_upload()
        later = (
            now
            if now > old.mtime and not same_time(old.mtime, now)
            else old.mtime + _COARSEST_CLOCK
        )
        new = old
        for first, tags in splice.tags:
            earlier = new
            new = receipt.retagged(new, first, tags)
            for chunk in set(earlier.chunks).difference(old.chunks, new.chunks):
                receipt.vault.remove(chunk)
        new = replace(new, size=splice.size, mtime=later, stamp=PATCHED)
        # Not `receipt.apply`: the hosts are not to count as behind, and the rest stays proven.
        history = History(receipt.vault)
        for key in history.all_keys():
            with history.changing(key, Record(b"")) as record:
                size = Expected(receipt, record.piece).size(new)
                for start, end in self._ranges.get(record.piece, ()):
                    stop = (new.path, end) if end < size else (after(new.path), 0)
                    record.coverage.set((new.path, start), stop, "never", now)
        receipt.pages.apply({new.path: new})
        if receipt.head.layout.is_spread:
            receipt.head.journal.note([new.path])
            generations.advance(receipt.vault)
        return new

    def _write(self, copy: Copy, job: Job, new: Entry) -> list[str]:
        """What went wrong. If one host fails, the others are still worth writing to."""
        where = show(copy.location.given)
        try:
            mender = Mender(Expected(self._receipt, copy.piece), copy, self._hosts, self._reach)
            for done, misfit in mender.write([job]):
                if misfit or done.lost:
                    return [
                        f"{where}: {misfit.why if misfit else 'other blocks of the file are lost'}"
                    ]
            log = FindingsLog(self._receipt, copy.location, copy.piece)
            if not self._proves(copy, new, self._ranges[copy.piece], log):
                return [f"{where} does not prove that it has the new blocks"]
            log.save()
        except HostError as error:
            self._reach.cancel.clear()
            return [str(error)]
        return []

    def _proves(
        self, copy: Copy, entry: Entry, ranges: list[Range], log: FindingsLog | None = None
    ) -> bool:
        spans = self._spans(Expected(self._receipt, copy.piece), entry, ranges)
        with closing(ByProof(copy, self._receipt.head.file, self._reach, budget=0)) as checker:
            for checked in checker.check(spans):
                if checked.wrong or checked.gaps or checked.faults or checked.error:
                    return False
                if log:
                    record_as(log, checked.span, "proven")
        return True

    def _spans(self, expected: Expected, entry: Entry, ranges: list[Range]) -> Iterator[Span]:
        most = blocks_in_a_span(expected.block_size) * expected.block_size
        names = [(entry.path, b"")]
        sizes = [expected.size(entry)]
        for start, end in ranges:
            for at in range(start, max(end, start + 1), most):
                yield Span(expected, [entry], names, sizes, at, min(at + most, end))
