"""habeas extract"""

from typing import Any

import click

from habeas import extract
from habeas.cli import get, options
from habeas.cli.findings import FindingPrinter, reporting
from habeas.cli.output import Output
from habeas.text import count


@click.command("extract", short_help="Rebuild data from a host's audit answers alone.")
@click.argument("record", metavar="RECEIPT|BOOK", type=options.PATH)
@click.argument("destination", type=options.PATH)
@options.sources
@get.overwrite
@options.reach
@options.show_all
@options.wait
@options.common
def command(output: Output, record: str, destination: str, **settings: Any) -> int:
    """Rebuild the data in DESTINATION from a host that refuses reads and is often wrong.

    With a RECEIPT, any steady share of right answers is enough. With a BOOK, each 16 bytes cost
    the host a read of all the data, so the limit is 256 KiB; no token is spent.

    A host that allows reads is better served by `habeas get`.
    """

    def on_estimate(text: str) -> None:
        output.emit("estimate", message=text)
        output.say(text)

    with reporting(FindingPrinter(output, record, fetching=True)) as callbacks:
        result = extract(record, destination, on_estimate=on_estimate, **callbacks, **settings)
    output.say(f"Asked {count(result.challenges, 'challenge')}.")
    get.describe(output, result.restored, destination)
    return get.conclude(output, result.restored, challenges=result.challenges)
