"""Opening the two ends of a restore: the copies to read, and the destination."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import TypeVar

from habeas.entries import Entry, is_name
from habeas.errors import HabeasError, UsageError
from habeas.field import ZERO
from habeas.owner import copies, pieces, sites
from habeas.owner.copies import Copy
from habeas.owner.getting.tree_writer import NO_GOOD_COPY, Fetched, GetResult, TreeWriter
from habeas.owner.getting.unsealed import count_unsealed
from habeas.owner.patterns import Patterns, chosen
from habeas.owner.reading.block_reader import BlockReader
from habeas.owner.results import Finding
from habeas.owner.session import Session
from habeas.owner.sites import ORIGINAL, Site
from habeas.owner.spreading import notes
from habeas.owner.stripes import Run
from habeas.receipts.owner_file import OwnerFile
from habeas.receipts.receipt import Receipt
from habeas.storage.base import Meter, Storage
from habeas.text import show
from habeas.transport.location import Location
from habeas.transport.parsing import parse

R = TypeVar("R", bound=BlockReader)


class SealedTree:
    """A supply in which every block has matched its tag."""

    def __init__(self, receipt: Receipt, reader: BlockReader) -> None:
        self.head, self._receipt, self._reader = receipt.head, receipt, reader

    def entries(self) -> Iterator[Entry]:
        return self._receipt.pages.entries()

    def has(self, path: bytes) -> bool:
        return self._receipt.pages.find(path) is not None

    def why_lost(self, entry: Entry) -> str:
        return NO_GOOD_COPY

    def hindrance(self, entry: Entry) -> Finding | None:
        return None if self.is_lost(entry) else self._reader.hindrance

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
    session: Session,
    destination: sites.PathLike,
    hosts: list[Site],
    only: Iterable[str],
    overwrite: bool,
    reader_of: Callable[[list[Copy], Meter], R],
    supply_of: Callable[[BlockReader], SealedTree] | None = None,
) -> tuple[GetResult, R]:
    """`supply_of` gives another tree than the one that is sealed now."""
    receipt, head = session.receipt, session.receipt.head
    target = destination_for(receipt, destination)
    patterns = Patterns(only, receipt.pages) if supply_of else chosen(receipt, only)
    meter = Meter()
    for location, piece in hosts:
        if head.layout.is_spread and piece != ORIGINAL:
            sites.check_distinct([target, location])
    with session.copies(hosts) as origins:
        copies.check_some_reached(origins)
        objections = heed_notes(session, origins)
        reader = reader_of(origins, meter)
        supply = supply_of(reader) if supply_of else SealedTree(receipt, reader)
        if supply_of and patterns:
            patterns.check_used(sum(patterns.match(entry.path) for entry in supply.entries()) > 0)
        with session.locations([target], head.file, write=True) as (home,):
            tree = TreeWriter(session, supply, home, overwrite, is_foreign=receipt.is_foreign)
            tree.run(patterns.match if patterns else None, meter)
        warnings = [*_warnings(origins, reader, objections)]
        if reader.last_resort:
            warnings += reader.last_resort.warnings
        result = tree.result(warnings)
        if not (supply_of or patterns or head.file or receipt.is_foreign):
            result = _with_unsealed(result, origins)
        return result, reader


def _with_unsealed(result: GetResult, origins: list[Copy]) -> GetResult:
    """A spread's hosts say by their notes that the receipt is old."""
    whole = [c for c in origins if c.is_there and not c.receipt.head.layout.is_spread]
    counts = [(count_unsealed(copy), copy.location.given) for copy in whole]
    files, where = max(counts, default=(0, ""))
    return replace(result, files_unsealed=files, unsealed_at=where) if files else result


def local_destination(destination: sites.PathLike, file: bytes) -> Location:
    """A single file goes into a folder under its own name, which may be anyone's choice.

    Links are followed only in what the user typed. The storage follows none below that.
    """
    target = parse(destination)
    if not target.is_local:
        raise UsageError(
            f"{show(target.given)} is not on this machine; "
            "for a local path with a colon in it, put ./ in front"
        )
    if not (file and (os.path.isdir(target.path) or target.given.endswith("/"))):
        return target
    if not is_name(file):
        raise HabeasError(f"{show(file)} is no name for a file; name the file that is to be made")
    path = os.path.join(os.path.realpath(target.path), file)
    if os.path.islink(path):
        raise HabeasError(
            f"{show(path)} is a link, which was not followed; move it away, "
            "or name the file that is to be made"
        )
    return target._replace(path=path, is_resolved=True)


def destination_for(receipt: OwnerFile, destination: sites.PathLike) -> Location:
    target = local_destination(destination, receipt.head.file)
    if os.path.realpath(target.path) == os.fsencode(receipt.vault.path):
        raise UsageError(
            f"{show(target.given)} is the {receipt.vault.format.noun}; choose another destination"
        )
    return target


def heed_notes(session: Session, origins: list[Copy]) -> list[str]:
    """Each host of a spread is read as the piece that it says it is. The tags check that."""

    def heed(copy: Copy) -> str | None:
        if not (note := notes.read(copy)):
            return None
        objection = notes.objection(copy, note)
        copy.piece = note.piece
        return objection

    if not session.receipt.head.layout.is_spread:
        return []
    return list(filter(None, session.at_once(heed, origins)))


def _warnings(origins: list[Copy], reader: BlockReader, objections: list[str]) -> Iterator[str]:
    yield from objections
    for copy in origins:
        if copy.error:
            yield f"{show(copy.location.given)} could not be used: {copy.error}"
        elif reader.let_down[copy.location.given] and not objections:
            yield f"{show(copy.location.given)} lacks good blocks; audit it, then repair it"
