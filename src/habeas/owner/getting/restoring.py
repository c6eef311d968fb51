"""Opening the two ends of a restore: the copies to read, and the destination."""

import os
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import TypeVar

from habeas.entries import Entry
from habeas.errors import HostError, UsageError
from habeas.field import ZERO
from habeas.owner import copies, notes, pieces, sites
from habeas.owner.copies import ORIGINAL, Copy
from habeas.owner.getting.tree_writer import Fetched, GetResult, TreeWriter
from habeas.owner.observer import Observer, at_once
from habeas.owner.patterns import chosen
from habeas.owner.reading.block_reader import BlockReader, LastResort
from habeas.owner.reading.witness import Witness
from habeas.owner.stripes import Run
from habeas.receipts.book import Book
from habeas.receipts.receipt import Receipt
from habeas.storage.base import Meter, Storage
from habeas.text import show
from habeas.transport.connect import Reach
from habeas.transport.location import Location
from habeas.transport.parsing import parse

R = TypeVar("R", bound=BlockReader)


class _Sealed:
    """A supply in which every block has matched its tag."""

    def __init__(self, receipt: Receipt, reader: BlockReader) -> None:
        self.head, self._receipt, self._reader = receipt.head, receipt, reader

    def entries(self) -> Iterator[Entry]:
        return self._receipt.pages.entries()

    def fetch(self, portion: list[Run]) -> list[Fetched]:
        layout, fetched = self.head.layout, []
        for run, found in zip(
            portion, self._reader.recover(portion, range(layout.data)), strict=True
        ):
            good = []
            lost = []
            stride = layout.stride(run.entry.size)
            for piece in range(layout.data):
                fetch, base = found[piece], piece * stride
                if None in fetch.blocks:
                    lost += [(base + start, base + end) for start, end in fetch.lost()]
                elif fetch.tags.strip(ZERO) or run.entry.size <= self.head.block_size:
                    good += [
                        (base + offset, data, tags) for offset, data, tags in fetch.good_bytes()
                    ]
            fetched.append(Fetched(good, lost))
        return fetched

    def is_lost(self, entry: Entry) -> bool:
        return False  # any copy may have some good blocks, whatever its size

    def is_there(self, storage: Storage, entry: Entry, there: Entry) -> bool:
        return pieces.same_content(self._receipt, storage, entry, there)


def restore(
    receipt: Receipt,
    destination: sites.PathLike,
    hosts: list[tuple[Location, int]],
    only: Iterable[str],
    overwrite: bool,
    observer: Observer,
    reach: Reach,
    way: type[R],
    last_resort: LastResort | None = None,
) -> tuple[GetResult, R]:
    head = receipt.head
    target = destination_for(receipt, destination)
    patterns = chosen(receipt, only)
    meter = Meter()
    for location, piece in hosts:
        if head.layout.is_spread and piece != ORIGINAL:
            sites.check_distinct([target, location])
    with copies.opened(reach, hosts, head.file) as origins:
        copies.check_some_reached(origins)
        objections = heed_notes(receipt, origins, reach)
        with (
            Witness(receipt) as witness,
            closing(way(receipt, origins, meter, reach, witness.saw)) as reader,
            copies.opened(reach, [(target, ORIGINAL)], head.file, write=True) as (home,),
        ):
            reader.last_resort = last_resort
            tree = TreeWriter(_Sealed(receipt, reader), home, observer, overwrite)
            tree.run(patterns.match if patterns else None, meter, reach)
        warnings = [*_warnings(origins, reader, objections)]
        if last_resort:
            warnings += last_resort.warnings
        result = tree.result(warnings)
        errors = [copy.error for copy in origins if copy.error and not copy.location.has_prover]
        if result.files_lost and (whys := [*reader.withheld, *errors]):
            raise HostError(f"not everything could be fetched: {whys[0]}")
        return result, reader


def local_destination(destination: sites.PathLike, file: bytes) -> Location:
    """A single file goes into a folder under its own name."""
    target = parse(destination)
    if not target.is_local:
        raise UsageError(
            f"{show(target.given)} is not on this machine; "
            "for a local path with a colon in it, put ./ in front"
        )
    if file and (os.path.isdir(target.path) or target.given.endswith("/")):
        target = target._replace(path=os.path.join(target.path, file))
    return target


def destination_for(receipt: Receipt | Book, destination: sites.PathLike) -> Location:
    target = local_destination(destination, receipt.head.file)
    if os.path.realpath(target.path) == os.fsencode(receipt.vault.path):
        raise UsageError(
            f"{show(target.given)} is the {receipt.vault.format.noun}; choose another destination"
        )
    return target


def sources_for(receipt: Receipt, given: sites.Locations) -> list[tuple[Location, int]]:
    """As `sites.chosen`, but a stranger to a spread is taken for a copy of the whole files."""
    try:
        return sites.chosen(receipt, given)
    except UsageError:
        if not (locations := sites.typed(given)):
            raise
    known = sites.recorded(receipt.head.locations)
    numbers = [sites.index_of(location, known) for location in locations]
    return [(at, ORIGINAL if n is None else n) for at, n in zip(locations, numbers, strict=True)]


def heed_notes(receipt: Receipt, origins: list[Copy], reach: Reach) -> list[str]:
    """Each host of a spread is read as the piece that it says it is. The tags check that."""

    def heed(copy: Copy) -> str | None:
        if not (note := notes.read(copy, receipt.head)):
            return None
        objection = notes.objection(copy, note, receipt)
        copy.piece = note.piece
        return objection

    if not receipt.head.layout.is_spread:
        return []
    return list(filter(None, at_once(heed, origins, reach.cancel)))


def _warnings(origins: list[Copy], reader: BlockReader, objections: list[str]) -> Iterator[str]:
    yield from objections
    for copy in origins:
        if copy.error:
            yield f"{show(copy.location.given)} could not be used: {copy.error}"
        elif reader.let_down[copy.location.given] and not objections:
            yield f"{show(copy.location.given)} lacks good blocks; audit it, then repair it"
