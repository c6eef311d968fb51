"""Restoring sealed files from copies or from a spread."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from habeas.errors import HabeasError
from habeas.owner import sites
from habeas.owner.api.arguments import (
    Seconds,
    moment_of,
    session_for,
    waits,
)
from habeas.owner.getting.restoring import destination_for, restore
from habeas.owner.getting.tree_writer import GetResult
from habeas.owner.protecting.recovery_reader import recovery_for
from habeas.owner.removable import Absentees
from habeas.owner.results import OnFinding, OnProgress
from habeas.receipts.any_kind import open_receipt
from habeas.receipts.receipt import Receipt
from habeas.route import Prover
from habeas.transport.settings import DEFAULT_TIMEOUT

if TYPE_CHECKING:
    from datetime import datetime


@waits
def get(
    receipt: sites.PathLike,
    destination: sites.PathLike,
    *,
    sources: sites.Locations = (),
    only: Iterable[str] = (),
    recovery: sites.PathLike | None = None,
    expect: str | None = None,
    overwrite: bool = False,
    as_of: "str | datetime | None" = None,
    jobs: int | None = None,
    ssh: str | None = None,
    remote_command: str | None = None,
    prover: Prover = "auto",
    timeout: Seconds = DEFAULT_TIMEOUT,
    wait: Seconds | None = None,
    progress: OnProgress | None = None,
    on_finding: OnFinding | None = None,
) -> GetResult:
    """Restore what `receipt` sealed into `destination`, from `sources` or the recorded locations.

    Every block is checked before it is written. A file that cannot be had whole is a finding, and
    does not appear. With `overwrite`, files there that are not as sealed are replaced.
    What no copy has may come from `recovery`, by default the file that `protect` recorded.
    `as_of` is a date and time, or an age such as "3d", and gives the tree that was sealed then.
    `receipt` may be a public one, which must have the fingerprint `expect` if that is given.
    """
    when = None if as_of is None else moment_of(as_of)
    with session_for(ssh, remote_command, prover, timeout, jobs, progress, on_finding) as session:
        opened = session.use(open_receipt(receipt, expect))
        absentees = Absentees(session)
        hosts = absentees.present(sites.to_read(opened, sources))
        reader_of = partial(session.reader, last_resort=recovery_for(session, recovery))
        if when is not None:
            from habeas.owner.getting.as_of import restore_as_of  # a plain get starts without it

            result = restore_as_of(session, when, destination, hosts, only, overwrite, reader_of)
            return replace(result, warnings=(*absentees.warnings, *result.warnings))
        result, _ = restore(session, destination, hosts, only, overwrite, reader_of)
        result = replace(result, warnings=(*absentees.warnings, *result.warnings))
        is_source = sites.key(destination_for(opened, destination)) == opened.head.source
        has_returned = is_source and bool(opened.absences)
    if has_returned:
        from habeas.owner.archiving.standing import note_return

        with suppress(HabeasError), Receipt(receipt, write=True) as opened:  # it may be read-only
            note_return(opened)
    return result
