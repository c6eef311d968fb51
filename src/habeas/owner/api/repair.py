"""Auditing hosts, mending them, and auditing them again."""

import os

from habeas.errors import HabeasError
from habeas.owner import sites
from habeas.owner.api.arguments import (
    PatternList,
    Seconds,
    listed,
    session_for,
    waits,
)
from habeas.owner.patterns import chosen
from habeas.owner.protecting.recovery_reader import recovery_for
from habeas.owner.repairing.command import repair_hosts
from habeas.owner.repairing.repair import OnMended, RepairResult
from habeas.owner.repairing.triage import RepairOptions
from habeas.owner.results import OnFinding, OnProgress
from habeas.receipts.receipt import Receipt
from habeas.receipts.tap_logs import runs_beside
from habeas.route import Prover
from habeas.text import pasteable
from habeas.transport.settings import DEFAULT_TIMEOUT


@waits
def repair(
    receipt: sites.PathLike,
    *,
    sources: sites.Locations = (),
    at: sites.Locations = (),
    replace: PatternList = (),
    recovery: sites.PathLike | None = None,
    overwrite: bool = False,
    dry_run: bool = False,
    no_undo: bool = False,
    jobs: int | None = None,
    ssh: str | None = None,
    remote_command: str | None = None,
    prover: Prover = "auto",
    timeout: Seconds = DEFAULT_TIMEOUT,
    wait: Seconds | None = None,
    progress: OnProgress | None = None,
    on_finding: OnFinding | None = None,
    on_mended: OnMended | None = None,
) -> RepairResult:
    """Audit the recorded locations, or those in `at`; rewrite what is wrong; audit again.

    Good blocks come from the last source, `sources`, the other recorded copies or parity, and else
    from `recovery`, which is by default the file that `protect` recorded. Each of `replace` is
    "OLD=NEW", and rebuilds the host OLD at NEW. `on_mended` hears of each file.

    A file that was never written or proven at a location is left alone, unless `overwrite` is set.
    What is overwritten or cut off goes into an undo file first, unless `no_undo`.
    """
    with session_for(
        ssh, remote_command, prover, timeout, jobs, progress, on_finding, dry_run=dry_run
    ) as session:
        opened = session.use(Receipt(receipt, write=not dry_run))
        session.check_is_latest()
        if runs_beside(opened.vault.path):  # its writes would be taken for damage
            raise HabeasError(
                f"{opened.vault.name} has yet to take in what a tapped command did; once that has "
                f"ended, run `{pasteable('seal', os.fspath(receipt))}`, and repair then"
            )
        last_resort = recovery_for(session, recovery)
        chosen(opened, ())
        session.log_undo("repair", enabled=not no_undo)
        options = RepairOptions(overwrite)
        return repair_hosts(session, at, sources, listed(replace), options, on_mended, last_resort)
