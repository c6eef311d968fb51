"""Restoring sealed files from copies or from a spread."""

from collections.abc import Iterable
from functools import partial

from habeas.owner import sites
from habeas.owner.api.arguments import (
    Seconds,
    session_for,
)
from habeas.owner.getting.restoring import restore
from habeas.owner.getting.tree_writer import GetResult
from habeas.owner.protecting.recovery_reader import recovery_for
from habeas.owner.results import OnFinding, OnProgress
from habeas.receipts.any_kind import open_receipt
from habeas.route import Prover
from habeas.transport.settings import DEFAULT_TIMEOUT


def get(
    receipt: sites.PathLike,
    destination: sites.PathLike,
    *,
    sources: sites.Locations = (),
    only: Iterable[str] = (),
    recovery: sites.PathLike | None = None,
    expect: str | None = None,
    overwrite: bool = False,
    jobs: int | None = None,
    ssh: str | None = None,
    remote_command: str | None = None,
    prover: Prover = "auto",
    timeout: Seconds = DEFAULT_TIMEOUT,
    progress: OnProgress | None = None,
    on_finding: OnFinding | None = None,
) -> GetResult:
    """Restore what `receipt` sealed into `destination`, from `sources` or the recorded locations.

    Every block is checked before it is written. A file that cannot be had whole is a finding, and
    does not appear. With `overwrite`, files there that are not as sealed are replaced.
    What no copy has may come from `recovery`, by default the file that `protect` recorded.
    `receipt` may be a public one, which must have the fingerprint `expect` if that is given.
    """
    with session_for(ssh, remote_command, prover, timeout, jobs, progress, on_finding) as session:
        hosts = sites.to_read(session.use(open_receipt(receipt, expect)), sources)
        reader_of = partial(session.reader, last_resort=recovery_for(session, recovery))
        return restore(session, destination, hosts, only, overwrite, reader_of)[0]
