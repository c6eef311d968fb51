"""Handing files over to their hosts."""

import os
from collections.abc import Callable

from habeas.errors import UsageError
from habeas.owner import sites
from habeas.owner.api.arguments import PatternList, Seconds, listed, session_for, waits
from habeas.owner.archiving.archiver import Archiver, ArchiveResult
from habeas.owner.archiving.standing import all_gone
from habeas.owner.patterns import chosen
from habeas.owner.results import OnFinding, OnProgress
from habeas.owner.sealing.opening import fit, open_source
from habeas.receipts.receipt import Receipt
from habeas.route import Prover
from habeas.transport.settings import DEFAULT_TIMEOUT


@waits
def archive(
    receipt: sites.PathLike,
    patterns: PatternList = (),
    *,
    gone: bool = False,
    remove: bool = False,
    copies: int | None = None,
    dry_run: bool = False,
    jobs: int | None = None,
    ssh: str | None = None,
    remote_command: str | None = None,
    prover: Prover = "auto",
    timeout: Seconds = DEFAULT_TIMEOUT,
    wait: Seconds | None = None,
    progress: OnProgress | None = None,
    on_finding: OnFinding | None = None,
    on_path: Callable[[bytes], None] | None = None,
) -> ArchiveResult:
    """Mark the sealed files that match as living on the hosts, and with `remove`, delete them here.

    Each local file is read and compared with the receipt. Then every recorded location proves them,
    or any `copies` of those; a store is downloaded for that. If anything fails, nothing is marked
    or removed. Nothing prunes or deletes an archived file, and only `forget` ends that.

    With `gone`, it is for the sealed files that the last seal or put found gone from the source.
    """
    with session_for(
        ssh, remote_command, prover, timeout, jobs, progress, on_finding, dry_run=dry_run
    ) as session:
        patterns = listed(patterns)
        if gone and (patterns or remove):
            raise UsageError("--gone is for what has left the source; drop the PATTERN or --remove")
        if not (patterns or gone):
            raise UsageError("name what to archive with a PATTERN, such as 2019/ or '*.raw'")
        opened = session.use(Receipt(receipt, write=not dry_run))
        session.check_is_latest()
        wanted = all_gone(opened) if gone else chosen(opened, patterns).match
        opened.check_no_staged()
        session.log_undo("forget", enabled=False)  # nothing is taken off a host
        if not opened.head.source.startswith(b"/"):
            raise UsageError(
                f"the source of {opened.vault.name} is not on this machine, so there is nothing "
                "here to archive"
            )
        source = open_source(session, os.fsdecode(opened.head.source), [], receipt)
        fit(source, opened)
        return Archiver(session, source, wanted).run(copies, remove, on_path)
