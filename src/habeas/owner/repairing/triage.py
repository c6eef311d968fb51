"""From what an audit found on one host to what may be written there."""

import errno
import stat
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice

from habeas.entries import Entry, same_time
from habeas.field import ZERO
from habeas.owner.auditing.damage import Harm
from habeas.owner.copies import Copy
from habeas.owner.expected import Expected
from habeas.owner.ledger import Ledger
from habeas.owner.proving.by_proof import ByProof
from habeas.owner.proving.spans import spans
from habeas.owner.reading.block_reader import BlockReader
from habeas.owner.repairing.jobs import Job
from habeas.owner.results import Range, merged
from habeas.owner.stripes import Run
from habeas.owner.writing import misfits
from habeas.owner.writing.versions import as_left, differing, is_version
from habeas.storage.base import Meter, Storage
from habeas.storage.failures import ABSENT, in_words
from habeas.transport.connect import Reach

NOT_OURS = "this was never written or proven there, so it may be someone's only copy; move it away"
_WORTH_PROBING = 1024**2  # a smaller file is simply sent again


@dataclass(frozen=True)
class RepairOptions:
    """What the command may do."""

    dry_run: bool = False
    overwrite: bool = False  # replace what is not ours, too
    sends_edits: bool = False  # as `put` does: the version before an edit is not kept


def spare_hard_links(storage: Storage, jobs: list[Job]) -> None:
    """A write in place would reach a snapshot too, so those go through a draft."""
    for job, links in zip(jobs, storage.hard_links([job.name for job in jobs]), strict=True):
        if links != 1:
            job.anew, job.base = True, (job.name, job.there.size) if job.there else None


