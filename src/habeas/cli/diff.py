"""habeas diff"""

from typing import Any

import click

from habeas import diff, exits
from habeas.cli import advice, changes, options
from habeas.cli.findings import FindingPrinter
from habeas.cli.output import Output
from habeas.cli.progress import Bars
from habeas.owner.reporting.words import ARMED
from habeas.text import show


@click.command("diff", short_help="Show how a source differs from what is sealed.")
@click.argument("receipt", metavar="RECEIPT|BOOK", type=options.PATH)
@click.argument("source", required=False, type=options.PATH)
@click.option("--read", is_flag=True, help="Read every file, which finds rot at the source.")
@options.exclude
@options.reach
@options.show_all
@options.wait
@options.common
def command(output: Output, receipt: str, source: str | None, **settings: Any) -> int:
    """Compare SOURCE, or else the last one that was sealed, with RECEIPT. Nothing is changed.

    Exit status 0 means that RECEIPT has every file of SOURCE as it is now, and 3 that it does not.
    Files that are gone from SOURCE do not count against that. A BOOK is compared likewise.

    If `habeas diff RECEIPT && habeas audit RECEIPT` succeeds, the hosts have all of SOURCE.
    """
    with (
        FindingPrinter(output) as findings,
        changes.ChangePrinter(output, with_new=True) as printer,
        Bars(output) as bars,
    ):
        result = diff(
            receipt,
            source,
            progress=bars.update,
            on_finding=findings,
            on_change=printer,
            **settings,
        )
    counts = result.counts
    differs = bool(counts.new or counts.changed or counts.moved or counts.suspect)
    output.say(changes.tally(counts))
    if result:
        output.verdict(
            "Sealed",
            f": {show(receipt)} has every file of {show(result.source)} as it is now.",
            "good",
        )
    elif differs:
        output.verdict(
            "NOT SEALED", f": {show(result.source)} has files that {show(receipt)} lacks.", "bad"
        )
    verb = "put" if result.by_put else "seal"
    if source is None and result.book:
        output.advise(advice.for_book_changes(result.book, counts, receipt))
    elif source is None:
        output.advise(advice.for_changes(counts, verb, receipt))
        output.advise(advice.for_suspects(printer.suspects, verb, receipt, result.source))
    if result.deletes:
        output.say(ARMED)
    if result.exclude:
        patterns = [*map(show, result.exclude[:10]), *(["..."] if result.exclude[10:] else [])]
        output.say(f"Not compared, and not sealed: {' '.join(patterns)}")
    if not result.complete:
        output.warn("what is named above could not be compared; mend that, and run this again")
    output.emit(
        "summary",
        **changes.summary(counts),
        complete=result.complete,
        bytes_read=result.bytes_read,
        **({"deletes": True} if result.deletes else {}),
    )
    if differs:
        return exits.NOT_AS_SEALED
    return exits.DONE if result else exits.OWNER_FAULT
