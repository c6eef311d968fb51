"""habeas salvage"""

from typing import Any

import click

from habeas import salvage
from habeas.cli import advice, get, options
from habeas.cli.findings import FindingPrinter, reporting
from habeas.cli.output import Output
from habeas.text import count


@click.command("salvage", short_help="Get a spread's files back without its receipt.")
@click.argument("destination", type=options.PATH)
@click.option(
    "--from",
    "sources",
    multiple=True,
    required=True,
    metavar="LOCATION",
    help="A host of the spread. May be repeated.",
)
@options.only
@options.reach
@options.show_all
@options.common
def command(output: Output, destination: str, sources: tuple[str, ...], **settings: Any) -> int:
    """Rebuild the files of a spread in DESTINATION, from enough of its hosts in any order.

    Name every host that you still have: spare ones are used to check the others. Without the
    receipt, nothing is proven. With it, use `habeas get`.
    """
    with reporting(FindingPrinter(output)) as callbacks:
        result = salvage(destination, sources, **callbacks, **settings)
    more = {"proven": False, "files_unchecked": result.files_unchecked}
    get.describe(
        output, result.restored, destination, "Name more hosts, or leave out a damaged one."
    )
    checked = "Spare pieces agreed with every file."
    if result.files_unchecked:
        checked = f"No spare piece could check {count(result.files_unchecked, 'file')}."
    output.say(f"NOTHING WAS PROVEN: without the receipt, this is the hosts' word. {checked}")
    if result and not settings["only"]:
        hosts = [host or "NEW_HOST" for host in result.hosts]
        output.advise(advice.for_salvaged(result.destination, hosts, result.parity))
    return get.conclude(output, result.restored, **more)
