"""habeas seal"""

from typing import Any

import click

from habeas import SealResult, seal
from habeas.cli import exits, options
from habeas.cli.findings import FindingPrinter
from habeas.cli.output import Output
from habeas.cli.progress import bars
from habeas.text import count, show, show_size


@click.command("seal", short_help="Read a file or folder once, and keep a small secret receipt.")
@click.argument("source", type=options.PATH)
@click.argument("receipt", type=options.PATH)
@options.at
@options.exclude
@options.prune
@options.block_size
@options.accept_changes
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
    from SOURCE stay sealed until --prune or `habeas forget`.

    SOURCE may be a remote location. Each new file is then downloaded once, and no copy is kept.

    The receipt is a secret. Back it up, and never let a host have it.
    """
    with bars(output) as progress:
        result = seal(
            source, receipt, progress=progress, on_finding=FindingPrinter(output), **settings
        )
    describe(output, result, receipt)
    checks = {} if settings["check_against"] is None else describe_check(output, result)
    if result.complete and result.files_read:
        where = "" if result.locations else " LOCATION"
        copy = "" if source in result.locations else "copy the data, then "
        output.say(f"Next: {copy}run `habeas audit {show(receipt)}{where}`.")
    output.emit("summary", **summary(result), **checks)
    return status(result)


def status(result: SealResult) -> int:
    if result.files_changed or result.files_differing:
        return exits.NOT_AS_SEALED
    return exits.DONE if result.complete else exits.OWNER_FAULT


def describe(output: Output, result: SealResult, receipt: str) -> None:
    output.say(
        f"{show(receipt)} holds {count(result.files, 'file')}, {show_size(result.bytes_sealed)}. "
        f"Read {count(result.files_read, 'file')}, {show_size(result.bytes_read)}."
    )
    if result.files_gone:
        output.say(f"Gone from the source and still sealed: {count(result.files_gone, 'file')}.")
    if result.files_pruned:
        output.say(f"Pruned {count(result.files_pruned, 'file')}.")
    if not result.complete:
        output.warn("what is named above was left out; mend or --exclude it, and run this again")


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
