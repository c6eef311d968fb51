"""From what an audit found on one host to what may be written there."""

import errno
import stat
from collections.abc import Iterable, Iterator
from enum import Enum, auto
from typing import NamedTuple

from msgspec import structs

from habeas.batches import batched
from habeas.entries import Entry, is_kept, same_time
from habeas.field import ZERO
from habeas.owner.auditing.damage import Harm
from habeas.owner.auditing.schedule import Limits
from habeas.owner.copies import Claim, Copy
from habeas.owner.expected import Expected
from habeas.owner.reading.block_reader import BlockReader
from habeas.owner.repairing.jobs import Job
from habeas.owner.repairing.leads import proven_names
from habeas.owner.results import Range, Wanted, merged
from habeas.owner.session import Session
from habeas.owner.stripes import Run
from habeas.owner.writing.misfits import CLASH, TAKEN, Misfit, misfit_of
from habeas.owner.writing.terms import term_of
from habeas.owner.writing.versions import as_left, differing, is_version
from habeas.owner.writing.writer import Way, host_mode
from habeas.receipts.formers import Why
from habeas.storage.base import Meter, Storage
from habeas.storage.failures import ABSENT, in_words

NOT_OURS = Misfit(
    "taken",
    "this was never written or proven there, so it may be someone's only copy; move it away",
)
LONGER = Misfit(
    "taken", "this is the source, and the file is longer than sealed; seal it again, to cut nothing"
)
_WORTH_PROBING = 1024**2  # a smaller file is simply sent again


class RepairOptions(NamedTuple):
    """What the command may do."""

    overwrite: bool = False  # replace what is not ours, too
    sends_edits: bool = False  # as `put` does: the version before an edit gets no undo file
    wanted: Wanted = None
    limits: Limits = Limits()
    takes_back: bool = False  # as `undo` does: a version may be sealed under another name by now


class Found(NamedTuple):
    """Of the file or link that has the name of a harmed one."""

    is_folder: bool = False
    is_alias: bool = False  # it is another name's file
    has_grown: bool = False  # at the source itself
    is_behind: bool = False  # an earlier version was the last one seen there
    is_earlier: bool = False  # and it still is that
    is_other_kind: bool = False  # a file, where a link is sealed
    was_ours: bool = False  # some version was written or proven there
    resembles: bool = False  # it is a damaged copy, at a location that the user fills


class Action(Enum):
    LEAVE_FOLDER = auto()
    LEAVE_ALIAS = auto()
    LEAVE_STRANGER = auto()
    LEAVE_GROWN = auto()
    SEND_EDIT = auto()  # over the earlier version, which is not saved
    REPLACE = auto()  # all of it, once it is saved
    MEND = auto()  # the blocks that differ, once they are saved
    OVERWRITE = auto()  # likewise, though it is not ours


def decide(found: Found, options: RepairOptions) -> Action:
    if found.is_folder:
        return Action.LEAVE_FOLDER
    if found.is_alias:
        return Action.LEAVE_ALIAS
    if found.has_grown and not options.overwrite:
        return Action.LEAVE_GROWN
    if found.is_behind:
        return Action.SEND_EDIT if options.sends_edits and found.is_earlier else Action.REPLACE
    if not found.is_other_kind and (
        found.was_ours or (found.resembles and not options.sends_edits)
    ):
        return Action.MEND
    return Action.OVERWRITE if options.overwrite else Action.LEAVE_STRANGER


_REFUSALS = {
    Action.LEAVE_FOLDER: TAKEN,
    Action.LEAVE_ALIAS: CLASH,
    Action.LEAVE_STRANGER: NOT_OURS,
    Action.LEAVE_GROWN: LONGER,
}


def _why(job: Job, entry: Entry, expected: Expected) -> Why:
    """By its size and time, it is the sealed version. Anything else may be another one."""
    assert job.there
    if not job.ours:
        return Why.STRANGER
    is_ruin = job.there.size == expected.size(entry) and same_time(entry.mtime, job.there.mtime)
    return Why.RUIN if is_ruin else Why.SAVED


def spare_hard_links(storage: Storage, jobs: list[Job]) -> None:
    """A write in place would reach a snapshot too, so those go through a draft."""
    for job, links in zip(jobs, storage.hard_links([job.name for job in jobs]), strict=True):
        if links != 1:
            job.anew, job.base = True, (job.name, job.there.size) if job.there else None


