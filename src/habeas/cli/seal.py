"""habeas seal"""

from typing import Any

import click

from habeas import SealResult, seal
from habeas.cli import changes, exits, options
from habeas.cli.findings import FindingPrinter
from habeas.cli.output import Output
from habeas.cli.progress import Bars
from habeas.text import count, pasteable, show, show_size


@click.command("seal", short_help="Read a file or folder once, and keep a small secret receipt.")
@click.argument("source", type=options.PATH)
@click.argument("receipt", type=options.PATH)
@options.at
@options.exclude
@options.plan
@options.block_size
@options.check_against
@click.option(
    "--cluster",
    metavar="ADDRESS",
    help="Have this Dask scheduler's workers read SOURCE. They see the receipt's secret.",
)
@options.reach
@options.common
def command(output: Output, source: str, receipt: str, **settings: Any) -> int:
    """Read SOURCE, a file or a folder, and keep its tags in RECEIPT.

    Run it again after SOURCE changes: it reads only new and changed files. Files that are gone
    from SOURCE stay sealed until --prune or `habeas forget`. A file whose bytes changed while its
    modification time did not is suspect: it stays as sealed, and the exit status is 3.

    SOURCE may be a remote location. Each new file is then downloaded once, and no copy is kept.

    The receipt is a secret. Back it up, and never let a host have it.
    """
    with Bars(output) as bars:
        result = seal(
            source,
            receipt,
            progress=bars.update,
            on_finding=FindingPrinter(output),
            on_change=changes.ChangePrinter(output, everything=settings["dry_run"]),
            confirm=changes.asker(receipt, bars.stop),
            **settings,
        )
    fields = describe(output, result, receipt, settings["dry_run"])
    if settings["check_against"] is not None and not settings["dry_run"]:
        fields |= describe_check(output, result)
    if result and result.files_read:
        where = "" if result.locations else " LOCATION"
        copy = "" if source in result.locations else "copy the data, then "
        output.say(f"Next: {copy}run `habeas audit {show(receipt)}{where}`.")
    output.emit("summary", **fields)
    return status(result)


def status(result: SealResult) -> int:
    if result.files_changed or result.files_differing:
        return exits.NOT_AS_SEALED
    return exits.DONE if result.complete else exits.OWNER_FAULT


def describe(
    output: Output, result: SealResult, receipt: str, dry_run: bool, *, loud: bool = False
) -> dict[str, Any]:
    """Returns the fields for the summary."""
    if dry_run:
        pruned = (
            f" Would prune {count(result.files_pruned, 'file')}." if result.files_pruned else ""
        )
        output.say(f"{changes.tally(result.changes)}{pruned} Nothing was done.")
    else:
        if result.changes.new < result.files or result.changes.share:
            output.say(changes.tally(result.changes))
        output.say(
            f"{show(receipt)} holds {count(result.files, 'file')}, "
            f"{show_size(result.bytes_sealed)}. "
            f"Read {count(result.files_read, 'file')}, {show_size(result.bytes_read)}."
        )
        if result.files_pruned:
            output.say(f"Pruned {count(result.files_pruned, 'file')}.")
    if result.files_gone:
        output.say(f"Gone from the source and still sealed: {count(result.files_gone, 'file')}.")
    if result.changes.suspect and result.files_changed:
        output.say(
            "Bytes that change under an unchanged time look like rot. The sealed version is safe: "
            f"`{pasteable('get', receipt, 'FOLDER', '--only', 'PATTERN')}` fetches it from a copy."
        )
    if not result.complete:
        output.warn("what is named above was left out; mend or --exclude it, and run this again")
    undo = changes.name_undo_file(
        output, result.undo, receipt, loud=loud or result.changes.share > 0.5
    )
    return summary(result) | changes.summary(result.changes) | undo | {"dry_run": dry_run}


def describe_check(output: Output, result: SealResult) -> dict[str, int]:
    """Returns the fields for the summary."""
    output.say(
        f"Checked and as listed: {count(result.files_checked, 'file')}. Different or missing: "
        f"{result.files_differing:,}. Not checked in this run: {result.files_unchecked:,}."
    )
    for warning in result.warnings:
        output.warn(warning)
    names = "files_checked files_differing files_unchecked"
    return {name: getattr(result, name) for name in names.split()}


def summary(result: SealResult) -> dict[str, Any]:
    names = (
        "complete files bytes_sealed files_read bytes_read files_gone files_pruned files_changed"
    )
    return {name: getattr(result, name) for name in names.split()}
