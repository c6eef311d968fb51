"""habeas repair"""

from collections.abc import Callable
from typing import Any

import click

from habeas import Mended, repair
from habeas.cli import changes, exits, options, verdicts
from habeas.cli.findings import FindingPrinter
from habeas.cli.output import Output, path_fields
from habeas.cli.progress import Bars
from habeas.owner.results import FAILING
from habeas.text import count, show, show_size


@click.command("repair", short_help="Rewrite the damaged blocks and missing files on hosts.")
@click.argument("receipt", type=options.PATH)
@options.sources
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
    "--overwrite", is_flag=True, help="Also replace files that were never written or proven there."
)
@options.no_undo
@options.download
@options.reach
@options.common
def command(output: Output, receipt: str, dry_run: bool, **settings: Any) -> int:
    """Audit the hosts of RECEIPT, rewrite what is wrong, and audit again.

    Good blocks come from parity, from the other recorded copies, or --from an original, and each
    is checked before it is written. A file is written to only if that makes it whole, and what is
    overwritten goes into an undo file first. The exit status is that of the last audit.
    """
    findings = FindingPrinter(output, FAILING)
    with Bars(output) as bars:
        result = repair(
            receipt,
            dry_run=dry_run,
            progress=bars.update,
            on_finding=findings,
            on_mended=printer(output, dry_run),
            **settings,
        )
    output.say(
        f"{'Would repair' if dry_run else 'Repaired'} {count(result.files_repaired, 'file')}, "
        f"writing {show_size(result.bytes_written)}."
    )
    verdicts.conclude(output, result.audit, findings, advise=False)
    if result.files_lost:
        output.say(f"No good copy was found for {count(result.files_lost, 'file')}; try --from.")
    undo = changes.name_undo_file(output, result.undo, receipt, loud=True)
    names = ("files_repaired", "bytes_written", "files_lost", "files_refused")
    counts = {name: getattr(result, name) for name in names}
    output.emit("summary", **verdicts.summary(result.audit), **counts, **undo, dry_run=dry_run)
    return exits.BY_VERDICT[result.audit.verdict]


def printer(output: Output, dry_run: bool) -> Callable[[Mended], None]:
    def print_one(mended: Mended) -> None:
        fields: dict[str, Any] = {"ranges": mended.written, "lost": mended.lost}
        if mended.refused:
            fields["refused"] = mended.refused
        output.emit("repair", location=mended.location, **path_fields(mended.path), **fields)
        verb = "would mend" if dry_run else "mended"
        if mended.lost or mended.refused:
            verb = "cannot mend"
        size = show_size(sum(end - start for start, end in mended.lost or mended.written))
        output.say(
            f"{verb:<12} {show(mended.location)}: {show(mended.path)} ({mended.refused or size})"
        )

    return print_one
