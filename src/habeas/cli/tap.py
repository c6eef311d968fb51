"""habeas tap"""

from typing import Any

import click

from habeas import TapResult, exits, tap
from habeas.cli import advice, changes, options, seal, verdicts
from habeas.cli.findings import FindingPrinter
from habeas.cli.output import Output, fields_of
from habeas.owner.results import FAILING
from habeas.text import count, show, show_size


class _Tap(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """click would drop the --, and take the command's first word for a LOCATION."""
        at = args.index("--") if "--" in args else len(args)
        rest = super().parse_args(ctx, args[:at])
        ctx.params["words"] = args[at + 1 :]
        return rest

    def collect_usage_pieces(self, ctx: click.Context) -> list[str]:
        return [*super().collect_usage_pieces(ctx), "-- COMMAND..."]


@click.command("tap", cls=_Tap, short_help="Run restic or the like, and seal what it writes.")
@click.argument("receipt", type=options.PATH)
@click.argument("location", required=False, type=options.PATH)
@options.repository
@click.option(
    "--book", type=options.PATH, metavar="BOOK", help="Add the new files to this book for rsync."
)
@options.reach
@options.show_all
@options.wait
@options.common
def command(
    output: Output, receipt: str, location: str | None, words: list[str], **settings: Any
) -> int:
    """Run COMMAND, and seal what it writes to LOCATION by SFTP, with no download.

    \b
      habeas tap restic.receipt nas:/srv/restic -- restic backup ~/documents
      habeas tap restic.receipt -- restic forget --keep-daily 30 --prune

    The host then proves the new files, and the others are compared by name and size. A file is
    forgotten only if COMMAND has removed it. The bytes pass unchanged, whatever happens to Habeas.

    The exit status is that of COMMAND if it failed, and else as for an audit.
    """
    if not words:
        raise click.UsageError("Name the COMMAND after --", click.get_current_context())
    output.is_aside = True
    with FindingPrinter(output, receipt, FAILING) as findings:
        result = tap(receipt, location, words, on_finding=findings, **settings)
    summary = fields_of(result, "command_status was_tapped")
    if (sealed := result.sealed) is not None:
        output.say(
            f"Sealed {count(sealed.files_tapped, 'file')}, {show_size(sealed.bytes_tapped)}, on "
            f"the way, and downloaded {show_size(sealed.bytes_read)}. Forgot "
            f"{count(sealed.files_pruned, 'file')} that the command removed. {show(receipt)} holds "
            f"{count(sealed.files, 'file')}, {show_size(sealed.bytes_sealed)}."
        )
        for alert in sealed.alerts:
            output.alert(alert)
        summary |= seal.summary(sealed) | fields_of(sealed, "files_tapped bytes_tapped")
        summary |= changes.name_undo_file(output, sealed.undo, receipt)
        summary |= seal.describe_protected(output, sealed, receipt)
    audits = [audit for audit in (result.book_audit, result.audit) if audit is not None]
    if audits:
        audit = next((one for one in audits if not one), audits[0])
        if not audit or result.verdict != "failed":
            verdicts.conclude(output, audit, findings, receipt)
        summary |= verdicts.summary(audit)
    if result.verdict == "failed" and all(audits):
        output.verdict("FAILED", f": {show(result.location)}, for what is named above.", "bad")
    if result.verdict == "failed" and sealed:
        output.advise(advice.for_tapped(sealed, receipt))
    if result.error:
        output.warn(str(result.error))
        summary["error"] = str(result.error)
    elif not result.was_tapped:
        output.warn(f"the command never reached {show(result.location)} through the tap")
        output.advise(advice.for_untapped(words[0], result.location))
    output.emit("summary", **summary | {"verdict": result.verdict})
    return result.command_status or _status(result)


def _status(result: TapResult) -> int:
    if result.verdict != "unchecked":
        return exits.BY_VERDICT[result.verdict]
    if result.error:
        return exits.worst({exits.of_error(result.error), exits.OWNER_FAULT})
    if result.sealed is None:
        return exits.OWNER_FAULT
    return seal.status(result.sealed) or exits.UNCHECKED
