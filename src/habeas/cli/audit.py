"""habeas audit"""

from typing import Any

import click

from habeas.cli import exits, options, verdicts
from habeas.cli.findings import FindingPrinter
from habeas.cli.output import Output
from habeas.cli.progress import bars
from habeas.owner.audit import audit


@click.command("audit", short_help="Make hosts prove that they hold what was sealed.")
@click.argument("receipt", type=options.PATH)
@click.argument("locations", metavar="[LOCATION]...", nargs=-1, type=options.PATH)
@options.only
@click.option("--download", is_flag=True, help="Where no prover runs, fetch and check every block.")
@click.option(
    "--sample",
    metavar="SIZE|PERCENT",
    help="Where no prover runs, fetch and check about this much, and leave the rest unchecked.",
)
@click.option(
    "--locate-budget",
    type=options.SIZE,
    metavar="SIZE",
    help="Traffic to spend on tracing damage to its blocks.  [default: 64M a remote host]",
)
@options.reach
@options.common
def command(output: Output, receipt: str, locations: tuple[str, ...], **settings: Any) -> int:
    """Make each LOCATION prove that it holds every byte that RECEIPT sealed.

    A location is a path, [user@]host:path or a URL (ssh, https, s3, sftp, ...), and names the copy
    of the sealed file or folder itself. Without one, the recorded locations are audited.

    Exit status 0 means proven, 3 that the data is not as sealed, 4 that it could not be checked.
    """
    findings = FindingPrinter(output)
    with bars(output) as progress:
        result = audit(receipt, locations, progress=progress, on_finding=findings, **settings)
    verdicts.conclude(output, result, findings)
    output.emit("summary", **verdicts.summary(result))
    return exits.BY_VERDICT[result.verdict]
