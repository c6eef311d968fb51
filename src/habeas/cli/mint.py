"""habeas mint"""

from typing import Any

import click

from habeas import exits, mint
from habeas.cli import changes, options
from habeas.cli.findings import FindingPrinter, reporting
from habeas.cli.output import Output, fields_of
from habeas.text import count, show, show_size


@click.command("mint", short_help="Read the data once, and keep one-time tokens in a book.")
@click.argument("source", metavar="[SOURCE]", type=options.PATH)
@click.argument("book", metavar="BOOK", required=False, type=options.PATH)
@click.option(
    "--count",
    type=click.IntRange(0),
    metavar="N",
    help="Tokens to add. With 0, new files join a --per-file book's unspent tokens.",
)
@options.at
@click.option("--per-file", is_flag=True, default=None, help="Keep a value for each file.")
@click.option(
    "--code", type=click.Choice(["rs", "crt"]), help="Reed-Solomon (default) or Karp-Rabin."
)
@click.option("--openssl", is_flag=True, default=None, help="For hosts with only sh and OpenSSL 3.")
@click.option(
    "--rsync", is_flag=True, default=None, help="For hosts that run only rsync. Implies --per-file."
)
@click.option(
    "--receipt",
    "--spread",
    type=options.PATH,
    metavar="RECEIPT",
    help="Cover what RECEIPT sealed, on its hosts, and check SOURCE against it.",
)
@click.option(
    "--scheme",
    type=click.Choice(["each", "sum", "parity"]),
    help="For a spread: a value for each host (default), one for all, or 2R + E.",
)
@click.option(
    "--cheaters", type=click.IntRange(0), metavar="R", help="For parity: name up to R cheaters."
)
@click.option(
    "--silent", type=click.IntRange(0), metavar="E", help="For parity: bear up to E silent hosts."
)
@options.exclude
@options.prune
@options.no_undo
@options.reach
@options.show_all
@options.wait
@options.common
def command(output: Output, source: str, book: str | None, **settings: Any) -> int:
    """Compute N tokens in one pass over SOURCE, and add them to BOOK.

    `habeas audit BOOK` spends one token, and gets a 16-byte answer. SOURCE may be a remote
    location, together with --receipt. Later, `habeas mint BOOK` adds as many again, from the same
    source and with the same options.

    The book is a secret. Never go back to an old copy of it: that revives spent tokens.
    """
    with reporting(FindingPrinter(output)) as callbacks:
        result = mint(source, book, **callbacks, **settings)
    book = source if book is None else book
    if result.not_as_sealed:
        output.warn("nothing was minted, as SOURCE is not as it was; mend what is named above")
    else:
        output.say(
            f"{show(book)} has {count(result.tokens_left, 'token')} for "
            f"{count(result.files, 'file')}, {show_size(result.bytes_covered)}."
        )
        if not result.complete:
            output.warn("what is named above was left out; mend or --exclude it, and mint anew")
    undo = changes.name_undo_file(output, result.undo, book)
    names = "complete tokens_minted tokens_left files bytes_covered bytes_read"
    output.emit("summary", **fields_of(result, names), **undo)
    if result.not_as_sealed:
        return exits.NOT_AS_SEALED
    return exits.DONE if result.complete else exits.OWNER_FAULT
