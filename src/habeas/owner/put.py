"""Sealing a source while copying or spreading it, and proving the result."""

import os
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass

from habeas.errors import UsageError
from habeas.field import kernels
from habeas.owner import copies, places
from habeas.owner.copies import ORIGINAL, Copy
from habeas.owner.newcomers import check_no_strangers
from habeas.owner.observer import Observer
from habeas.owner.repair import OnMended, RepairResult, audit_and_mend
from habeas.owner.results import OnFinding, OnProgress
from habeas.owner.revision import Revision
from habeas.owner.seal import SealResult, open_for, result_of
from habeas.owner.source import Source
from habeas.owner.staging import finish_staged
from habeas.owner.upload import Uploader
from habeas.receipts.receipt import Receipt, Upload
from habeas.schemes.spread import MAX_HOSTS, Layout
from habeas.text import show
from habeas.transport.connect import Reach
from habeas.transport.location import Location


@dataclass(frozen=True, kw_only=True)
class PutResult:
    sealed: SealResult
    closing: RepairResult


def put(
    source: places.PathLike,
    receipt: places.PathLike,
    locations: places.Locations = (),
    *,
    parity: int | None = None,
    exclude: Iterable[str] = (),
    prune: bool = False,
    block_size: int | None = None,
    accept_changes: bool = False,
    reach: Reach,
    progress: OnProgress | None = None,
    on_finding: OnFinding | None = None,
    on_mended: OnMended = lambda mended: None,
) -> PutResult:
    kernels.ready()
    observer = Observer(on_finding, progress)
    targets = places.parsed(locations)
    layout = _layout(targets, parity, receipt)
    with closing(Source(source, exclude, receipt, reach)) as data:
        places.check_distinct([data.location, *targets])
        with open_for(data, receipt, targets, block_size, layout) as opened:
            targets = _hosts(opened, targets, parity)
            places.check_distinct([data.location, *targets])
            numbered = [(target, number) for number, target in enumerate(targets)]
            with copies.opened(reach, numbered, opened.head.file, write=True) as hosts:
                _begin(opened, hosts, reach)
                revision = Revision(opened, data, observer, prune, accept_changes)
                uploader = Uploader(revision, hosts, observer, reach)
                uploader.run()
                opened.head.upload = None
                revision.commit(complete=not revision.left_out)
                original = Copy(data.location, ORIGINAL, data.storage)
                # Files sealed earlier may be missing or harmed there, and the source is at hand.
                result = audit_and_mend(opened, hosts, [original], observer, reach, on_mended)
            return PutResult(sealed=result_of(revision, uploader.bytes_read), closing=result)


def _layout(targets: list[Location], parity: int | None, receipt: places.PathLike) -> Layout:
    if not targets and not os.path.exists(receipt):
        raise UsageError("a new receipt needs a LOCATION to put the data at; name one")
    if len(targets) > MAX_HOSTS:
        raise UsageError(f"a spread has at most {MAX_HOSTS} hosts; name fewer")
    if targets and not 0 <= (parity or 0) < len(targets):
        raise UsageError(f"--parity {parity} leaves no host for the data; name more locations")
    return Layout(len(targets) - (parity or 0), parity or 0) if targets else Layout()


def _hosts(receipt: Receipt, targets: list[Location], parity: int | None) -> list[Location]:
    """Pieces cannot be cut anew, so a spread keeps its hosts, their order and its parity."""
    head, name = receipt.head, receipt.vault.name
    known = places.recorded(head.locations)
    if not receipt.pages.index and not head.upload and targets:
        head.layout = Layout(len(targets) - (parity or 0), parity or 0)
        if head.layout.hosts > 1:
            head.locations = places.record(targets)
        return targets
    if head.layout.hosts == 1:
        if len(targets := targets or known) != 1 or parity:
            raise UsageError(
                f"{name} is for plain copies; name one LOCATION, or use a new receipt for a spread"
            )
        return targets
    same = len(targets) == len(known) and all(map(Location.same_as, targets, known))
    if (targets and not same) or parity not in (None, head.layout.parity):
        raise UsageError(
            f"{name} is spread over {' '.join(show(at.given) for at in known)} with --parity "
            f"{head.layout.parity}; name just those or none, "
            "or move one with `habeas repair --replace`"
        )
    return targets or known


def _begin(receipt: Receipt, hosts: list[Copy], reach: Reach) -> None:
    """Record the hosts before anything is written to them, and finish what a kill left."""
    head = receipt.head
    known = places.recorded(head.locations)
    for copy in hosts:
        copy.make_writable(reach, head)
    used = []
    for copy in hosts:
        number = next((i for i, at in enumerate(known) if at.same_as(copy.location)), None)
        if number is None:
            number = len(head.locations)
            head.locations += places.record([copy.location])
        if not head.locations[number].written and head.layout.hosts == 1:
            check_no_strangers(receipt, copy, reach)
        head.locations[number].written = True
        used.append(head.locations[number])
    if head.upload and [at.address for at in head.upload.hosts] != [at.address for at in used]:
        receipt.abandon_upload()
    head.upload = head.upload or Upload(used)
    receipt.commit()
    finish_staged(receipt, hosts, reach)
