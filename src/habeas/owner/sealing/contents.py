"""Reading files to learn what is in them, before anything is decided. Nothing is recorded."""

import hashlib
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from habeas.entries import Entry
from habeas.field import ELEMENT
from habeas.owner import pieces, stripes
from habeas.owner.sealing.steps import Step, Steps, Which
from habeas.owner.session import Session
from habeas.owner.source import Source
from habeas.owner.stripes import Run
from habeas.storage.base import Meter

_MOST_TAGS = 16 * 1024**2  # bytes; a file with more is read again if it is to be sealed


class Content(NamedTuple):
    entry: Entry
    error: int
    digest: bytes  # as from `Pages.digest`, if the bytes are the same
    tags: bytes | None


class Contents:
    def __init__(self, session: Session, source: Source) -> None:
        self.bytes_read = 0
        self._head, self._source = session.receipt.head, source
        self._session = session

    def read(self, steps: Steps, which: Which) -> Iterator[tuple[Step, Content]]:
        """The files of these steps."""
        waiting: deque[Step] = deque()

        def files() -> Iterator[Entry]:
            for step in steps.where(which):
                waiting.append(step)
                yield step.entry

        for content in self._read(files(), steps.size(which)):
            yield waiting.popleft(), content

    def _read(self, files: Iterable[Entry], size: int) -> Iterator[Content]:
        """In order. `size` is that of all of them, for the progress."""
        head = self._head
        source = self._source
        meter = Meter()
        portions = stripes.portions(head, (stripes.whole(head, entry) for entry in files))
        jobs, total = self._session.reach.jobs or source.storage.jobs, self.bytes_read + size
        with self._session.in_order(
            lambda p: self._tag(p, meter), portions, jobs, meter
        ) as results:
            for portion, found in results:
                for run, tags in zip(portion, found, strict=True):
                    if run.first == 0:
                        digest = hashlib.sha256(b"%d \0" % run.entry.size)
                        error = 0
                        length = 0
                        kept = list[bytes]()
                    if isinstance(tags, int):
                        error = error or tags
                    else:
                        digest.update(tags)
                        length += len(tags)
                        if length <= _MOST_TAGS:
                            kept.append(tags)
                    stripe = head.block_size * head.layout.data
                    self.bytes_read += run.bounds(run.entry.size, stripe)[1]
                    if run.end == stripes.stripes_in(head, run.entry):
                        whole = b"".join(kept) if length <= _MOST_TAGS else None
                        yield Content(run.entry, error, digest.digest()[:16], whole)
                self._session.observer.advanced(source.given, self.bytes_read, total)

    def _tag(self, portion: list[Run], meter: Meter) -> list[bytes | int]:
        """For each run, its tags or the code of its failure."""
        head, storage = self._head, self._source.storage
        if head.layout.data > 1:
            cuts = pieces.read(head, storage, portion, meter)
            return [cut.error or pieces.by_stripe(pieces.tag(head, cut)) for cut in cuts]
        extents = []
        for run in portion:
            offset, length = run.bounds(run.entry.size, head.block_size)
            extents.append((run.entry.path, run.entry.size, offset, length, run.entry.stamp))
        reading = storage.tags(extents, head.block_size, meter, head.secret)
        errors = {index: code for index, code, _ in reading.failures}
        found: list[bytes | int] = []
        end = 0
        for index, run in enumerate(portion):
            start, end = end, end + (run.end - run.first) * ELEMENT
            found.append(errors.get(index) or bytes(reading.value[start:end]))
        return found
