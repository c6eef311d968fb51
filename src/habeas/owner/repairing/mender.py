"""Carrying out the jobs of a repair on one host."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from msgspec.structs import replace

from habeas.batches import batched
from habeas.entries import Entry, folders_above
from habeas.field import ZERO
from habeas.owner import stripes
from habeas.owner.copies import Copy
from habeas.owner.reading.block_reader import Fetch, LastResort
from habeas.owner.repairing.jobs import Job
from habeas.owner.results import Range, merged
from habeas.owner.session import Session
from habeas.owner.stripes import Run
from habeas.owner.writing import versions
from habeas.owner.writing.misfits import UNREAD, Misfit
from habeas.owner.writing.writer import Ready, folders_for, host_mode
from habeas.receipts.formers import Why
from habeas.schemes.proofs import blocks_in
from habeas.storage.base import Meter, Part, Twin
from habeas.text import show

_PUBLISH_FILES, _PUBLISH_BYTES = 4096, 1024**3  # between two syncs


@dataclass(frozen=True)
class Mended:
    """What was, or would be, written to one file.

    A file is written to only if that makes it whole. Otherwise `lost` has the ranges that could
    not be had, or `refused` says what else stood in the way.
    """

    location: str
    path: bytes
    written: tuple[Range, ...]
    lost: tuple[Range, ...]
    refused: str = ""
    cut: int = 0  # bytes beyond the sealed end
    is_new: bool = False  # it was never seen there, so this is a first copy


@dataclass
class _Work:
    job: Job
    entry: Entry
    runs: list[Run]
    lost: list[Range] = field(default_factory=list)
    misfit: Misfit | None = None


class Mender:
    def __init__(
        self,
        session: Session,
        copy: Copy,
        sources: list[Copy],
        last_resort: LastResort | None = None,
    ) -> None:
        self._session = session
        self._copy = copy
        self._expected = copy.expected
        self._head = copy.receipt.head
        self._writer = session.gate(copy)
        self._meter = Meter()
        self._is_explained = False
        # Its own good blocks count too, but it is asked last.
        sources = sorted(sources, key=lambda source: source is copy)
        self.reader = session.reader(sources, self._meter, last_resort, known_bad=copy)

    def check(self, jobs: Iterable[Job]) -> Iterator[Job]:
        """Those whose blocks cannot all be had. Nothing is written."""
        for work in self._through(self._works(jobs), lambda *_: None):
            if work.lost:
                yield replace(work.job, lost=list(merged(work.lost)))

    def hindrances(self) -> list[str]:
        """Why blocks that are lost may yet be had. It is said once."""
        if self._is_explained or not (why := self.reader.hindrance):
            return []
        self._is_explained = True
        return [f"{show(why.location)} may have good blocks, but did not send them: {why.detail}"]

    def can_fill(self, jobs: Iterable[Job]) -> bool:
        """Whether any data can be had. Empty files and zeros can always be made."""
        for work in self._works(jobs):
            if self._expected.pages.all_tags(work.entry).strip(ZERO) and not list(
                self.check([work.job])
            ):
                return True
        return False

    def keep(self, jobs: Iterable[Job]) -> Iterator[Job]:
        """Puts what they destroy into the undo file, and gives anew those for which that failed."""
        works = self._works(jobs)
        for batch in batched(works, 256):
            doomed = [
                versions.Doomed(job.path, job.there, job.differing, left, job.ours)
                for job, left in ((w.job, versions.as_left(self._expected, w.entry)) for w in batch)
                if job.there
            ]
            unread = versions.keep(self._session.undo, self._copy, doomed)
            for work in batch:
                if work.job.path in unread and work.job.way.why is not Why.RUIN:
                    yield replace(work.job, refused=UNREAD)
                elif work.job.path in unread:  # it is the sealed version, or its ruin
                    yield replace(work.job, way=work.job.way._replace(is_saved=False))

    def write(self, jobs: Iterable[Job]) -> Iterator[tuple[Job, Misfit | None]]:
        """Each job, once it is done or has failed."""
        ready: list[_Work] = []
        unsynced = 0
        with self._copy.writing():
            for work in self._through(self._prepared(self._works(jobs)), self._send):
                if (work.lost or work.misfit) and work.job.anew and work.entry.is_file:
                    self._writer.discard([work.job.name])  # at once, as it may fill the disk
                ready.append(work)
                unsynced += sum(end - start for start, end in work.job.ranges)
                if len(ready) >= _PUBLISH_FILES or unsynced >= _PUBLISH_BYTES:
                    yield from self._publish(ready)
                    ready, unsynced = [], 0
            yield from self._publish(ready)
            self._writer.relock()

    def _works(self, jobs: Iterable[Job]) -> Iterator[_Work]:
        for job in jobs:
            entry = self._expected.pages.find(job.path)
            assert entry
            yield _Work(job, entry, self._runs(entry, job))

    def _runs(self, entry: Entry, job: Job) -> list[Run]:
        block_size = self._head.block_size
        blocks = merged((a // block_size, blocks_in(b, block_size)) for a, b in job.ranges)
        return [Run(entry, *run) for run in blocks]

    def _through(
        self, works: Iterable[_Work], use: Callable[[list[tuple[_Work, Fetch]]], None]
    ) -> Iterator[_Work]:
        """Threads recover the blocks and hand them to `use`. Gives each work once it is through."""
        piece, session = self._expected.piece, self._session
        under_way: dict[bytes, _Work] = {}

        def runs() -> Iterator[Run]:
            for work in works:
                under_way[work.entry.path] = work
                yield from work.runs

        def recover(portion: list[Run]) -> None:
            wanted = [run for run in portion if not under_way[run.entry.path].misfit]
            found = self.reader.recover(wanted, [piece])
            pairs = [
                (under_way[r.entry.path], f[piece]) for r, f in zip(wanted, found, strict=True)
            ]
            for work, fetch in pairs:
                work.lost += fetch.lost()
            use(pairs)

        portions = stripes.portions(self._head, runs())
        jobs = session.reach.jobs or stripes.workers(self._head)
        with session.in_order(recover, portions, jobs, self._meter) as results:
            for portion, _ in results:
                for run in portion:
                    if run.end == under_way[run.entry.path].runs[-1].end:
                        yield under_way.pop(run.entry.path)

    def _prepared(self, works: Iterator[_Work]) -> Iterator[_Work]:
        """Makes the folders, and clears old drafts: they would show where zeros are skipped."""
        writer, pages = self._writer, self._expected.pages
        for batch in batched(works, 1024):
            new = [work for work in batch if work.job.anew]
            writer.unlock(f for work in new for f in folders_above(work.job.name))
            in_place = [work.entry for work in new if work.job.name == work.entry.path]
            failed = writer.make_folders(folders_for(pages, in_place))
            if failed:
                for work in new:
                    work.misfit = next(
                        filter(None, map(failed.get, folders_above(work.job.name))), None
                    )
            writer.discard(
                work.job.name for work in new if work.entry.is_file and not work.job.is_drafted
            )
            writer.expect(
                self._ready(work)
                for work in new
                if work.entry.is_file and not (work.job.keep or work.job.is_drafted)
            )
            self._clone([work for work in new if work.job.base and not work.misfit])
            yield from batch

    def _clone(self, works: list[_Work]) -> None:
        """Where the host cannot start the draft from what it has, all of the file is sent."""
        storage = self._copy.storage
        twins = [
            Twin(*work.job.base, self._draft(work), work.job.is_linkable)
            for work in works
            if work.job.base
        ]
        failed = self._writer.clone(twins) if "patch" in storage.offers else range(len(works))
        for work in (works[index] for index in failed):
            work.job = replace(work.job, base=None, ranges=[(0, self._expected.size(work.entry))])
            work.runs = self._runs(work.entry, work.job)

    def _send(self, pairs: list[tuple[_Work, Fetch]]) -> None:
        storage = self._copy.storage
        parts = list[Part]()
        by_path = {}
        for work, fetch in pairs:
            if work.lost or work.job.is_drafted or not work.entry.is_file:
                continue
            path = self._draft(work) if work.job.anew else work.job.name
            by_path[path] = work
            blank = Part(path, 0, b"", fetch.size, host_mode(work.entry), work.entry.mtime)
            if not fetch.length:
                parts.append(blank)
            whole = not work.job.anew or bool(work.job.base) or storage.files_only
            for offset, data, tags in fetch.good_bytes():
                part = Part(path, offset, data, *blank[3:])
                parts += stripes.without_zeros(part, tags, self._head.block_size, whole)
        for path, misfit in self._writer.write(parts, in_place=True).items():
            by_path[path].misfit = misfit

    def _publish(self, ready: list[_Work]) -> Iterator[tuple[Job, Misfit | None]]:
        new = [w for w in ready if w.job.anew and not (w.lost or w.misfit or w.entry.is_folder)]
        failed = self._writer.place(list(map(self._ready, new)))
        self._writer.discard(
            w.job.name for w in new if w.entry.path in failed and not w.job.is_drafted
        )
        for work in ready:
            misfit = work.misfit or failed.get(work.entry.path)
            if not (misfit and misfit.cause == "excused"):
                yield replace(work.job, lost=list(merged(work.lost))), misfit

    def _ready(self, work: _Work) -> Ready:
        job = work.job
        way = job.way._replace(
            name=job.name if job.name != job.path else b"",
            is_saved=job.way.is_saved and self._session.undo.enabled,
        )
        return Ready(work.entry, bool(job.there), is_sealed=True, draft=self._draft(work), way=way)

    def _draft(self, work: _Work) -> bytes:
        return self._writer.draft(work.job.name)
