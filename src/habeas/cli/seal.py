"""habeas seal"""

import os
from typing import Any

import click

from habeas import SealResult, exits, seal
from habeas.cli import advice, changes, options
from habeas.cli.findings import FindingPrinter
from habeas.cli.output import Output, fields_of
from habeas.cli.progress import Bars
from habeas.owner.api.arguments import source_and_receipt
from habeas.text import count, pasteable, show, show_size


@click.command("seal", short_help="Read a file or folder once, and keep a small secret receipt.")
@click.argument("source", metavar="[SOURCE]", type=options.PATH)
@click.argument("receipt", metavar="RECEIPT", required=False, type=options.PATH)
@options.at
@options.exclude
@options.plan
@options.protect
@options.block_size
@options.check_against
@options.repository
@click.option(
    "--cluster",
    metavar="ADDRESS",
    help="Have this Dask scheduler's workers read SOURCE. They see the receipt's secret.",
)
@options.reach
@options.show_all
@options.wait
@options.common
def command(output: Output, source: str | None, receipt: str | None, **settings: Any) -> int:
    """Read SOURCE, a file or a folder, and keep its tags in RECEIPT.

    After SOURCE changes, `habeas seal RECEIPT` repeats it with the same options, and reads only new
    and changed files. Files that are gone from SOURCE stay sealed until --prune or `habeas forget`.
    A file whose bytes changed while its modification time did not is suspect: it stays as sealed,
    and the exit status is 3.

    SOURCE may be a remote location. Each new file is then downloaded once, and no copy is kept.

    The receipt is a secret, so never let a host read it. Back it up, or see `habeas escrow`.
    """
    source, receipt = source_and_receipt(source, receipt)
    printer = changes.ChangePrinter(output, with_new=settings["dry_run"])
    with FindingPrinter(output) as findings, printer, Bars(output) as bars:
        result = seal(
            source,
            receipt,
            progress=bars.update,
            on_finding=findings,
            on_change=printer,
            confirm=changes.asker(receipt, bars.stop, printer.flush),
            confirm_source=changes.source_asker(receipt, bars.stop),
            **settings,
        )
    fields = describe(output, result, receipt, settings["dry_run"])
    if result.checked_against and not settings["dry_run"]:
        fields |= describe_check(output, result)
    advise(output, result, printer.suspects, "seal", receipt, settings["dry_run"])
    fields |= describe_protected(output, result, receipt)
    if result and result.files_read and not result.files_gone:
        copy = "" if result.source in result.locations else "copy the data, then "
        words = [] if result.locations else ["LOCATION"]
        output.say(f"Next: {copy}run `{pasteable('audit', receipt, *words)}`.")
    output.emit("summary", **fields)
    return status(result)


def status(result: SealResult) -> int:
    if result.files_changed or result.files_differing:
        return exits.NOT_AS_SEALED
    if result.protected is not None and not result.protected:
        return exits.NOT_AS_SEALED
    return exits.DONE if result else exits.OWNER_FAULT


def advise(
    output: Output,
    result: SealResult,
    suspects: list[bytes],
    verb: str,
    receipt: str,
    dry_run: bool,
    copies: int | None = None,
) -> None:
    source = result.source if result.source in result.locations else os.path.abspath(result.source)
    has_copies = bool(result.locations)
    output.advise(advice.for_suspects(suspects, verb, receipt, source, has_copies=has_copies))
    if not dry_run:
        output.advise(advice.for_gone(result, verb, receipt, copies))


def describe_protected(output: Output, result: SealResult, receipt: str) -> dict[str, bool]:
    """Returns the fields for the summary."""
    if result.protect_error:
        output.warn(f"the recovery data was not brought up to date: {result.protect_error}")
        return {"protected": False}
    if (protected := result.protected) is None:
        return {}
    from habeas.cli import protection

    with FindingPrinter(output, fetching=True) as findings:
        for finding in protected.findings:
            findings(finding)
    output.warn(*protected.warnings)
    protection.describe(output, protected.protection, receipt)
    if not protected:
        output.advise(advice.for_unread(receipt, "protect"))
    return {"protected": bool(protected)}


def describe(
    output: Output,
    result: SealResult,
    receipt: str,
    dry_run: bool,
    *,
    loud: bool = False,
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
        gone = result.files_gone - result.files_excluded
        kinds = {"Gone from the source": gone, "Now excluded": result.files_excluded}
        for words, files in kinds.items():
            if files:
                output.say(f"{words} and still sealed: {count(files, 'file')}.")
    for alert in result.alerts:
        output.alert(alert)
    if not (result.complete or result.files_vanished):  # those have advice of their own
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
    output.warn(*result.warnings)
    names = "files_checked files_differing files_unchecked"
    return fields_of(result, names)


def summary(result: SealResult) -> dict[str, Any]:
    names = (
        "complete files bytes_sealed files_read bytes_read files_gone files_pruned files_changed"
    )
    return fields_of(result, names)
