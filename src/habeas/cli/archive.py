"""habeas archive"""

from typing import Any

import click

from habeas import ArchiveResult, archive, exits
from habeas.cli import advice, options, verdicts
from habeas.cli.findings import FindingPrinter, reporting
from habeas.cli.output import Output, fields_of, path_fields
from habeas.cli.spool import CappedList
from habeas.owner.reporting.words import copies_of
from habeas.owner.results import FAILING
from habeas.text import count, show, show_size


@click.command(
    "archive", short_help="Prove files on the hosts, then let them go from this machine."
)
@click.argument("receipt", type=options.PATH)
@click.argument("patterns", metavar="[PATTERN]...", nargs=-1)
@click.option("--gone", is_flag=True, help="Those that the last put found gone from the source.")
@click.option(
    "--remove", is_flag=True, help="Then delete the local files, each if it is unchanged."
)
@click.option(
    "--copies",
    type=click.IntRange(1),
    metavar="N",
    help="Go on once N locations have proven them.  [default: all]",
)
@click.option("--dry-run", "-n", is_flag=True, help="Check and prove, and mark and remove nothing.")
@options.reach
@options.show_all
@options.wait
@options.common
def command(output: Output, receipt: str, patterns: tuple[str, ...], **settings: Any) -> int:
    """Mark the files that match as living on the hosts of RECEIPT.

    Each local file is read and compared with RECEIPT, and every recorded location proves it afresh.
    A store is downloaded for that. If anything fails, nothing is marked or removed.

    No later put prunes, deletes or replaces an archived file; only `habeas forget` ends that.
    `habeas get RECEIPT SOURCE --only PATTERN` brings one back.

    Patterns are those of .gitignore: `2019/` matches in every folder, `/2019/` only at the top.
    """
    dry_run = settings["dry_run"]
    findings = FindingPrinter(output, receipt, FAILING)
    lines = CappedList(output, "would archive" if dry_run else "archived")

    def on_path(path: bytes) -> None:
        output.emit("archived", **path_fields(path))
        lines.add(show(path))

    with reporting(findings) as callbacks:
        result = archive(receipt, patterns, on_path=on_path, **callbacks, **settings)
    if result.audit is not None:
        verdicts.conclude(output, result.audit, findings, receipt)
    lines.flush()
    for warning in result.warnings:
        output.alert(warning)
    _conclude(output, result, receipt, dry_run, settings["remove"])
    names = "archived files size files_absent files_removed files_left copies copies_needed"
    output.emit("summary", **fields_of(result, names), dry_run=dry_run)
    return _status(result, findings)


def _conclude(
    output: Output, result: ArchiveResult, receipt: str, dry_run: bool, remove: bool
) -> None:
    if result.audit is None:
        output.verdict(
            "NOT ARCHIVED", ": the local files are not all as sealed. Nothing was removed.", "bad"
        )
        output.advise(advice.for_unsealed(receipt))
        return
    if not result.archived:
        rest = (
            f": {result.copies:,} of {result.copies_needed:,} needed copies were proven. Nothing "
            "was removed."
        )
        output.verdict("NOT ARCHIVED", rest, "bad")
        if result.copies and any(at.away_since for at in result.audit.locations):
            output.say(f"Plug in what is away, or make do with --copies {result.copies}.")
        return
    what = f"{count(result.files, 'file')}, {show_size(result.size)}, in {copies_of(result.copies)}"
    output.verdict("Would archive" if dry_run else "Archived", f": {what}.", "good")
    if result.files_absent:
        output.say(f"Not in the source any more: {count(result.files_absent, 'file')}.")
    if remove and not dry_run:
        output.say(f"Removed {count(result.files_removed, 'file')} from the source.")
    if result.files_left:
        output.warn("what is named above is archived as it was sealed, and is still in the source")
    if not (dry_run or result.has_escrow):
        output.say(f"Back up {show(receipt)}, or escrow it: without it, no audit can check them.")


def _status(result: ArchiveResult, findings: FindingPrinter) -> int:
    if result:
        return exits.DONE
    if result.archived or (result.audit is None and findings.kinds == {"unreadable"}):
        return exits.OWNER_FAULT
    if result.audit is None:
        return exits.NOT_AS_SEALED
    is_away = any(at.away_since for at in result.audit.locations)
    otherwise = exits.UNCHECKED if is_away else exits.OWNER_FAULT
    return exits.BY_VERDICT[result.audit.verdict] or otherwise
