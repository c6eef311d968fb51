"""habeas protect"""

from dataclasses import asdict
from typing import Any

import click

from habeas import exits, protect
from habeas.cli import advice, options
from habeas.cli.findings import FindingPrinter, reporting
from habeas.cli.output import Output
from habeas.owner.reporting.words import cover
from habeas.text import show_size


@click.command("protect", short_help="Keep a little recovery data, to mend an only copy from.")
@click.argument("receipt", type=options.PATH)
@click.argument("recovery", type=options.PATH, required=False)
@click.option(
    "--size",
    metavar="PERCENT|SIZE",
    help="How much recovery data to keep.  [default: as last time, or 1%]",
)
@options.sources
@options.reach
@options.show_all
@options.wait
@options.common
def command(output: Output, receipt: str, recovery: str | None, **settings: Any) -> int:
    """Write recovery data for all that RECEIPT sealed into the file RECOVERY.

    It is computed from the last source, or by a host with no download, and all of it is checked
    against the receipt. `repair` and `get` then rebuild from it what no copy has.

    Run it again after each seal or put; RECOVERY may then be left out. It reads only what it
    must, or everything once the data has grown or moved about so far that a new layout pays. Keep
    the file on another disk than the data.
    """
    with reporting(FindingPrinter(output, fetching=True)) as callbacks:
        result = protect(receipt, recovery, **callbacks, **settings)
    output.warn(*result.warnings)
    output.say(cover(result.protection))
    traffic = result.bytes_sent + result.bytes_received
    output.say(f"Read {show_size(result.bytes_read)}. Traffic: {show_size(traffic)}.")
    if not result:
        output.advise(advice.for_unread(receipt, "protect"))
    names = ("complete", "bytes_read", "bytes_sent", "bytes_received", "stripes_renewed")
    fields = {name: getattr(result, name) for name in names} | asdict(result.protection)
    del fields["damage"], fields["trouble"]
    output.emit("summary", **fields)
    return exits.DONE if result else exits.NOT_AS_SEALED
