"""The record of every block for a public receipt, from bytes that have matched their tags."""

from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import islice

from msgspec.structs import replace

from habeas.batches import batched
from habeas.entries import Entry
from habeas.errors import HabeasError
from habeas.owner import stripes
from habeas.owner.publishing.records import RecordMaker
from habeas.owner.reading.block_reader import BlockReader
from habeas.owner.reading.losses import Losses
from habeas.owner.results import Finding, Range, merged
from habeas.owner.session import Session
from habeas.owner.stripes import Run
from habeas.receipts.pages import PAGE_ENTRIES, Pages
from habeas.receipts.public_file import PublicFile, first_record
from habeas.receipts.public_receipt import PublicPages
from habeas.receipts.publication import Publication
from habeas.receipts.receipt import Receipt
from habeas.schemes import group, public
from habeas.storage.base import Meter
from habeas.storage.workers import cores

_MOST_JOBS = 16
_NO_RECORD = -1


def generators_for(scalars: bytes) -> bytes:
    if not public.is_working():
        raise HabeasError("the arithmetic fails its self-test, so reinstall Habeas")
    return b"".join(map(group.times_base, public.numbers(scalars, public.SCALAR)))


class Publisher:
    def __init__(
        self, receipt: Receipt, known: Publication, scalars: bytes, earlier: PublicFile | None
    ) -> None:
        """`earlier` is the file that `known` describes, if it is still to be had."""
        self.bytes_read = self.files_lacking = 0
        self._receipt, self._known, self._earlier = receipt, known, earlier
        self._maker = RecordMaker(scalars, receipt.head.block_size, receipt.pages.files)
        self._published = Pages(receipt.vault, known.pages)

    def records(
        self, session: Session, reader: BlockReader, meter: Meter, where: str
    ) -> Generator[bytes]:
        """In the order of the entries. What cannot be had is a finding at `where`."""
        head, observer = self._receipt.head, session.observer
        lost, losses = list[Range](), Losses(observer)
        done = 0
        portions = stripes.portions(head, (stripes.whole(head, entry) for entry in self._files()))
        jobs = session.reach.jobs or min(max(cores(), 2), _MOST_JOBS)
        work = session.in_order(lambda p: self._records(p, reader), portions, jobs, meter)
        with closing(self._maker), work as results:
            for portion, found in results:
                for run, (_, ranges) in zip(portion, found, strict=True):
                    length = run.bounds(run.entry.size, head.block_size)[1]
                    done, lost = done + length, lost + ranges
                    self.bytes_read += length if _is_new(run.entry) else 0
                    if lost and run.end == stripes.stripes_in(head, run.entry):
                        detail = "no copy has this as sealed"
                        loss = Finding("damaged", where, run.entry.path, merged(lost), detail)
                        losses.report(loss, reader.hindrance)
                        self.files_lacking, lost = self.files_lacking + 1, []
                yield b"".join(records for records, _ in found)
                observer.advanced(where, done, self._receipt.pages.size)

    def remember(self) -> None:
        """What has now been published."""
        receipt, table = self._receipt, self._published
        table.clear()
        entries = (entry for entry in receipt.pages.entries() if not entry.is_folder)
        for batch in batched(entries, 4 * PAGE_ENTRIES):
            table.apply({e.path: Entry(e.path, 0, tags=receipt.pages.digest(e)) for e in batch})
        self._known.state = receipt.pages.state

    def _files(self) -> Iterator[Entry]:
        """Each with the `first_record` that it has in the earlier file."""
        receipt = self._receipt
        earlier = PublicPages(receipt.vault, self._earlier) if self._earlier else None
        for entry in (entry for entry in receipt.pages.entries() if entry.size):
            old = self._published.find(entry.path) if earlier else None
            is_same = old is not None and old.tags == receipt.pages.digest(entry)
            there = earlier.find(entry.path) if earlier and is_same else None
            yield replace(entry, stamp=first_record(there) if there else _NO_RECORD)

    def _records(self, portion: list[Run], reader: BlockReader) -> list[tuple[bytes, list[Range]]]:
        new = [run for run in portion if _is_new(run.entry)]
        pieces = [found[0] for found in reader.recover(new, [0])]
        records = iter(self._maker.records([block for piece in pieces for block in piece.blocks]))
        made = (
            (b"".join(islice(records, len(p.blocks))), p.lost() if None in p.blocks else [])
            for p in pieces
        )
        return [next(made) if _is_new(run.entry) else self._copied(run) for run in portion]

    def _copied(self, run: Run) -> tuple[bytes, list[Range]]:
        assert self._earlier
        return self._earlier.records(first_record(run.entry) + run.first, run.end - run.first), []


def _is_new(entry: Entry) -> bool:
    return first_record(entry) == _NO_RECORD