class Triage:
    def __init__(
        self,
        expected: Expected,
        copy: Copy,
        reader: BlockReader,
        options: RepairOptions,
        reach: Reach,
    ) -> None:
        self._expected, self._head, self._copy = expected, expected.receipt.head, copy
        self._reader, self._options, self._reach = reader, options, reach
        ledger = Ledger(expected.receipt, copy.location, copy.piece)
        self._holdings = ledger.holdings()
        # There the user makes the copies, and one may be damaged before it was ever proven.
        self._by_hand = not ledger.is_written
        self._origins: dict[bytes, bytes] | None = None
        self._aliases = misfits.Aliases(copy.storage, bool(self._head.file))

    def jobs(
        self, harmed: Iterable[tuple[Entry, list[Harm]]], renamed: dict[bytes, bytes]
    ) -> Iterator[Job]:
        storage = self._copy.storage
        harmed = iter(harmed)
        while batch := list(islice(harmed, 256)):
            names = [renamed.get(entry.path, entry.path) for entry, _ in batch]
            jobs = [
                self._job(entry, harms, name, there)
                for (entry, harms), name, there in zip(
                    batch, names, storage.describe(names), strict=True
                )
            ]
            spare_hard_links(storage, [job for job in jobs if not (job.anew or job.refused)])
            for job, (entry, _) in zip(jobs, batch, strict=True):
                if job.anew and not job.base:
                    job.ranges = [(0, self._expected.size(entry))]
                yield job

    def _job(self, entry: Entry, harms: list[Harm], name: bytes, there: Entry | int) -> Job:
        everything = [(0, self._expected.size(entry))]
        job = Job(entry.path, name, everything, anew=True)
        if isinstance(there, int):
            if there == errno.ENOTDIR:
                job.refused = misfits.TAKEN.why
            elif there not in ABSENT and not misfits.misfit_of(there):
                job.refused = f"it cannot be looked at: {in_words(there)}"
            elif self._options.sends_edits and (origin := self._origin_of(entry)):
                job.base = (origin, self._expected.size(entry))
                job.ranges = [(0, 0)]
            return job
        if entry.is_folder:
            return job
        if stat.S_ISDIR(there.mode) or self._aliases.is_alias(name):
            job.refused = (misfits.TAKEN if stat.S_ISDIR(there.mode) else misfits.CLASH).why
            return job
        job.there, job.differing = there, [(0, there.size)]
        job.keep = there.is_file or bool(there.target)
        if self._holdings.is_behind(entry.path):
            self._replace_earlier(entry, job, there)
            return job
        if entry.is_file and there.is_file:
            job.ranges = job.differing = self._bad_ranges(entry, harms, there)
            job.anew = job.ranges == everything
        job.ours = self._is_ours(entry, job, there)
        if not (job.ours or self._options.overwrite):
            job.refused = NOT_OURS
        return job

    def _replace_earlier(self, entry: Entry, job: Job, there: Entry) -> None:
        expected = self._expected
        earlier = self._holdings.version(job.path)
        if not (self._options.sends_edits and earlier):
            return
        if is_version(expected, self._copy, there, earlier, self._reach, by_time=True):
            job.keep = False
            if entry.is_file and there.size > expected.block_size:
                changed = differing(expected, entry, earlier, 0, as_left(expected, entry).tags)
                job.base, job.ranges = (job.name, there.size), changed or [(0, 0)]

    def _origin_of(self, entry: Entry) -> bytes | None:
        """Where the host still has a file that moved while it was not being written to."""
        pruned = self._holdings.pruned
        if self._origins is None:
            self._origins = {
                row.target: row.path for row in pruned.entries() if row.is_file and row.target
            }
        row = pruned.find(self._origins.get(entry.path, b""))
        same = row and (row.size, pruned.all_tags(row)) == (
            entry.size,
            self._expected.pages.all_tags(entry),
        )
        return row.path if row and same else None

    def _is_ours(self, entry: Entry, job: Job, there: Entry) -> bool:
        if there.is_file and not entry.is_file:
            return False
        if self._head.layout.is_spread or self._holdings.version(entry.path):
            return True
        if not self._by_hand or self._options.sends_edits:
            return False
        return not there.size or self._resembles(entry, job, there)

    def _resembles(self, entry: Entry, job: Job, there: Entry) -> bool:
        """A damaged copy has the sealed size and time, or a sealed block, or starts much alike."""
        block_size = self._head.block_size
        if there.size == entry.size and same_time(entry.mtime, there.mtime):
            return True
        tags = bytearray(self._expected.pages.all_tags(entry))
        for start, end in job.ranges:
            first = start // block_size * len(ZERO)
            last = -(-end // block_size) * len(ZERO)
            tags[first:last] = bytes(last - first)
        if any(tags):
            return True
        if not entry.size:
            return False
        (sealed,) = self._reader.recover([Run(entry, 0, 1)], [0])[0][0].blocks
        extent = (there.path, there.size, 0, min(there.size, block_size), 0)
        found = self._copy.storage.read([extent], block_size, Meter()).value
        pairs = [(a, b) for a, b in zip(sealed or b"", found, strict=False) if a or b]
        return sealed is None or 2 * sum(a == b for a, b in pairs) > len(pairs)

    def _bad_ranges(self, entry: Entry, harms: list[Harm], there: Entry) -> list[Range]:
        """A file of the wrong size may have kept most of its blocks, but never its last."""
        sealed = self._expected.size(entry)
        block_size = self._head.block_size
        if there.size == sealed:
            return list(merged(run for harm in harms for run in harm.ranges or [(0, sealed)]))
        shared = min(there.size, sealed - 1) // block_size * block_size
        if entry.size < _WORTH_PROBING or shared <= 0:
            return [(0, sealed)]
        bad = [(shared, sealed)]
        start = list(spans(self._expected, [(entry, there.path, shared)], scoped=False))
        for span in start:
            span.sizes, span.limit = [there.size], span.limit or shared
        with closing(ByProof(self._copy, self._head.file, self._reach)) as checker:
            for checked in checker.check(start):
                runs = checked.gaps + checked.damaged + checked.unproven
                bad += [part[1:] for run in runs for part in checked.span.parts(*run)]
        return list(merged(bad))
