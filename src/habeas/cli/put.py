"""habeas put"""

from typing import Any

import click

from habeas import put
from habeas.cli import exits, options, repair, seal, verdicts
from habeas.cli.findings import FindingPrinter
from habeas.cli.output import Output
from habeas.cli.progress import bars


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
@options.prune
@options.block_size
@options.accept_changes
@options.download
@options.reach
@options.common
def command(
    output: Output, source: str, receipt: str, locations: tuple[str, ...], **settings: Any
) -> int:
    """Seal SOURCE into RECEIPT, upload it, and audit the result.

    One LOCATION gets a plain copy. Several each get a piece of every file. Run it again, with the
    same locations or none, to send new and changed files or to finish after an interruption.
    Nothing is deleted on a host, and no file that the receipt does not know is overwritten.

    Exit status 0 means that all of SOURCE, but for what you exclude, is proven to be on the hosts.
    """
    findings = FindingPrinter(output)
    with bars(output) as progress:
        result = put(
            source,
            receipt,
            locations,
            progress=progress,
            on_finding=findings,
            on_mended=repair.printer(output, dry_run=False),
            **settings,
        )
    audit = result.audit
    seal.describe(output, result.sealed, receipt)
    verdicts.conclude(output, audit, findings)
    status = exits.BY_VERDICT[audit.verdict] or seal.status(result.sealed)
    summary = seal.summary(result.sealed) | verdicts.summary(audit)
    if status and audit.verdict == "proven":
        summary["verdict"] = "unchecked"  # of the source, which is what was asked for
    output.emit("summary", **summary, files_repaired=result.files_repaired)
    return status
