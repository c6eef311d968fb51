"""habeas put"""

import os
from typing import Any

import click

from habeas import exits, put
from habeas.cli import advice, changes, options, repair, seal, verdicts
from habeas.cli.findings import FindingPrinter
from habeas.cli.output import Output, fields_of
from habeas.cli.progress import Bars
from habeas.owner.api.arguments import source_and_receipt
from habeas.text import count, pasteable


@click.command("put", short_help="Seal and upload in one pass, to one host or spread over several.")
@click.argument("source", metavar="[SOURCE]", type=options.PATH)
@click.argument("receipt", metavar="RECEIPT", required=False, type=options.PATH)
@click.argument("locations", metavar="[LOCATION]...", nargs=-1, type=options.PATH)
@click.option(
    "--parity",
    type=click.IntRange(0),
    metavar="M",
    help="The last M locations hold parity, so that any M may be lost.  [default: 0]",
)
@click.option("--mirror", is_flag=True, help="Give each LOCATION a whole copy, not pieces.")
@click.option(
    "--delete",
    is_flag=True,
    help="Remove from the hosts what was pruned, if put wrote it.",
)
@click.option(
    "--keep",
    metavar="TIME|forever|0",
    help="Have the hosts keep what is replaced or deleted for this long. The receipt remembers it.",
)
@click.option(
    "--max-age",
    type=options.TIME,
    metavar="TIME",
    help="Of what was proven within this time, compare only the names and sizes.",
)
@click.option(
    "--max-duration",
    type=options.TIME,
    metavar="TIME",
    help="Spend about this long on proving again what was proven before.",
)
@options.protect
@options.removable
@options.exclude
@options.plan
@options.block_size
@options.download
@options.reach
@options.show_all
@options.wait
@options.common
def command(
    output: Output,
    source: str | None,
    receipt: str | None,
    locations: tuple[str, ...],
    **settings: Any,
) -> int:
    """Seal SOURCE into RECEIPT, upload it, and audit the result.

    One LOCATION gets a plain copy. Several each get a piece of every file, or with --mirror a whole
    copy. Later, `habeas put RECEIPT` sends what has changed to all of them, with the same source
    and options, and finishes after an interruption.

    Only --delete takes data off a host. No file is replaced that was never written or proven there.
    Without --keep, the version before an edit goes once the new one is proven.

    Exit status 0 means that all of SOURCE, but for what you exclude, is proven to be on the hosts.
    With --max-age or --max-duration, what this run did not write may rest on earlier proofs.
    """
    source, receipt = source_and_receipt(source, receipt)
    if locations and not (settings["dry_run"] or os.path.lexists(receipt)):
        if len(locations) > 1 and settings["parity"] is None and not settings["mirror"]:
            settings["mirror"] = changes.ask_to_mirror(output, len(locations))
        if settings["keep"] is None:
            settings["keep"] = changes.ask_to_keep(output)
    findings = FindingPrinter(output, receipt)
    dry_run = settings["dry_run"]
    printer = changes.ChangePrinter(output, with_new=dry_run)
    mended = repair.MendPrinter(output, False)
    with findings, mended, printer, Bars(output) as bars:
        result = put(
            source,
            receipt,
            locations,
            progress=bars.update,
            on_finding=findings,
            on_change=printer,
            confirm=changes.asker(receipt, bars.stop, printer.flush),
            confirm_source=changes.source_asker(receipt, bars.stop),
            on_mended=mended,
            **settings,
        )
    audit, sealed = result.audit, result.sealed
    # An undo file that no prune accounts for holds bytes from a host.
    summary = seal.describe(output, sealed, receipt, dry_run, loud=not sealed.files_pruned)
    if result.files_deleted:
        verb = "Would delete up to" if dry_run else "Deleted"
        rest = ", which no undo brings back."
        if result.files_kept:
            rest = f". `{pasteable('ls', receipt, '--kept')}` lists what they still keep aside."
        output.say(f"{verb} {count(result.files_deleted, 'file')} on the hosts{rest}")
    if result.files_expired:
        output.say(
            f"{'Would drop' if dry_run else 'Dropped'} {count(result.files_expired, 'kept file')} "
            "for good, as their time is up."
        )
    output.warn(*result.warnings)
    statuses = {seal.status(sealed), exits.UNCHECKED if result.files_unwritten else exits.DONE}
    if "unreachable" in findings.kinds:  # a dry run has no audit to say so
        statuses.add(exits.UNCHECKED)
    if audit is not None:
        verdicts.conclude(output, audit, findings, receipt, has_mended=True)
        statuses.add(exits.BY_VERDICT[audit.verdict])
        summary |= verdicts.summary(audit)
    there = [at for at in audit.locations if not at.away_since] if audit is not None else []
    copies = len(there) if audit is not None and len(there) < len(audit.locations) else None
    seal.advise(output, sealed, printer.suspects, "put", receipt, dry_run, copies)
    summary |= seal.describe_protected(output, sealed, receipt)
    if settings["delete"] and not (settings["prune"] or result.files_deleted or dry_run):
        output.advise(advice.for_nothing_deleted())
    status = exits.worst(statuses)
    if audit and (result.files_unwritten or not sealed.complete or sealed.files_changed):
        summary["verdict"] = "unchecked"  # of the source, which is what was asked for
    counts = fields_of(
        result, "files_repaired files_unwritten files_deleted files_kept files_expired"
    )
    output.emit("summary", **summary, **counts)
    return status
