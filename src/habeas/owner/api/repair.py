"""Auditing hosts, mending them, and auditing them again."""

import os
from contextlib import ExitStack, suppress

from habeas.errors import HostError, UsageError
from habeas.owner import copies, sites
from habeas.owner.api.arguments import (
    PatternList,
    Seconds,
    listed,
    reach_for,
)
from habeas.owner.copies import ORIGINAL, Copy
from habeas.owner.ledger import Ledger, track_all
from habeas.owner.observer import Observer
from habeas.owner.patterns import chosen
from habeas.owner.protecting.recovery_reader import recovery_for
from habeas.owner.repairing.newcomers import replace_hosts
from habeas.owner.repairing.recognition import recognise
from habeas.owner.repairing.repair import OnMended, Repair, RepairResult
from habeas.owner.repairing.triage import RepairOptions
from habeas.owner.results import OnFinding, OnProgress
from habeas.owner.routes import keep_routes, use_routes
from habeas.owner.undo_log import UndoLog
from habeas.owner.writing.note_keeper import NoteKeeper
from habeas.owner.writing.staging import finish_staged
from habeas.receipts import patches
from habeas.receipts.receipt import Receipt
from habeas.route import Prover
from habeas.text import show
from habeas.transport.connect import Reach
from habeas.transport.location import Location
from habeas.transport.parsing import parse
from habeas.transport.settings import DEFAULT_TIMEOUT


def repair(
    receipt: sites.PathLike,
    *,
    sources: sites.Locations = (),
    at: sites.Locations = (),
    replace: PatternList = (),
    recovery: sites.PathLike | None = None,
    overwrite: bool = False,
    dry_run: bool = False,
    no_undo: bool = False,
    jobs: int | None = None,
    ssh: str | None = None,
    remote_command: str | None = None,
    prover: Prover = "auto",
    timeout: Seconds = DEFAULT_TIMEOUT,
    progress: OnProgress | None = None,
    on_finding: OnFinding | None = None,
    on_mended: OnMended | None = None,
) -> RepairResult:
    """Audit the recorded locations, or those in `at`; rewrite what is wrong; audit again.

    Good blocks come from the last source, `sources`, the other recorded copies or parity, and else
    from `recovery`, which is by default the file that `protect` recorded. Each of `replace` is
    "OLD=NEW", and rebuilds the host OLD at NEW. `on_mended` hears of each file.

    A file that was never written or proven at a location is left alone, unless `overwrite` is set.
    What is overwritten or cut off goes into an undo file first, unless `no_undo`.
    """
    reach = reach_for(ssh, remote_command, prover, timeout, jobs)
    observer = Observer(on_finding, progress)
    with (
        Receipt(receipt, write=not dry_run) as opened,
        recovery_for(opened, recovery, reach) as last_resort,
    ):
        use_routes(opened, reach)
        head = opened.head
        chosen(opened, ())
        if not dry_run:
            track_all(opened)
        retired, newcomers = replace_hosts(opened, listed(replace), reach)
        recorded = sites.chosen(opened, ()) if head.locations else []
        targets = sites.chosen(opened, at)
        sites.keep_apart(receipt, [location for location, _ in targets])
        known = [location for location, _ in recorded]
        helpers = [(source, ORIGINAL) for source in sites.typed(sources)]
        if head.layout.is_spread:  # a source that is a host holds only its piece
            helpers = [helper for helper in helpers if sites.index_of(helper[0], known) is None]
        others_recorded = [h for h in recorded if not any(h[0].same_as(t) for t, _ in targets)]
        helpers += others_recorded
        with (
            copies.opened(reach, targets, head.file) as hosts,
            copies.opened(reach, helpers + retired, head.file) as others,
            ExitStack() as stack,
        ):
            helping = others[: len(helpers)]
            for other in helping:
                if other.piece == ORIGINAL and (other.error or other.storage.found == "nothing"):
                    why = other.error or "it does not exist; check the path"
                    raise UsageError(f"cannot read {show(other.location.given)}: {why}")
            others = _with_last_source(opened, targets, others, reach, stack)
            found = recognise(opened, hosts + helping, reach)[: len(hosts)]
            if not dry_run:
                _take_on(opened, hosts, retired, newcomers, reach)
                _finish_put(opened, hosts, reach)
            options = RepairOptions(dry_run, overwrite)
            with UndoLog(opened, "repair", not no_undo) as undo:
                result = Repair(
                    opened, hosts, others, options, undo, observer, reach, on_mended, last_resort
                ).run()
            for copy, note, audited in zip(hosts, found, result.audit.locations, strict=True):
                if audited.bytes_proven and not dry_run:
                    with suppress(HostError):  # a host that is read-only still passes
                        NoteKeeper(opened, [copy], [note], reach).update(verify=True)
            if result and not dry_run and not others_recorded:
                patches.drop(opened.vault)
                opened.vault.commit()
            return result


def _with_last_source(
    receipt: Receipt,
    targets: list[tuple[Location, int]],
    others: list[Copy],
    reach: Reach,
    stack: ExitStack,
) -> list[Copy]:
    """It may have changed, or be gone. The tags decide, so it can only help."""
    if not receipt.head.source.startswith(b"/"):  # a remote one is a recorded location
        return others
    source = parse(os.fsdecode(receipt.head.source))
    if any(map(source.same_as, [at for at, _ in targets] + [other.location for other in others])):
        return others
    return (
        stack.enter_context(copies.opened(reach, [(source, ORIGINAL)], receipt.head.file)) + others
    )


def _take_on(
    receipt: Receipt,
    hosts: list[Copy],
    retired: list[tuple[Location, int]],
    newcomers: list[Location],
    reach: Reach,
) -> None:
    for copy in hosts:
        if any(map(copy.location.same_as, newcomers)):
            copy.make_writable(reach, receipt.head)
    known = sites.recorded(receipt.head.locations)
    for (old, number), new in zip(retired, newcomers, strict=True):
        if old.same_as(new):  # the disk is a new one, so no one should expect our data there
            with Ledger(receipt, old, number).changing() as record:
                record.marks, record.held = [], []
        elif not any(map(old.same_as, known)):
            Ledger(receipt, old, number).drop()
    keep_routes(receipt, [copy.location for copy in hosts if not copy.error], reach)
    receipt.commit()


def _finish_put(receipt: Receipt, hosts: list[Copy], reach: Reach) -> None:
    if receipt.head.upload and receipt.staged:
        addresses = {row.address for row in receipt.head.upload.hosts}
        involved = [
            copy
            for copy in hosts
            if copy.location.address in addresses
            and (receipt.head.layout.is_spread or not copy.error)
        ]
        if len(involved) < (len(addresses) if receipt.head.layout.is_spread else 1):
            raise UsageError("a put was cut short; repair all hosts, without --at, or put again")
        for copy in involved:
            copy.make_writable(reach, receipt.head)
        finish_staged(receipt, involved, reach, lambda _: False)
