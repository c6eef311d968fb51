"""What a closing audit must prove afresh, if it goes by earlier proofs for the rest."""

import warnings
from collections.abc import Iterable
from dataclasses import replace

from habeas.batches import batched
from habeas.errors import Notice
from habeas.owner.auditing.schedule import Limits, Schedule
from habeas.owner.copies import Copy
from habeas.owner.results import AuditResult
from habeas.text import show, show_size

_MOST_FORMERS = 65536  # with more, all is proven
_MUCH = 4  # times what was sent
_LITTLE = 1024**2


def limits_for(hosts: list[Copy], limits: Limits) -> Limits:
    """None at all, if they would leave nothing out."""
    if not limits.partial:
        return limits
    for copy in hosts:
        doubt_twins(copy)
    schedules = (Schedule(c.expected, c.ledger.read().coverage, None, limits) for c in hosts)
    return Limits() if all(schedule.takes_all for schedule in schedules) else limits


def doubt_twins(copy: Copy) -> None:
    """A sealed file with the bytes of one that was moved aside may have been that very file."""
    shelf, pages = copy.shelf, copy.receipt.pages
    sizes, digests, raw_sizes = set[int](), set[bytes](), set[int]()
    for name in (name for name, lot in shelf.lots.items() if lot.shortest is None):
        for row in shelf.rows(name):
            entry = row.former.entry
            if row.former.is_raw:
                raw_sizes.add(entry.size)
            else:
                sizes.add(entry.size)
                digests.add(pages.digest(entry))
            if len(digests) + len(raw_sizes) > _MOST_FORMERS:
                copy.ledger.doubt([(b"", None)])
                return
    if sizes or raw_sizes:
        size_there = copy.expected.size
        twins = (
            entry.path
            for entry in pages.entries()
            if (entry.size in sizes and pages.digest(entry) in digests)
            or (raw_sizes and entry.size and size_there(entry) in raw_sizes)
        )
        doubt(copy, twins)


def doubt(copy: Copy, paths: Iterable[bytes]) -> None:
    for batch in batched(paths, 8192):
        copy.ledger.doubt(copy.receipt.pages.stretches(sorted(batch)))


def after_both(first: AuditResult, second: AuditResult) -> AuditResult:
    """The second took only what was mended."""
    locations = (
        replace(
            two,
            files_proven=one.files_proven + two.files_proven,
            bytes_proven=one.bytes_proven + two.bytes_proven,
            bytes_left=one.bytes_left,
        )
        for one, two in zip(first.locations, second.locations, strict=True)
    )
    return replace(second, locations=tuple(locations))


def announce_downloads(hosts: list[Copy], bytes_sent: int) -> None:
    """Before a full closing audit. Egress costs money."""
    for copy in hosts:
        size = 0 if copy.location.has_prover else copy.expected.total(None)
        if size > _MUCH * bytes_sent + _LITTLE:
            warnings.warn(
                f"the closing audit downloads all {show_size(size)} from "
                f"{show(copy.location.given)}; with --max-age 30d, a put downloads only what it "
                "wrote and what is due",
                Notice,
                stacklevel=1,
            )
