"""Opening the two ends of a restore: the copies to read, and the destination."""

import os
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import TypeVar

from habeas.entries import Entry
from habeas.errors import HostError, UsageError
from habeas.field import ZERO
from habeas.owner import copies, notes, pieces, places
from habeas.owner.copies import ORIGINAL, Copy
from habeas.owner.observer import Observer, at_once
from habeas.owner.patterns import chosen
from habeas.owner.restoring.recoverer import LastResort, Recoverer
from habeas.owner.restoring.restorer import Fetched, GetResult, Restorer
from habeas.owner.restoring.witness import Witness
from habeas.owner.stripes import Run
from habeas.receipts.book import Book
from habeas.receipts.receipt import Receipt
from habeas.storage.base import Meter, Storage
from habeas.text import show
from habeas.transport.connect import Reach
from habeas.transport.location import Location
from habeas.transport.parsing import parse

R = TypeVar("R", bound=Recoverer)


class _Sealed:
    """A supply in which every block has matched its tag."""

    def __init__(self, receipt: Receipt, recoverer: Recoverer) -> None:
        self.head, self._receipt, self._recoverer = receipt.head, receipt, recoverer

    def entries(self) -> Iterator[Entry]:
        return self._receipt.pages.entries()

    def fetch(self, portion: list[Run]) -> list[Fetched]:
        layout, fetched = self.head.layout, []
        for run, found in zip(
            portion, self._recoverer.recover(portion, range(layout.data)), strict=True
        ):
            good = []
            lost = []
            stride = layout.stride(run.entry.size)
            for host in range(layout.data):
                piece, base = found[host], host * stride
                if None in piece.blocks:
                    lost += [(base + start, base + end) for start, end in piece.lost()]
                elif piece.tags.strip(ZERO) or run.entry.size <= self.head.block_size:
                    good += [
                        (base + offset, data, tags) for offset, data, tags in piece.good_bytes()
                    ]
            fetched.append(Fetched(good, lost))
        return fetched

    def is_lost(self, entry: Entry) -> bool:
        return False  # any copy may have some good blocks, whatever its size

    def is_there(self, storage: Storage, entry: Entry, there: Entry) -> bool:
        return pieces.same_content(self._receipt, storage, entry, there)


def restore(
    receipt: Receipt,
    destination: places.PathLike,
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
    for location, host in hosts:
        if head.layout.is_spread and host != ORIGINAL:
            places.check_distinct([target, location])
    with copies.opened(reach, hosts, head.file) as origins:
        copies.check_some_reached(origins)
        objections = heed_notes(receipt, origins, reach)
        with (
            Witness(receipt) as witness,
            closing(way(receipt, origins, meter, reach, witness.saw)) as recoverer,
            copies.opened(reach, [(target, ORIGINAL)], head.file, write=True) as (home,),
        ):
            recoverer.last_resort = last_resort
            restorer = Restorer(_Sealed(receipt, recoverer), home, observer, overwrite)
            restorer.run(patterns.match if patterns else None, meter, reach)
        warnings = [*_warnings(origins, recoverer, objections)]
        if last_resort:
            warnings += last_resort.warnings
        result = restorer.result(warnings)
        errors = [copy.error for copy in origins if copy.error and not copy.location.has_prover]
        if result.files_lost and (whys := [*recoverer.withheld, *errors]):
            raise HostError(f"not everything could be fetched: {whys[0]}")
        return result, recoverer


def local_destination(destination: places.PathLike, file: bytes) -> Location:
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


def destination_for(receipt: Receipt | Book, destination: places.PathLike) -> Location:
    target = local_destination(destination, receipt.head.file)
    if os.path.realpath(target.path) == os.fsencode(receipt.vault.path):
        raise UsageError(
            f"{show(target.given)} is the {receipt.vault.format.noun}; choose another destination"
        )
    return target


def sources_for(receipt: Receipt, given: places.Locations) -> list[tuple[Location, int]]:
    """As `places.hosts`, but a stranger to a spread is taken for a copy of the whole files."""
    try:
        return places.hosts(receipt, given)
    except UsageError:
        if not (locations := places.typed(given)):
            raise
    known = places.recorded(receipt.head.locations)
    numbers = [places.index_of(location, known) for location in locations]
    return [(at, ORIGINAL if n is None else n) for at, n in zip(locations, numbers, strict=True)]


def heed_notes(receipt: Receipt, origins: list[Copy], reach: Reach) -> list[str]:
    """Each host of a spread is read as the piece that it says it is. The tags check that."""

    def heed(copy: Copy) -> str | None:
        if not (note := notes.read(copy, receipt.head)):
            return None
        objection = notes.objection(copy, note, receipt)
        copy.host = note.piece
        return objection

    if not receipt.head.layout.is_spread:
        return []
    return list(filter(None, at_once(heed, origins, reach.cancel)))


def _warnings(origins: list[Copy], recoverer: Recoverer, objections: list[str]) -> Iterator[str]:
    yield from objections
    for copy in origins:
        if copy.error:
            yield f"{show(copy.location.given)} could not be used: {copy.error}"
        elif recoverer.let_down[copy.location.given] and not objections:
            yield f"{show(copy.location.given)} lacks good blocks; audit it, then repair it"
