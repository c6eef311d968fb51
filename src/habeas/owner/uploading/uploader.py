"""Sealing and uploading in one pass, so that a kill at any moment loses nothing.

A batch goes in four steps: its drafts are synced on every host; the receipt records it as staged;
every host renames it; the receipt clears the mark. Before the second step the old version is
whole, and after it the new one is, under one name or the other.
"""

import errno
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from itertools import count, islice
from operator import methodcaller
from typing import TypeVar

from habeas import field
from habeas.entries import Entry, draft_of
from habeas.owner import copies, pieces, stripes
from habeas.owner.checkpoints import Checkpoints
from habeas.owner.copies import Copy
from habeas.owner.observer import Observer, at_once
from habeas.owner.pieces import Cut
from habeas.owner.restoring.staging import rename
from habeas.owner.sealing.revision import Revision
from habeas.owner.stripes import Run
from habeas.receipts.receipt import tag_count
from habeas.storage.base import Meter, Part, Storage
from habeas.storage.workers import in_order
from habeas.transport.connect import Reach

_AT_ONCE = 4096
_BATCH_FILES = 16384
STRANGER = -100  # a failure's code: a host has something else under the file's name

R = TypeVar("R")


class Uploader:
    def __init__(
        self, revision: Revision, hosts: list[Copy], observer: Observer, reach: Reach
    ) -> None:
        self.bytes_read = 0
        self._revision = revision
        self._receipt, self._head = revision.receipt, revision.receipt.head
        assert self._head.upload
        self._unfinished = self._head.upload.unfinished
        self._hosts = hosts
        self._all_new = all(copy.created for copy in hosts)  # so nothing can be in the way
        self._observer = observer
        self._reach = reach
        self._total = revision.bytes_to_read() if observer.watching else 0
        self._meter = Meter()
        self._turn = count()
        self._ready: list[Entry] = []
        self._failed: dict[bytes, int] = {}
        # Hosts that have an unknown file of the right size. It is compared, never written to.
        self._present: dict[bytes, set[int]] = {}
        self._checkpoints = Checkpoints(first=2.0, longest=16.0)

    def run(self) -> None:
        self._revision.with_retries(self._upload)
        for entry in self._unfinished.values():
            self._receipt.discard(entry)
        self._unfinished.clear()

    def _upload(self, changed: Iterable[Entry]) -> dict[bytes, int]:
        head, source = self._head, self._revision.source
        portions = stripes.portions(head, self._runs(iter(changed)))
        # The source is read here, in order; threads tag, compute parity and wait for hosts.
        cuts = (pieces.read(head, source.storage, portion, self._meter) for portion in portions)
        sending = in_order(
            self._send, cuts, stripes.workers(head), self._meter, 1, self._reach.cancel
        )
        with closing(sending):
            for portion, tags in sending:
                for cut, new in zip(portion, tags, strict=True):
                    self._take(cut, new)
                if len(self._ready) >= _BATCH_FILES or self._checkpoints.due:
                    self._commit()
                self._observer.advanced(source.given, self.bytes_read, self._total)
        self._commit()
        failed, self._failed = self._failed, {}
        if failed:
            self._on_all(lambda storage: storage.remove([self._draft(path) for path in failed]))
        for path in [path for path, code in failed.items() if code == STRANGER]:
            self._stranger(path)
            del failed[path]
        return failed

    def _runs(self, changed: Iterator[Entry]) -> Iterator[Run]:
        while batch := list(islice(changed, _AT_ONCE)):
            batch = [entry for entry in batch if not self._only_touched(entry)]
            paths = [entry.path for entry in batch]
            if not self._all_new:
                found = self._on_all(methodcaller("describe", paths))
                batch = [
                    e for e, *there in zip(batch, *found, strict=True) if self._admit(e, there)
                ]
            files = [entry for entry in batch if entry.is_file]
            runs = [Run(e, self._resume(e), stripes.stripes_in(self._head, e)) for e in files]
            self._prepare(batch, runs)
            self._ready += [entry for entry in batch if not entry.is_file]
            yield from runs

    def _only_touched(self, entry: Entry) -> bool:
        """New attributes are no reason to send the same bytes again."""
        if not self._revision.is_sealed(entry.path):
            return False
        old, storage = self._receipt.pages.find(entry.path), self._revision.source.storage
        if not (old and old.is_file and pieces.same_content(self._receipt, storage, old, entry)):
            return False
        entry.chunks, entry.tags = old.chunks, old.tags
        self._revision.record(entry)
        self._total -= entry.size
        return True

    def _admit(self, entry: Entry, found: list[Entry | int]) -> bool:
        """Nothing is replaced but the sealed version of the same kind of thing."""
        old, present = self._receipt.pages.find(entry.path), set()
        for host, there in enumerate(found):
            if isinstance(there, int):
                allowed = there != errno.ENOTDIR
            elif entry.is_folder or (old and entry.is_file and there.is_file):
                allowed = True
            elif entry.target:
                allowed = there.target == entry.target or bool(old and old.target and there.target)
            else:
                size = self._head.layout.piece_size(entry.size, host)
                allowed = there.is_file and there.size == size
                present.add(host)
            if not allowed:
                self._stranger(entry.path)
                return False
        if present:
            self._present[entry.path] = present
        return True

    def _resume(self, entry: Entry) -> int:
        """The stripe to go on from."""
        if (earlier := self._unfinished.pop(entry.path, None)) is None:
            return 0
        found = self._on_all(lambda storage: storage.describe([self._draft(entry.path)])[0])
        if earlier.stamp != entry.stamp or not all(isinstance(draft, Entry) for draft in found):
            self._receipt.discard(earlier)
            return 0
        entry.chunks, entry.tags = earlier.chunks, earlier.tags
        self._unfinished[entry.path] = entry
        self._total -= tag_count(entry) * self._head.block_size
        return tag_count(entry) // self._head.layout.data

    def _prepare(self, batch: list[Entry], runs: list[Run]) -> None:
        """Make the folders. Clear old drafts, which would show through where zeros are skipped."""
        items = copies.folders_for(self._receipt.pages, batch)
        large = [run for run in runs if run.entry.size > self._head.block_size and not run.first]
        stale = [self._draft(run.entry.path) for run in large]
        if items:
            self._on_all(lambda storage: storage.publish(items))
        if stale:
            self._on_all(lambda storage: storage.remove(stale))

    def _send(self, portion: list[Cut]) -> list[bytes | int]:
        """For each cut, its tags or the code of its failure."""
        head, layout = self._head, self._head.layout
        columns = [pieces.tag(head, cut) for cut in portion]
        results: list[bytes | int] = [
            cut.error or self._failed.get(cut.run.entry.path) or pieces.by_stripe(tags)
            for cut, tags in zip(portion, columns, strict=True)
        ]
        drafts = [self._draft(cut.run.entry.path) for cut in portion]
        turn = next(self._turn)  # each portion starts at another host, so that all are kept busy
        for host in ((turn + i) % layout.hosts for i in range(layout.hosts)):
            with self._hosts[host].writing() as storage:
                parts = []
                for index, cut in enumerate(portion):
                    if isinstance(results[index], int):
                        continue
                    part, tags = self._part(cut, columns[index], host, drafts[index])
                    if host not in self._present.get(cut.run.entry.path, ()):
                        whole = storage.files_only
                        parts += stripes.without_zeros(part, tags, head.block_size, whole)
                    elif not self._holds(storage, cut, part, tags):
                        results[index] = STRANGER
                if parts:
                    storage.write(parts)
        return results

    def _part(self, cut: Cut, columns: list[bytes], host: int, draft: bytes) -> tuple[Part, bytes]:
        layout, entry = self._head.layout, cut.run.entry
        size = layout.piece_size(entry.size, host)
        offset, length = cut.run.bounds(size, self._head.block_size)
        data: bytes | memoryview
        if host < layout.data:
            data, tags = cut.pieces[host], columns[host]
        else:
            data, tags = (field.combine(layout.row(host), rows) for rows in (cut.pieces, columns))
        whole = size <= self._head.block_size or self._hosts[host].storage.files_only
        if len(data) < length and (data or whole):
            data = bytes(data).ljust(length, b"\0")
        return Part(draft, offset, data, size, copies.host_mode(entry), entry.mtime), tags

    def _holds(self, storage: Storage, cut: Cut, part: Part, tags: bytes) -> bool:
        head = self._head
        extent = (cut.run.entry.path, part.size, *cut.run.bounds(part.size, head.block_size), 0)
        reading = storage.tags([extent], head.block_size, self._meter, head.secret)
        return not reading.failures and bytes(reading.value).ljust(len(tags), b"\0") == tags

    def _take(self, cut: Cut, result: bytes | int) -> None:
        entry = cut.run.entry
        if isinstance(result, int):
            self._failed.setdefault(entry.path, result)
        elif entry.path not in self._failed:
            self._receipt.extend(entry, result)
            stripe = self._head.block_size * self._head.layout.data
            self.bytes_read += cut.run.bounds(entry.size, stripe)[1]
        self._unfinished.pop(entry.path, None)
        last = cut.run.end == stripes.stripes_in(self._head, entry)
        if last:
            self._present.pop(entry.path, None)
        if entry.path in self._failed:
            self._receipt.discard(entry)
        elif last:
            self._ready.append(entry)
        else:
            self._unfinished[entry.path] = entry

    def _commit(self) -> None:
        ready, self._ready = self._ready, []
        items = []

        def record() -> None:
            for entry in ready:
                if not entry.is_folder:
                    replace = self._receipt.staged[entry.path] = self._revision.is_sealed(
                        entry.path
                    )
                    items.append(copies.item(entry, self._head.label, replace=replace))
                self._revision.record(entry)
            self._revision.apply()

        def sync() -> None:
            self._on_all(lambda storage: storage.sync())

        # Nothing that is recorded counts before the commit, so the hosts may sync meanwhile.
        at_once(lambda step: step(), [sync, record], self._reach.cancel)
        self._revision.commit(complete=False)
        rename(self._receipt, self._hosts, self._reach, items)
        self._checkpoints.passed()

    def _on_all(self, work: Callable[[Storage], R]) -> list[R]:
        def on(copy: Copy) -> R:
            with copy.writing() as storage:
                return work(storage)

        return at_once(on, self._hosts, self._reach.cancel)

    def _draft(self, path: bytes) -> bytes:
        return draft_of(path, self._head.label)

    def _stranger(self, path: bytes) -> None:
        detail = "a host has something else under this name, which was left as it is; move it away"
        self._revision.skip("unproven", path, detail)
