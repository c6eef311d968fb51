"""Restoring sealed files from copies or from a spread."""

from collections.abc import Iterable
from dataclasses import replace

from habeas.owner import places
from habeas.owner.api.arguments import (
    Seconds,
    reach_for,
)
from habeas.owner.observer import Observer
from habeas.owner.protecting.healer import healer_for
from habeas.owner.restoring.getting import restore, sources_for
from habeas.owner.restoring.recoverer import Recoverer
from habeas.owner.restoring.restorer import GetResult
from habeas.owner.results import OnFinding, OnProgress
from habeas.owner.routes import learning_routes
from habeas.receipts.any_kind import open_receipt
from habeas.route import Prover
from habeas.transport.settings import DEFAULT_TIMEOUT


def get(
    receipt: places.PathLike,
    destination: places.PathLike,
    *,
    sources: places.Locations = (),
    only: Iterable[str] = (),
    recovery: places.PathLike | None = None,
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
    reach = reach_for(ssh, remote_command, prover, timeout, jobs)
    observer = Observer(on_finding, progress)
    with open_receipt(receipt, expect) as opened, learning_routes(opened, reach):
        reach = replace(reach, anonymous=opened.is_public)
        hosts = sources_for(opened, sources)
        with healer_for(opened, recovery, reach) as healer:
            return restore(
                opened, destination, hosts, only, overwrite, observer, reach, Recoverer, healer
            )[0]