class Triage:
    def __init__(
        self,
        session: Session,
        copy: Copy,
        reader: BlockReader,
        options: RepairOptions,
        drafted: set[bytes],
    ) -> None:
        """`drafted` has the paths whose drafts there are whole."""
        self._session, self._drafted = session, drafted
        self._expected, self._head, self._copy = copy.expected, copy.receipt.head, copy
        self._reader, self._options = reader, options
        ledger = copy.ledger
        self._holdings = ledger.holdings()
        # There the user makes the copies, and one may be damaged before it was ever proven.
        self._by_hand = not ledger.is_written

    def jobs(
        self, harmed: Iterable[tuple[Entry, list[Harm]]], renamed: dict[bytes, bytes]
    ) -> Iterator[Job]:
        storage = self._copy.storage
        harmed = iter(harmed)
        for batch in batched(harmed, 256):
            names = [renamed.get(entry.path, entry.path) for entry, _ in batch]
            jobs = [
                self._job(entry, harms, name, there)
                for (entry, harms), name, there in zip(
                    batch, names, storage.describe(names), strict=True
                )
            ]
            spare_hard_links(storage, [job for job in jobs if not (job.anew or job.refused)])
            anew = [
                (j, e) for j, (e, _) in zip(jobs, batch, strict=True) if j.anew and not j.refused
            ]
            for job, entry in anew:
                if job.path in self._drafted and self._copy.draft(job.name) == self._copy.draft(
                    job.path
                ):
                    job.is_drafted, job.base, job.ranges = True, None, [(0, 0)]
                elif not job.base:
                    job.ranges = [(0, self._expected.size(entry))]
            self._find_bases([(job, e) for job, e in anew if e.size and job.ranges != [(0, 0)]])
            yield from jobs

    def _find_bases(self, jobs: list[tuple[Job, Entry]]) -> None:
        """Where the host proves that it has the file under another name, nothing need be sent."""
        copy = self._copy
        if not (copy.is_there and copy.location.has_prover):
            return
        names = self._session.whereabouts.names
        proven = proven_names(copy, [(e, name) for _, e in jobs for name in names(e, copy)])
        for job, entry in jobs:
            if there := proven.get(entry.path):
                job.base, job.ranges = (there.path, there.size), [(0, 0)]
                has_mode = there.mode & 0o777 == host_mode(entry)
                is_alike = has_mode and same_time(entry.mtime, there.mtime)
                job.is_linkable = is_kept(there.path) and is_alike

    def _job(self, entry: Entry, harms: list[Harm], name: bytes, there: Entry | int) -> Job:
        expected = self._expected
        everything = [(0, expected.size(entry))]
        job = Job(entry.path, name, everything, anew=True)
        if isinstance(there, int):
            job.is_new = not self._holdings.version(entry.path)
            if there == errno.ENOTDIR:
                job.refused = TAKEN
            elif there not in ABSENT and not misfit_of(there):
                job.refused = Misfit("held back", f"it cannot be looked at: {in_words(there)}")
            return job
        if entry.is_folder:
            return job
        found, bad = self._look(entry, harms, there)
        is_source = self._head.source == self._copy.location.address
        has_grown = is_source and there.is_file and there.size > expected.size(entry)
        action = decide(found._replace(has_grown=has_grown), self._options)
        job.refused = _REFUSALS.get(action)
        job.there, job.differing = there, [(0, there.size)]
        job.keep = action is not Action.SEND_EDIT and (there.is_file or bool(there.target))
        job.ours = action is not Action.OVERWRITE
        job.way = Way(
            stamp=there.stamp if found.is_earlier else None,
            why=_why(job, entry, expected),
            is_saved=job.keep,
        )
        if action is Action.SEND_EDIT and entry.is_file and there.size > expected.block_size:
            earlier = self._holdings.version(entry.path)
            assert earlier
            changed = differing(expected, entry, earlier, 0, as_left(expected, entry).tags)
            job.base, job.ranges = (name, there.size), changed or [(0, 0)]
        elif bad is not None:
            job.ranges = job.differing = bad
            job.anew = bad == everything
            # What is to be kept must stay whole.
            if self._session.keeping.left(term_of(job.way.why), self._session.keeping.clock) != 0:
                job.anew, job.base = True, (name, there.size) if bad != everything else None
        return job

    def _look(
        self, entry: Entry, harms: list[Harm], there: Entry
    ) -> tuple[Found, list[Range] | None]:
        """With the ranges that differ, if it is a file that may be mended."""
        if stat.S_ISDIR(there.mode):
            return Found(is_folder=True), None
        if self._copy.names.rival(there.path):
            return Found(is_alias=True), None
        version = self._holdings.version(entry.path)
        if version and self._holdings.is_behind(entry.path):
            is_earlier = self._options.sends_edits and is_version(
                self._copy, there, version, by_time=True
            )
            return Found(is_behind=True, is_earlier=is_earlier), None
        bad = self._bad_ranges(entry, harms, there) if entry.is_file and there.is_file else None
        was_ours = version is not None
        may_be_copy = self._by_hand and not was_ours and entry.is_file == there.is_file
        found = Found(
            is_other_kind=there.is_file and not entry.is_file,
            was_ours=was_ours,
            resembles=(may_be_copy and self._resembles(entry, bad or [], there))
            or (self._by_hand and not there.size),
        )
        return found, bad

    def _resembles(self, entry: Entry, bad: list[Range], there: Entry) -> bool:
        """A damaged copy has the sealed size and time, or a sealed block, or starts much alike."""
        block_size = self._head.block_size
        if there.size == self._expected.size(entry) and same_time(entry.mtime, there.mtime):
            return True
        tags = bytearray(as_left(self._expected, entry).tags)
        for start, end in bad:
            first = start // block_size * len(ZERO)
            last = -(-end // block_size) * len(ZERO)
            tags[first:last] = bytes(last - first)
        if any(tags):
            return True
        if not entry.size:
            return False
        piece = self._copy.piece
        (sealed,) = self._reader.recover([Run(entry, 0, 1)], [piece])[0][piece].blocks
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
        claim = Claim(structs.replace(entry, path=there.path), [(0, shared)], there.size)
        lacking = self._copy.proves([claim], trace=True).lacking
        return list(merged([*lacking.get(there.path, ()), (shared, sealed)]))
