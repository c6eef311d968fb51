"""habeas undo"""

from typing import Any

import click

from habeas import Undone, exits, undo
from habeas.cli import changes, options
from habeas.cli.output import Output, fields_of, path_fields
from habeas.cli.spool import CappedList
from habeas.text import count, show, show_time


@click.command(
    "undo", short_help="Take back the last repair, prune or forget; with --keep, put too."
)
@click.argument("receipt", metavar="RECEIPT|BOOK", type=options.PATH)
@click.argument("file", metavar="[UNDO_FILE]", required=False, type=options.PATH)
@click.option(
    "--to",
    type=options.PATH,
    metavar="FOLDER",
    help="Write the files that a repair overwrote into FOLDER, and change nothing else.",
)
@click.option("--dry-run", "-n", is_flag=True, help="Name what would come back; change nothing.")
@options.no_undo
@options.hosts
@options.show_all
@options.wait
@options.common
def command(output: Output, receipt: str, file: str | None, **settings: Any) -> int:
    """Bring back what the newest undo file beside RECEIPT holds, or what UNDO_FILE does.

    If RECEIPT keeps versions and its last change was a put, that put is taken back.

    Entries go back into the receipt, and overwritten bytes onto their host. Whatever has changed
    again since then stays as it is, and the exit status is 1. Run it again to go further back.
    """
    verb = "would restore" if settings["dry_run"] else "restored"

    left = CappedList(output, "left")
    back = CappedList(output, verb)

    def on_undone(one: Undone) -> None:
        fields = {"location": one.location, "refused": one.refused}
        output.emit("undone", **path_fields(one.path), **{k: v for k, v in fields.items() if v})
        name = ": ".join(show(part) for part in (one.location, one.path) if part)
        if one.refused:
            left.add(f"{name} ({one.refused})")
        else:
            back.add(name)

    result = undo(receipt, file, on_undone=on_undone, **settings)
    left.flush()
    back.flush()
    parts = [f"the location {show(location)}" for location in result.locations_restored]
    if result.entries_restored:
        parts.append(f"{count(result.entries_restored, 'file')} in {show(receipt)}")
    if result.files_restored:
        where = f"in {show(settings['to'])}" if settings["to"] else "on hosts"
        parts.append(f"{count(result.files_restored, 'file')} {where}")
    output.say(
        f"From the {result.action} of {show_time(result.time)}, {verb} "
        f"{' and '.join(parts) or 'nothing'}."
    )
    if result.files_deleted:
        output.warn(
            f"{count(result.files_deleted, 'file')} cannot be brought back, as --delete has "
            "removed them from the hosts; if you have another copy, name it with "
            "`habeas repair --from`"
        )
    if result.refused and result.file:
        output.warn(f"{show(result.file)} stays; delete it if you no longer need what was left")
    redo = changes.name_undo_file(output, result.undo, receipt, loud=True)
    counts = fields_of(result, "action entries_restored files_restored files_deleted refused")
    output.emit("summary", **counts, **redo, dry_run=settings["dry_run"])
    return exits.DONE if result else exits.OWNER_FAULT
