"""habeas publish"""

from typing import Any

import click

from habeas import exits, publish
from habeas.cli import advice, options
from habeas.cli.findings import FindingPrinter, reporting
from habeas.cli.output import Output
from habeas.text import count, show_size


@click.command("publish", short_help="Write a receipt with no secret, for anyone to audit with.")
@click.argument("receipt", type=options.PATH)
@click.argument("public", type=options.PATH, required=False)
@options.sources
@options.reach
@options.show_all
@options.wait
@options.common
def command(output: Output, receipt: str, public: str | None, **settings: Any) -> int:
    """Write the public receipt PUBLIC for all that RECEIPT sealed.

    With it, anyone can audit any copy, any number of times. It has the names and sizes of the
    files, and no secret. Announce the fingerprint in a place that people trust.

    The data is read once, and checked against RECEIPT. Later runs read only new and changed files,
    and may leave PUBLIC out.
    """
    with reporting(FindingPrinter(output, fetching=True)) as callbacks:
        result = publish(receipt, public, **callbacks, **settings)
    if result:
        output.say(
            f"Published {count(result.files, 'file')}, {show_size(result.bytes_covered)}, in "
            f"{show_size(result.public_bytes)}. Read {show_size(result.bytes_read)}."
        )
        output.row(f"Fingerprint: {result.fingerprint}")
    else:
        output.say("Nothing was published.")
        output.advise(advice.for_unread(receipt, "publish"))
    names = ("fingerprint", "files", "bytes_covered", "bytes_read", "public_bytes")
    output.emit("summary", **{name: getattr(result, name) for name in names})
    return exits.DONE if result else exits.NOT_AS_SEALED
