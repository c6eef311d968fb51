"""habeas delegate"""

import click

from habeas import delegate
from habeas.cli import options
from habeas.cli.output import Output
from habeas.text import count, show


@click.command(
    "delegate", short_help="Move tokens into a new book, for someone else to audit with."
)
@click.argument("book", type=options.PATH)
@click.argument("new_book", type=options.PATH)
@click.option(
    "--count", "moved", type=click.IntRange(1), required=True, metavar="N", help="Tokens to move."
)
@click.option(
    "--at", multiple=True, metavar="LOCATION", help="Record this, in place of BOOK's locations."
)
@options.wait
@options.common
def command(output: Output, book: str, new_book: str, moved: int, at: tuple[str, ...]) -> None:
    """Move N unspent tokens from BOOK into NEW_BOOK.

    Whoever has NEW_BOOK can audit with it alone. It shows the names and sizes of the files, and
    nothing about the tokens that stay.
    """
    left = delegate(book, new_book, moved, at=at).tokens_left
    output.say(f"Moved {count(moved, 'token')} to {show(new_book)}. {show(book)} keeps {left:,}.")
    output.emit("summary", tokens_moved=moved, tokens_left=left)
