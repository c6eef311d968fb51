"""Sealing and uploading in one pass, so that a kill at any moment loses nothing.

A batch goes in four steps: its drafts are synced on every host; the receipt records it as staged;
every host renames it; the receipt clears the mark. Before the second step the old version is
whole, and after it the new one is, under one name or the other.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from typing import TypeVar

from msgspec.structs import replace

from habeas.batches import batched
from habeas.entries import Entry, folders_above
from habeas.owner import pieces, sites, stripes
from habeas.owner.copies import Copy
from habeas.owner.observer import Checkpoints
from habeas.owner.pieces import Cut
from habeas.owner.repairing.staging import Unplaced, finish_staged, rename
from habeas.owner.sealing.revision import Revision
from habeas.owner.stripes import Run
from habeas.owner.uploading.admission import Admission, Admitted
from habeas.owner.uploading.cloning import Move, Unchanged, clone_bases, clone_moved
from habeas.owner.uploading.midway import Midway
from habeas.owner.uploading.sender import Failure, Sender
from habeas.owner.uploading.targets import wanted_drafts
from habeas.owner.writing import versions
from habeas.owner.writing.gate import Gate
from habeas.owner.writing.misfits import UNREAD
from habeas.owner.writing.writer import Ready, Way, folders_for
from habeas.receipts.receipt import tag_count
from habeas.storage.base import Meter
from habeas.storage.workers import SLICE_FILES

_AT_ONCE = 4096
_BATCH_FILES = 16384

R = TypeVar("R")


class Uploader:
    def __init__(
        self,
        revision: Revision,
        hosts: list[Copy],
        *,
        last_try: bool = True,
        on_batch: Callable[[], None] | None = None,
    ) -> None:
        """Without `last_try`, what one host refuses is left over, for another to take."""
        self._on_batch = on_batch
        self.left_over: list[bytes] | None = None if last_try else []
        self.bytes_read = 0
        self.unwritten: Unplaced = {}  # what a host could not hold
        self._revision = revision
        self._hosts = hosts
        self._session = revision.plan.session
        self._receipt, self._head = revision.receipt, revision.receipt.head
        assert self._head.upload
        self._upload, self._unfinished = self._head.upload, self._head.upload.unfinished
        self._all_new = all(copy.created for copy in hosts)  # so nothing can be in the way
        self._admission = Admission(revision.plan, hosts)
        self._admitted: dict[bytes, Admitted] = {}  # where there was something in the way
        self._total = revision.bytes_to_read() if revision.observer.watching else 0
        self._spared = 0  # of `bytes_read`, what only the plan read, which is no progress now
        self._meter = Meter()
        self._failed: dict[bytes, Failure] = {}
        self._sender = Sender(self._session, hosts, self._admitted, self._failed, self._meter)
        self._unchanged = Unchanged(self._receipt, revision.plan.steps)
        self._ready: list[Entry] = []
        self._no_room: list[Entry] = []
        self._checkpoints = Checkpoints(first=2.0, longest=16.0)
        self._midway = Midway(self._receipt, self._upload, self._sync)

    def resume(self, involved: list[Copy]) -> None:
        """After a put to these was cut short. Drafts that no one wants may fill the disk."""
        self.leave_out(finish_staged(self._session, involved, self._is_at_source))
        self._upload.hosts = sites.record(copy.location for copy in self._hosts)
        for entry in list(self._unfinished.values()):
            if len(involved) < len(self._hosts) or not self._is_at_source(entry):
                self._receipt.discard(self._unfinished.pop(entry.path))
        self._receipt.commit()
        self._sweep()

    def run(self, paths: list[bytes] | None = None) -> None:
        self._revision.with_retries(self._send_all, paths)
        for path in self._unfinished.keys() - self.unwritten.keys():
            self._receipt.discard(self._unfinished.pop(path))
        self._on_all(lambda _, gate: gate.relock())
        if not (self._upload.staged or self._unfinished):
            self._head.upload = None

    def leave_out(self, unplaced: Unplaced) -> None:
        if self.left_over is not None:
            self.left_over += unplaced
            return
        for path, (copy, misfit) in sorted(unplaced.items()):
            self._revision.skip("unproven", path, misfit.why, copy.location.given)
            if misfit.is_limit:
                self.unwritten[path] = (copy, misfit)

    def _is_at_source(self, entry: Entry) -> bool:
        (found,) = self._revision.source.storage.describe([entry.path])
        return isinstance(found, Entry) and (found.stamp, found.size) == (entry.stamp, entry.size)

    def _send_all(self, changed: Iterable[Entry]) -> dict[bytes, int]:
        self._send(changed, stripes.workers(self._head), SLICE_FILES)
        if self._no_room:
            self._make_room()
        failed = dict(self._failed)
        self._failed.clear()
        # What a full disk took of a large file stays, for when there is room again.
        self._remove_drafts(failed.keys() - self._unfinished.keys())
        self.leave_out({path: why for path, why in failed.items() if not isinstance(why, int)})
        return {path: code for path, code in failed.items() if isinstance(code, int)}

    def _make_room(self) -> None:
        """Old drafts go, and those of large files that kept smaller ones out. Then one more try."""
        again = sorted(self._no_room, key=lambda entry: entry.size)
        self._no_room = []
        if len(again) > 1:
            for entry in again:
                self._receipt.discard(self._unfinished.pop(entry.path, entry))
            self._receipt.commit()
        if not self._sweep() and len(again) == 1:
            return

        def smallest_first() -> Iterator[Entry]:
            for entry in again:
                if not self._no_room:  # or it is no use trying a larger one
                    del self._failed[entry.path]
                    yield replace(entry, chunks=(), tags=b"")

        self._send(smallest_first(), 1, 1)
        self._no_room = []

    def _sweep(self) -> bool:
        return any(
            self._on_all(lambda copy, gate: gate.sweep(self._head.label, wanted_drafts(copy)))
        )

    def _send(self, changed: Iterable[Entry], jobs: int, files: int) -> None:
        """`files` is the most in one portion."""
        revision = self._revision
        runs = self._runs(iter(changed), _AT_ONCE if files > 1 else 1)
        # The source is read here, in order; threads tag, compute parity and wait for hosts.
        cuts = map(self._read, stripes.portions(self._head, runs, files))
        with self._session.in_order(self._sender.send, cuts, jobs, self._meter, 1) as sent:
            for portion, tags in sent:
                for cut, new in zip(portion, tags, strict=True):
                    self._take(cut, new)
                self._checkpoint()
                done, total = self.bytes_read - self._spared, self._total - self._spared
                revision.observer.advanced(revision.source.given, done, total)
        self._commit()

    def _checkpoint(self) -> None:
        self._midway.save_if_synced()
        if len(self._ready) >= _BATCH_FILES or (self._ready and self._checkpoints.due):
            self._commit()
            if self._on_batch:
                self._on_batch()
        elif self._checkpoints.due and not self._midway.is_under_way:
            self._midway.begin()
            self._checkpoints.passed()

    def _sync(self) -> None:
        self._on_all(lambda _, gate: gate.sync())

    def _read(self, portion: list[Run]) -> list[Cut]:
        if len(portion) == 1:
            run = portion[0]
            if run.entry.path in self._failed:
                return [Cut(run, [])]  # the rest of a large file that is left out anyway
            admitted = self._admitted.get(run.entry.path)
            # The first run is always sent, as it gives the draft its time.
            cloned = run.first and admitted and len(admitted.bases) == len(self._hosts)
            if admitted and cloned and (tags := self._unchanged.tags(run, admitted.bases.values())):
                return [Cut(run, [], tags=tags)]
        return pieces.read(self._head, self._revision.source.storage, portion, self._meter)

    def _runs(self, changed: Iterator[Entry], most: int) -> Iterator[Run]:
        for batch in batched(changed, most):
            batch = self._with_folders(batch if self._all_new else self._admit(batch))
            files = self._without_moved([entry for entry in batch if entry.is_file])
            runs = [Run(e, self._resume(e), stripes.stripes_in(self._head, e)) for e in files]
            # An old draft would show where zeros are skipped, and one of a move is a hard link.
            least = self._head.block_size if self._all_new else -1
            self._remove_drafts(
                [r.entry.path for r in runs if r.entry.size > least and not r.first]
            )
            self._expect([run.entry for run in runs if not run.first])
            self._clone_bases(runs)
            self._ready += [entry for entry in batch if not entry.is_file]
            if len(self._ready) >= _BATCH_FILES:  # which moves and links fill without any reading
                self._commit()
            yield from runs

    def _without_moved(self, files: list[Entry]) -> list[Entry]:
        """A file that all hosts can take from its old name is ready at once."""
        plan, steps = self._revision.plan, self._revision.moves
        if not steps:
            return files
        moves = [
            Move(entry, step.origin, step.tags, plan.options.prune or plan.is_replaced(step.origin))
            for entry in files
            if (step := steps.get(entry.path))
            and step.origin
            and step.tags is not None
            and not (entry.path in self._admitted and self._admitted[entry.path].present)
        ]
        steps.clear()
        self._expect([move.entry for move in moves])
        ready = set.intersection(*self._on_all(lambda _, gate: clone_moved(gate, moves)))
        # A hard link must not be written to, so the others start afresh.
        self._remove_drafts({move.entry.path for move in moves} - ready)
        for entry, _, tags, _ in moves:
            if entry.path in ready:
                self._receipt.extend(entry, tags)
                self._ready.append(entry)
                self.bytes_read += entry.size
                self._spared += entry.size
        return [entry for entry in files if entry.path not in ready]

    def _expect(self, files: list[Entry]) -> None:
        """Tells buckets which names are free, and which files are edits."""
        for copy in self._hosts:
            pairs = ((entry, self._admitted.get(entry.path)) for entry in files)
            self._session.gate(copy).expect(
                Ready(entry, bool(one)) for entry, one in pairs if not one or one.replaces
            )

    def _clone_bases(self, runs: list[Run]) -> None:
        changed = {}
        if self._admitted:
            for run in runs:
                admitted = self._admitted.get(run.entry.path)
                if admitted and run.first:  # its draft may have begun as a clone, or not
                    admitted.bases, admitted.dense = {}, admitted.replaces
                elif admitted and admitted.bases:
                    changed[run.entry.path] = admitted
        if changed:
            self._on_all(lambda c, gate: clone_bases(gate, c, self._hosts.index(c), changed))

    def _admit(self, batch: list[Entry]) -> list[Entry]:
        found = self._on_all(lambda copy, _: copy.look([entry.path for entry in batch]))
        admitted = []
        for entry, outcome in zip(batch, self._admission.admit(batch, found), strict=True):
            if isinstance(outcome, tuple):
                self.leave_out({entry.path: outcome})
                continue
            if outcome.replaces or outcome.present:
                self._admitted[entry.path] = outcome
            admitted.append(entry)
        return admitted

    def _with_folders(self, batch: list[Entry]) -> list[Entry]:
        """Makes them, and returns the entries that then have a place."""
        folders = folders_for(self._receipt.pages, batch)

        def make(copy: Copy, gate: Gate) -> Unplaced:
            gate.unlock(folder.path for folder in folders)
            return {path: (copy, why) for path, why in gate.make_folders(folders).items()}

        failed = {path: why for at in self._on_all(make) for path, why in at.items()}
        if not failed:
            return batch
        placed = []
        for entry in batch:
            if why := next(filter(None, map(failed.get, folders_above(entry.path))), None):
                self.leave_out({entry.path: why})
            else:
                placed.append(entry)
        return placed

    def _resume(self, entry: Entry) -> int:
        """The stripe to go on from."""
        if (earlier := self._unfinished.pop(entry.path, None)) is None:
            return 0
        found = self._on_all(lambda c, _: c.storage.describe([c.draft(entry.path)])[0])
        if earlier.stamp != entry.stamp or not all(isinstance(draft, Entry) for draft in found):
            self._receipt.discard(earlier)
            return 0
        entry.chunks, entry.tags = earlier.chunks, earlier.tags
        self._unfinished[entry.path] = entry
        self._total -= tag_count(entry) * self._head.block_size
        return tag_count(entry) // self._head.layout.data

    def _take(self, cut: Cut, result: bytes | Failure) -> None:
        entry, path = cut.run.entry, cut.run.entry.path
        last = cut.run.end == stripes.stripes_in(self._head, entry)
        if isinstance(result, bytes) and path not in self._failed:
            self._receipt.extend(entry, result)
            stripe = self._head.block_size * self._head.layout.data
            length = cut.run.bounds(entry.size, stripe)[1]
            self.bytes_read += length
            if cut.tags:
                self._spared += length
            if last:
                self._unfinished.pop(path, None)
                self._ready.append(entry)
            else:
                self._unfinished[path] = entry
        elif not isinstance(result, bytes) and path not in self._failed:
            self._failed[path] = result
            if isinstance(result, tuple) and result[1].cause == "full":
                self._no_room.append(entry)
            else:
                self._unfinished.pop(path, None)
                self._receipt.discard(entry)

    def _commit(self) -> None:
        self._midway.wait()
        ready = self._keep(self._ready)
        self._ready = []
        named = [entry for entry in ready if not entry.is_folder]

        ways: dict[Copy, dict[bytes, Way]] = {copy: {} for copy in self._hosts}

        def record() -> None:
            for entry in named:
                admitted = self._admitted.pop(entry.path, None)
                self._upload.staged[entry.path] = bool(admitted and admitted.replaces)
                if admitted:
                    for nth, way in admitted.ways.items():
                        ways[self._hosts[nth]][entry.path] = way
                    for nth in admitted.present - admitted.ours:
                        self._upload.found.add((entry.path, self._hosts[nth].location.address))
                if self._revision.plan.fresh or not self._receipt.pages.find(entry.path):
                    self._upload.added.add(entry.path)
            for entry in ready:
                self._revision.record(entry)
            self._revision.apply()

        # Nothing that is recorded counts before the commit, so the hosts may sync meanwhile.
        self._session.at_once(lambda step: step(), [self._sync, record])
        self._revision.commit()
        unplaced = rename(self._session, self._hosts, named, lambda _: True, ways)
        if self.left_over is not None:  # the closing repair speaks of what another copy has taken
            unplaced = {p: why for p, why in unplaced.items() if not self._receipt.pages.find(p)}
        self.leave_out(unplaced)
        self._checkpoints.passed()

    def _keep(self, ready: list[Entry]) -> list[Entry]:
        """Returns those that may go on: what they destroy is in the undo file."""
        if not self._admitted:
            return ready
        unread: Unplaced = {}
        for nth, copy in enumerate(self._hosts):
            expected = copy.expected
            doomed = []
            for entry in ready:
                if (one := self._admitted.get(entry.path)) and (there := one.to_keep.get(nth)):
                    left = versions.as_left(expected, entry)
                    doomed.append(versions.Doomed(entry.path, there, [(0, there.size)], left, True))
            with copy.writing():
                if doomed:
                    for path in versions.keep(self._session.undo, copy, doomed):
                        unread[path] = (copy, UNREAD)
            if doomed:
                self._session.undo.commit()
        self.leave_out(unread)
        for entry in ready:
            if entry.path in unread:
                self._receipt.discard(entry)
        return [entry for entry in ready if entry.path not in unread]

    def _remove_drafts(self, paths: Collection[bytes]) -> None:
        if paths:
            self._on_all(lambda _, gate: gate.discard(paths))

    def _on_all(self, work: Callable[[Copy, Gate], R]) -> list[R]:
        session = self._session
        return session.on_all(lambda copy: work(copy, session.gate(copy)), self._hosts)
