"""Carrying out a patch. The receipt takes the new blocks before any host is written to."""

import time

from msgspec.structs import replace

from habeas.entries import Entry, after, same_time
from habeas.errors import HabeasError, HostError
from habeas.owner.copies import Claim, Copy
from habeas.owner.expected import Expected
from habeas.owner.findings_log import FindingsLog
from habeas.owner.ledger import Ledgers
from habeas.owner.patching.splice import Splice
from habeas.owner.repairing.dropping import drop_due
from habeas.owner.repairing.jobs import Job
from habeas.owner.repairing.mender import Mender
from habeas.owner.repairing.recognition import recognise
from habeas.owner.repairing.triage import spare_hard_links
from habeas.owner.results import Range
from habeas.owner.session import Session
from habeas.owner.spreading.note_keeper import NoteKeeper
from habeas.owner.writing.writer import Way
from habeas.receipts import generations, patches
from habeas.receipts.coverage import Position
from habeas.receipts.formers import Former, Why
from habeas.receipts.receipt import as_patched
from habeas.text import show

_COARSEST_CLOCK = 2 * 10**9


class Patcher:
    def __init__(self, session: Session, hosts: list[Copy], entry: Entry) -> None:
        self._session, self._receipt = session, session.receipt
        self._hosts = hosts
        self._old = entry
        self._ranges: dict[int, list[Range]] = {}  # that change, by piece

    def run(self, splice: Splice) -> None:
        session, receipt = self._session, self._receipt
        keeper = NoteKeeper(session, self._hosts, recognise(session, self._hosts))
        splice.plan(session.reader(self._hosts))
        for piece, offset, data in splice.blocks:
            self._ranges.setdefault(piece, []).append((offset, offset + len(data)))
        targets = [copy for copy in self._hosts if copy.piece in self._ranges]
        jobs = [self._job(copy) for copy in targets]

        with receipt.transaction():
            new = self._seal(splice)
            kept = patches.add(
                receipt.vault, new.path, list(splice.blocks), receipt.head.block_size
            )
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

    def _job(self, copy: Copy) -> Job:
        """Only sealed bytes may be written over, so the host first proves that it has those."""
        old, block_size = self._old, self._receipt.head.block_size
        size = copy.expected.size(old)
        is_behind = copy.ledger.holdings().is_behind(old.path)
        (there,) = copy.storage.describe([old.path])
        if not is_behind and isinstance(there, Entry):
            job = Job(old.path, old.path, self._ranges[copy.piece], anew=False, there=there)
            job.way = Way(stamp=there.stamp, why=Why.EDITED)
            spare_hard_links(copy.storage, [job])
            if self._session.keeping.is_on:  # the old version must stay whole
                job.anew, job.base = True, (old.path, there.size)
            last = max(size - 1, 0) // block_size * block_size
            doomed = [(min(start, last), min(end, size)) for start, end in job.ranges]
            # A draft replaces all of the file, and may be filled from another copy.
            if copy.proves([Claim(old, [(0, size)] if job.anew else doomed)]):
                return job
        raise HabeasError(
            f"{show(copy.location.given)} does not have {show(old.path)} as it was sealed, so "
            "nothing was changed; run `habeas repair` first"
        )

    def _seal(self, splice: Splice) -> Entry:
        receipt = self._receipt
        old = self._old
        now = time.time_ns()
        Ledgers(receipt).track()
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
        new = as_patched(replace(new, size=splice.size, mtime=later))

        def changed(piece: int) -> list[tuple[Position, Position]]:
            size = Expected(receipt, piece).size(new)
            return [
                ((new.path, start), (new.path, end) if end < size else (after(new.path), 0))
                for start, end in self._ranges.get(piece, ())
            ]

        if self._session.keeping.is_on:
            absence = receipt.absences.of(new.path)
            Ledgers(receipt).apply({new.path: new}, lambda old: Former(old, Why.EDITED))
            receipt.absences.set([(new.path, absence)])
            for copy in self._hosts:
                if copy.piece not in self._ranges:
                    copy.ledger.saw([new.path], wrote=False)
        else:  # the hosts are not to count as behind, and the rest stays proven
            Ledgers(receipt).unprove(changed, now)
            receipt.apply({new.path: new})
        if receipt.head.layout.is_spread:
            generations.advance(receipt.vault)
        return new

    def _write(self, copy: Copy, job: Job, new: Entry) -> list[str]:
        """What went wrong. If one host fails, the others are still worth writing to."""
        where = show(copy.location.given)
        try:
            mender = Mender(self._session, copy, self._hosts)
            for done, misfit in mender.write([job]):
                if misfit or done.lost:
                    return [
                        f"{where}: {misfit.why if misfit else 'other blocks of the file are lost'}"
                    ]
            log = FindingsLog(self._receipt, copy.location, copy.piece)
            if not copy.proves([Claim(new, self._ranges[copy.piece])], log=log):
                return [f"{where} does not prove that it has the new blocks"]
            log.save()
            with copy.writing():
                drop_due(self._session, copy, only_own=True)
        except HostError as error:
            self._session.go_on()
            return [str(error)]
        return []
