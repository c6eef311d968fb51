"""habeas audit"""

from typing import Any

import click

from habeas import audit, exits
from habeas.cli import options, verdicts
from habeas.cli.findings import FindingPrinter, reporting
from habeas.cli.output import Output
from habeas.owner.results import FAILING


@click.command("audit", short_help="Make hosts prove that they hold what was sealed.")
@click.argument("receipt", metavar="RECEIPT|BOOK|PUBLIC", type=options.PATH)
@click.argument("locations", metavar="[LOCATION]...", nargs=-1, type=options.PATH)
@options.only
@click.option("--kept", is_flag=True, help="Also prove the versions that hosts keep aside.")
@options.expect
@click.option("--download", is_flag=True, help="Where no prover runs, fetch and check every block.")
@click.option(
    "--sample",
    metavar="SIZE|PERCENT",
    help="Where no prover runs, fetch and check about this much, and leave the rest unchecked.",
)
@click.option(
    "--max-duration",
    type=options.TIME,
    metavar="TIME",
    help="Stop after about this long. Takes known damage, the never proven, then the oldest.",
)
@click.option(
    "--max-age",
    type=options.TIME,
    metavar="TIME",
    help="Leave out what was proven within this time.",
)
@click.option(
    "--read-rate",
    type=options.SIZE,
    metavar="SIZE",
    help="Have each host read at most this much a second.",
)
@click.option("--direct", is_flag=True, help="Ask hosts to read past their cache. ZFS may not.")
@click.option(
    "--prometheus", type=options.PATH, metavar="FILE", help="Write the outcome as a textfile."
)
@click.option(
    "--locate-budget",
    type=options.SIZE,
    metavar="SIZE",
    help="Traffic to spend on tracing damage to its blocks.  [default: 64M a remote host]",
)
@options.removable
@options.reach
@options.show_all
@options.wait
@options.common
def command(
    output: Output,
    receipt: str,
    locations: tuple[str, ...],
    **settings: Any,
) -> int:
    """Make each LOCATION prove that it holds every byte that RECEIPT sealed.

    With a BOOK, one token is spent; none if no host can be reached. With a PUBLIC receipt, name
    the locations.

    A location is a path, [user@]host:path or a URL (ssh, https, s3, sftp, ...), and names the copy
    of the sealed file or folder itself. Without one, the recorded locations are audited.

    Exit status 0 means proven, 3 that the data is not as sealed, 4 that it could not be checked.
    With --only, --sample or a time limit, 0 speaks only of the part that was taken.
    """
    findings = FindingPrinter(output, receipt, FAILING)
    with reporting(findings) as callbacks:
        result = audit(receipt, locations, **callbacks, **settings)
    status = exits.BY_VERDICT[result.verdict]
    verdicts.conclude(output, result, findings, receipt)
    if result.report_error:
        output.warn(result.report_error)
        status = status or exits.OWNER_FAULT  # and damage must not be hidden by it
    output.emit("summary", **verdicts.summary(result))
    return status
