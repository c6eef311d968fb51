"""habeas repair"""

from typing import Any, Self

import click

from habeas import Mended, exits, repair
from habeas.cli import changes, options, verdicts
from habeas.cli.findings import FindingPrinter
from habeas.cli.output import Output, fields_of, path_fields
from habeas.cli.progress import Bars
from habeas.cli.spool import CappedList
from habeas.owner.results import FAILING
from habeas.text import count, show, show_size


@click.command("repair", short_help="Rewrite the damaged blocks and missing files on hosts.")
@click.argument("receipt", type=options.PATH)
@options.sources
@options.recovery
@click.option(
    "--replace",
    multiple=True,
    metavar="OLD=NEW",
    help="Rebuild the host OLD at NEW, and record that.",
)
@click.option(
    "--at", multiple=True, metavar="LOCATION", help="Repair this location, not all recorded ones."
)
@click.option("--dry-run", "-n", is_flag=True, help="Name what would be written; write nothing.")
@click.option(
    "--overwrite",
    is_flag=True,
    help="Also replace files that were never written or proven there, or that grew at the source.",
)
@options.no_undo
@options.download
@options.reach
@options.show_all
@options.wait
@options.common
def command(output: Output, receipt: str, dry_run: bool, **settings: Any) -> int:
    """Audit the hosts of RECEIPT, rewrite what is wrong, and audit again.

    Good blocks come from the last source, the other copies, parity, --from elsewhere, or recovery
    data, and each is checked before it is written. A file is written to only if that makes it
    whole, and what is overwritten goes into an undo file first. The exit status is that of the
    last audit.
    """
    findings = FindingPrinter(output, receipt, FAILING)
    with findings, MendPrinter(output, dry_run) as mended, Bars(output) as bars:
        result = repair(
            receipt,
            dry_run=dry_run,
            progress=bars.update,
            on_finding=findings,
            on_mended=mended,
            **settings,
        )
    cutting = f" and cutting off {show_size(result.bytes_cut)}" if result.bytes_cut else ""
    output.say(
        f"{'Would repair' if dry_run else 'Repaired'} {count(result.files_repaired, 'file')}, "
        f"writing {show_size(result.bytes_written)}{cutting}."
    )
    verdicts.conclude(output, result.audit, findings, receipt, has_mended=not dry_run)
    if result.files_lost:
        output.say(f"No good copy was found for {count(result.files_lost, 'file')}.")
    if result.files_refused:
        output.say(
            f"Left as they are: {count(result.files_refused, 'file')}. "
            "To replace them all the same, add --overwrite."
        )
    undo = changes.name_undo_file(output, result.undo, receipt, loud=True)
    counts = fields_of(result, "files_repaired bytes_written bytes_cut files_lost files_refused")
    output.emit("summary", **verdicts.summary(result.audit), **counts, **undo, dry_run=dry_run)
    return exits.BY_VERDICT[result.audit.verdict]


class MendPrinter:
    """People get what could not be mended first."""

    def __init__(self, output: Output, dry_run: bool) -> None:
        self._output = output
        labels = ("would mend", "would copy") if dry_run else ("mended", "copied")
        self._lists = [CappedList(output, label) for label in ("cannot mend", *labels)]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for lines in self._lists:
            lines.flush()

    def __call__(self, mended: Mended) -> None:
        fields: dict[str, Any] = {"ranges": mended.written, "lost": mended.lost}
        if mended.refused:
            fields["refused"] = mended.refused
        if mended.cut:
            fields["cut"] = mended.cut
        self._output.emit("repair", location=mended.location, **path_fields(mended.path), **fields)
        size = show_size(sum(end - start for start, end in mended.lost or mended.written))
        size += f"; {show_size(mended.cut)} cut off" if mended.cut else ""
        line = f"{show(mended.location)}: {show(mended.path)} ({mended.refused or size})"
        failed, done, copied = self._lists
        (failed if mended.lost or mended.refused else copied if mended.is_new else done).add(line)
