"""habeas put"""

from typing import Any

import click

from habeas import put
from habeas.cli import changes, exits, options, repair, seal, verdicts
from habeas.cli.findings import FindingPrinter
from habeas.cli.output import Output
from habeas.cli.progress import Bars


@click.command("put", short_help="Seal and upload in one pass, to one host or spread over several.")
@click.argument("source", type=options.PATH)
@click.argument("receipt", type=options.PATH)
@click.argument("locations", metavar="LOCATION...", nargs=-1, type=options.PATH)
@click.option(
    "--parity",
    type=click.IntRange(0),
    metavar="M",
    help="The last M locations hold parity, so that any M may be lost.  [default: 0]",
)
@options.exclude
@options.plan
@options.block_size
@options.download
@options.reach
@options.common
def command(
    output: Output, source: str, receipt: str, locations: tuple[str, ...], **settings: Any
) -> int:
    """Seal SOURCE into RECEIPT, upload it, and audit the result.

    One LOCATION gets a plain copy. Several each get a piece of every file. Run it again, with the
    same locations or none, to send new and changed files or to finish after an interruption.
    Nothing is deleted on a host, and no file is replaced that was never written or proven there.
    An edit replaces the earlier version: a copy is a mirror, not a history.

    Exit status 0 means that all of SOURCE, but for what you exclude, is proven to be on the hosts.
    """
    findings, dry_run = FindingPrinter(output), settings["dry_run"]
    with Bars(output) as bars:
        result = put(
            source,
            receipt,
            locations,
            progress=bars.update,
            on_finding=findings,
            on_change=changes.ChangePrinter(output, everything=dry_run),
            confirm=changes.asker(receipt, bars.stop),
            on_mended=repair.printer(output, dry_run=False),
            **settings,
        )
    audit, sealed = result.audit, result.sealed
    # An undo file that no prune accounts for holds bytes from a host.
    summary = seal.describe(output, sealed, receipt, dry_run, loud=not sealed.files_pruned)
    for warning in result.warnings:
        output.warn(warning)
    statuses = {seal.status(sealed), exits.UNCHECKED if result.files_unwritten else exits.DONE}
    if audit is not None:
        verdicts.conclude(output, audit, findings, advise=not audit)
        statuses.add(exits.BY_VERDICT[audit.verdict])
        summary |= verdicts.summary(audit)
    status = exits.worst(statuses)
    if status and audit:
        summary["verdict"] = "unchecked"  # of the source, which is what was asked for
    counts = {"files_repaired": result.files_repaired, "files_unwritten": result.files_unwritten}
    output.emit("summary", **summary, **counts)
    return status
