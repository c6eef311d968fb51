"""Getting a spread's files back with no receipt."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from habeas import field
from habeas.errors import HabeasError, HostError, UsageError
from habeas.owner import copies, sites
from habeas.owner.api.arguments import PatternList, Seconds, session_for
from habeas.owner.copies import OpenLocation
from habeas.owner.getting.restoring import local_destination
from habeas.owner.getting.tree_writer import GetResult, TreeWriter
from habeas.owner.patterns import Patterns
from habeas.owner.results import OnFinding, OnProgress
from habeas.owner.salvaging.decoding import Decoder
from habeas.owner.salvaging.discovery import Catalogue, Member, identify
from habeas.owner.session import Session
from habeas.receipts.receipt import Head
from habeas.route import Prover
from habeas.schemes.spread import Layout
from habeas.storage.base import Meter
from habeas.text import count, show
from habeas.transport.location import Location
from habeas.transport.settings import DEFAULT_TIMEOUT

_PIECE = b"piece"  # what a location that is one file is called, until its catalogue says


@dataclass(frozen=True, kw_only=True)
class SalvageResult:
    """True if every file of the catalogue is in the destination. Nothing is proven about them."""

    restored: GetResult
    files_unchecked: int  # with a part for which there was no spare piece to compare with
    hosts: tuple[str | None, ...]  # in the spread's order; None for one that was not among them
    parity: int
    destination: str  # for a single file, the file itself

    def __bool__(self) -> bool:
        return bool(self.restored)


def salvage(
    destination: sites.PathLike,
    sources: sites.Locations,
    *,
    only: PatternList = (),
    jobs: int | None = None,
    ssh: str | None = None,
    remote_command: str | None = None,
    prover: Prover = "auto",
    timeout: Seconds = DEFAULT_TIMEOUT,
    progress: OnProgress | None = None,
    on_finding: OnFinding | None = None,
) -> SalvageResult:
    """Rebuild a spread's files in `destination`, from enough of its hosts in any order.

    Names, sizes, modes, times and links come from the catalogue that each host keeps. Pieces are
    compared with spare parity where there is some. Nothing in `destination` is replaced.
    """
    session = session_for(ssh, remote_command, prover, timeout, jobs, progress, on_finding)
    locations = sites.typed(sources)
    patterns = Patterns(only)
    warnings = list[str]()
    if not locations:
        raise UsageError("name the hosts of the spread, each with --from")
    file = _PIECE if _are_files(session, locations) else b""
    with (
        session,
        session.locations(locations, file) as hosts,
        Catalogue() as listing,
    ):
        copies.check_some_reached(hosts)
        members = identify(hosts, bool(file), warnings)
        note = listing.load(members, warnings)
        layout = Layout(note.data, note.parity)
        if (have := len({member.note.piece for member in members})) < layout.data:
            raise HostError(
                f"this spread needs {layout.data} of its {layout.hosts} hosts, and {have} of them "
                f"could be used; name more with --from{'. ' + warnings[0] if warnings else ''}"
            )
        if patterns:
            patterns.check_used(sum(patterns.match(entry.path) for entry in listing.entries()) > 0)
        name = _name_of_file(listing) if file else b""
        target = local_destination(destination, name)
        for location in locations:
            sites.check_distinct([target, location])
        head = Head(
            field.random_element(),
            note.block_size,
            name,
            bytes.fromhex(note.spread),
            layout,
            top=listing.top,
        )
        assert note.catalogue
        stale = [m.copy for m in members if m.note.generation != note.catalogue.generation]
        meter = Meter()
        decoder = Decoder(head, listing, [member.copy for member in members], stale, meter)
        with session.locations([target], name, write=True) as (home,):
            tree = TreeWriter(session, decoder, home, overwrite=False, is_foreign=True)
            tree.run(patterns.match if patterns else None, meter)
    by_piece = {member.note.piece: member.copy.location.given for member in reversed(members)}
    return SalvageResult(
        restored=tree.result([*warnings, *_troubles(members, stale, decoder)]),
        files_unchecked=len(decoder.unchecked),
        hosts=tuple(map(by_piece.get, range(layout.hosts))),
        parity=layout.parity,
        destination=os.fsdecode(target.path) if name else target.given,
    )


def _are_files(session: Session, locations: list[Location]) -> bool:
    """The pieces of a single file, and not folders of pieces, as most of the hosts say."""
    with session.locations(locations, b"") as hosts:
        found = [copy.opened.found for copy in hosts if copy.opened]
    return found.count("file") > found.count("folder")


def _name_of_file(listing: Catalogue) -> bytes:
    entries = list(islice(listing.entries(), 2))
    if len(entries) != 1 or not entries[0].is_file:
        raise HabeasError("the catalogue beside those pieces is not that of a single file")
    return entries[0].path


def _troubles(members: list[Member], stale: list[OpenLocation], decoder: Decoder) -> Iterator[str]:
    for copy, _, _ in members:
        where = show(copy.location.given)
        if copy.error:
            yield f"{where} could not be used to the end: {copy.error}"
        if copy in stale:
            yield f"{where} is out of step with the catalogue; only pieces of its times were used"
        if stripes := decoder.outvoted[copy.location.given]:
            yield f"{where} was outvoted by the other hosts in {count(stripes, 'block')}"
