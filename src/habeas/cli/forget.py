"""habeas forget"""

from typing import Any

import click

from habeas import forget
from habeas.cli import changes, options
from habeas.cli.output import Output, fields_of, path_fields
from habeas.cli.spool import CappedList
from habeas.text import count, show, show_size


@click.command("forget", short_help="Take files or locations out of a receipt.")
@click.argument("receipt", metavar="RECEIPT|BOOK", type=options.PATH)
@click.argument("patterns", metavar="[PATTERN]...", nargs=-1)
@click.option(
    "--at", multiple=True, metavar="LOCATION", help="Forget this recorded location instead."
)
@click.option(
    "--kept", is_flag=True, help="Drop the versions that hosts keep aside instead, for good."
)
@click.option("--dry-run", "-n", is_flag=True, help="Name what would go, and change nothing.")
@options.no_undo
@options.hosts
@options.show_all
@options.wait
@options.common
def command(
    output: Output,
    receipt: str,
    patterns: tuple[str, ...],
    at: tuple[str, ...],
    dry_run: bool,
    kept: bool,
    **settings: Any,
) -> None:
    """Take the paths that match out of RECEIPT, or a --per-file BOOK. No host is touched.

    Patterns are those of .gitignore: `a.raw` matches in every folder, `/a.raw` only at the top.

    With --kept, the hosts drop their kept versions of the paths that match, or else all.
    """
    if bool(patterns) == bool(at) and not kept:
        raise click.UsageError("Give either a PATTERN or --at", click.get_current_context())
    verb = "Would forget" if dry_run else "Forgot"

    lines = CappedList(output, "would forget" if dry_run else "forgot")

    def on_path(path: bytes) -> None:
        output.emit("forgotten", **path_fields(path.rstrip(b"/")))
        lines.add(show(path))

    result = forget(
        receipt, patterns, at=at, dry_run=dry_run, kept=kept, on_path=on_path, **settings
    )
    lines.flush()
    what = f"{count(result.files_forgotten, 'file')}, {show_size(result.bytes_forgotten)}"
    what = f"{what} that hosts kept aside" if kept else ", ".join(map(show, at)) or what
    output.say(f"{verb} {what}. Still sealed: {count(result.files, 'file')}.")
    if result.files_forgotten and not kept:
        output.say(
            "The hosts keep them, and no --delete removes them there. What the source still has is "
            "sealed again, unless you --exclude it."
        )
    undo = changes.name_undo_file(output, result.undo, receipt)
    counts = fields_of(result, "files_forgotten bytes_forgotten files")
    output.emit("summary", **counts, **undo, dry_run=dry_run)
