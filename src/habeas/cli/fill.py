"""habeas fill"""

from typing import Any

import click

from habeas import exits, fill
from habeas.cli import options, verdicts
from habeas.cli.findings import FindingPrinter, reporting
from habeas.cli.output import Output
from habeas.text import show


@click.command("fill", short_help="Make a host fill its storage with random bytes, and prove it.")
@click.argument("location", type=options.PATH)
@click.argument("book", type=options.PATH)
@click.option("--size", type=options.SIZE, required=True, metavar="SIZE", help="How much to fill.")
@click.option(
    "--count",
    type=click.IntRange(1),
    default=16,
    show_default=True,
    metavar="N",
    help="Tokens to mint.",
)
@click.option(
    "--then-install",
    type=options.PATH,
    metavar="IMAGE",
    help="After a pass, write IMAGE over the filler, and prove that.",
)
@click.option("--device", metavar="PATH", help="LOCATION is this block device, and may be erased.")
@options.reach
@options.show_all
@options.wait
@options.common
def command(output: Output, location: str, book: str, size: int, **settings: Any) -> int:
    """Stream random bytes to LOCATION, a new file or a block device, and audit them.

    The bytes are kept nowhere else, and the audit reads past the host's page cache, so a pass
    shows that the room is really there. `habeas audit BOOK` checks again later.
    """
    findings = FindingPrinter(output)
    with reporting(findings) as callbacks:
        result = fill(location, book, size, **callbacks, **settings)
    if image := settings["then_install"]:
        done = "The filler was proven, and {} was written over it."
        output.say((done if result.installed else "{} was NOT installed.").format(show(image)))
    verdicts.conclude(output, result.audit, findings, None)
    if result.audit.verdict == "failed":
        output.say("The host did not keep what it was sent. Do not trust it with data.")
    output.emit("summary", **verdicts.summary(result.audit), installed=result.installed)
    return exits.BY_VERDICT[result.audit.verdict]
