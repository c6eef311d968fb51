"""Rewriting what an audit found wrong on one host."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field

from msgspec.structs import replace

from habeas.entries import Entry, draft_of
from habeas.owner import copies, stripes
from habeas.owner.auditing.damage import Harm
from habeas.owner.copies import Copy
from habeas.owner.holding import Holding
from habeas.owner.restoring.recoverer import Recoverer
from habeas.owner.results import Range, merged
from habeas.owner.stripes import Run
from habeas.schemes.proofs import blocks_in
from habeas.storage.base import Meter, Part
from habeas.storage.workers import in_order
from habeas.transport.connect import Reach

_PUBLISH_FILES, _PUBLISH_BYTES = 4096, 1024**3  # between two syncs


@dataclass(frozen=True)
class Mended:
    """What was, or would be, written to one file; and the ranges that could not be had."""

    location: str
    path: bytes
    written: tuple[Range, ...]
    lost: tuple[Range, ...]


@dataclass
class _Job:
    entry: Entry
    name: bytes  # on the host
    anew: bool  # through a draft, not in place
    runs: list[Run]
    written: list[Range] = field(default_factory=list)
    lost: list[Range] = field(default_factory=list)


class Mender:
    def __init__(
        self,
        holding: Holding,
        copy: Copy,
        sources: list[Copy],
        report: Callable[[Mended], None],
        dry_run: bool,
        reach: Reach,
    ) -> None:
        self._holding, self._head = holding, holding.receipt.head
        self._copy = copy
        self._meter = Meter()
        # Its own good blocks count too, but it is asked last.
        sources = sorted(sources, key=lambda source: source is copy)
        self._recoverer = Recoverer(holding.receipt, sources, self._meter, reach)
        self._reach = reach
        self._report = report
        self._dry_run = dry_run
        self._jobs: dict[bytes, _Job] = {}
        self._ready: list[_Job] = []
        self._made = b""  # the last folder known to exist
        self._unsynced = 0

    def run(self, harmed: Iterable[tuple[Entry, list[Harm]]], renamed: dict[bytes, bytes]) -> None:
        reach = self._reach
        portions = stripes.portions(self._head, self._runs(harmed, renamed))
        jobs = reach.jobs or stripes.workers(self._head)
        with (
            self._copy.writing(),
            closing(in_order(self._write, portions, jobs, self._meter, 2, reach.cancel)) as results,
        ):
            for portion, _ in results:
                for run in portion:
                    if run.end == self._jobs[run.entry.path].runs[-1].end:
                        self._finish(self._jobs.pop(run.entry.path))
            self._publish()

    def _runs(
        self, harmed: Iterable[tuple[Entry, list[Harm]]], renamed: dict[bytes, bytes]
    ) -> Iterator[Run]:
        size_of, block_size = self._holding.size, self._head.block_size
        for entry, harms in harmed:
            name, everything = renamed.get(entry.path, entry.path), ((0, size_of(entry)),)
            ranges = merged(r for harm in harms for r in harm.ranges or everything)
            anew = ranges == everything and any(harm.kind != "damaged" for harm in harms)
            if (anew or not entry.is_file) and name == entry.path and not self._make_folders(entry):
                continue
            blocks = merged((a // block_size, blocks_in(b, block_size)) for a, b in ranges)
            job = _Job(entry, name, anew, [Run(entry, *run) for run in blocks])
            if not entry.is_file:
                self._ready.append(job)
                continue
            if anew and size_of(entry) > block_size and not self._dry_run:
                self._copy.storage.remove([draft_of(name, self._head.label)])
            self._jobs[entry.path] = job
            yield from job.runs

    def _make_folders(self, entry: Entry) -> bool:
        """False if something else is in the place of one; the closing audit then names the file."""
        parent = entry.path[: entry.path.rfind(b"/") + 1]
        if not self._dry_run and not self._made.startswith(parent):
            if self._copy.storage.publish(copies.folders_for(self._holding.receipt.pages, [entry])):
                return False
            self._made = parent
        return True

    def _write(self, portion: list[Run]) -> None:
        host, block_size, parts = self._holding.host, self._head.block_size, []
        for run, found in zip(portion, self._recoverer.recover(portion, [host]), strict=True):
            job, piece = self._jobs[run.entry.path], found[host]
            path = draft_of(job.name, self._head.label) if job.anew else job.name
            blank = Part(path, 0, b"", piece.size, copies.host_mode(job.entry), job.entry.mtime)
            job.lost += piece.lost()
            if not piece.length:
                parts.append(blank)  # an empty file, or one that only has to be cut to size
            for offset, data, tags in piece.good_bytes():
                job.written.append((offset, offset + len(data)))
                part = Part(path, offset, data, *blank[3:])
                whole = not job.anew or self._copy.storage.files_only
                parts += stripes.without_zeros(part, tags, block_size, whole)
        if not self._dry_run:
            self._copy.storage.write(parts)

    def _finish(self, job: _Job) -> None:
        if job.anew and job.lost:  # what is not whole must not appear under its real name
            job.anew, job.written = False, []
            if not self._dry_run:
                self._copy.storage.remove([draft_of(job.name, self._head.label)])
        self._ready.append(job)
        self._unsynced += sum(end - start for start, end in job.written)
        if len(self._ready) >= _PUBLISH_FILES or self._unsynced >= _PUBLISH_BYTES:
            self._publish()

    def _publish(self) -> None:
        ready, self._ready, self._unsynced = self._ready, [], 0
        new = [job for job in ready if job.anew or not job.entry.is_file]
        if not self._dry_run:
            storage, label = self._copy.storage, self._head.label
            items = [
                copies.item(replace(job.entry, path=job.name), label, replace=True) for job in new
            ]
            storage.sync()
            blocked = storage.publish(items)
            storage.remove([items[index].draft for index in blocked if items[index].draft])
            storage.sync()
            failed = {new[index].name for index in blocked}
            ready = [job for job in ready if job.name not in failed]
        for job in ready:
            path = job.entry.path.rstrip(b"/")
            self._report(
                Mended(self._copy.location.given, path, merged(job.written), merged(job.lost))
            )
