"""habeas diff"""

from typing import Any

import click

from habeas import BookOverview, Changes, diff
from habeas.cli import advice, changes, exits, options
from habeas.cli.findings import FindingPrinter
from habeas.cli.output import Output
from habeas.cli.progress import Bars
from habeas.cli.status_words import ARMED
from habeas.text import pasteable, show


@click.command("diff", short_help="Show how a source differs from what is sealed.")
@click.argument("receipt", metavar="RECEIPT|BOOK", type=options.PATH)
@click.argument("source", required=False, type=options.PATH)
@click.option("--read", is_flag=True, help="Read every file, which finds rot at the source.")
@options.exclude
@options.reach
@options.show_all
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
    if result.book:
        if source is None:
            _advise_on_book(output, result.book, counts, receipt)
    elif source is None and (counts.new or counts.changed or counts.moved):
        words = ["--prune"] if counts.moved and not counts.gone else []
        output.advise("To bring it up to date:", pasteable(verb, receipt, *words))
    if source is None and not result.book:
        advice.on_suspects(output, printer.suspects, verb, receipt, result.source)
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


def _advise_on_book(output: Output, book: BookOverview, counts: Changes, path: str) -> None:
    mint = ["mint", path, "--count", "0"]
    if counts.suspect:
        output.say(
            "Bytes that change under an unchanged time look like rot, so do not copy those files "
            "to a host. Restore them, or touch them if the change is yours."
        )
    elif not (counts.new or counts.changed or counts.gone):
        return
    elif not book.per_file:
        output.say("This book is for data that does not change. Restore it, or mint a new book.")
    elif not book.has_short_form:
        prune = ", and with --prune if what is gone was deleted on purpose" if counts.gone else ""
        output.say(f"To bring it up to date, repeat your last mint with --count 0{prune}.")
    else:
        if counts.new or counts.changed:
            output.advise("To bring it up to date:", pasteable(*mint))
        if counts.gone:
            output.advise(
                "If you deleted or renamed what is gone on purpose, this takes it out of the book. "
                "No host is touched, and `habeas undo` takes it back:",
                pasteable(*mint, "--prune"),
            )
