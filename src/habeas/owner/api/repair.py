"""Auditing hosts, mending them, and auditing them again."""

from habeas.errors import UsageError
from habeas.owner import copies, places
from habeas.owner.api.arguments import (
    PatternList,
    Seconds,
    listed,
    reach_for,
)
from habeas.owner.copies import ORIGINAL, Copy
from habeas.owner.observer import Observer
from habeas.owner.patterns import chosen
from habeas.owner.restoring.repairing import OnMended, RepairResult, audit_and_mend
from habeas.owner.restoring.staging import finish_staged
from habeas.owner.results import OnFinding, OnProgress
from habeas.owner.uploading.newcomers import replace_hosts
from habeas.receipts.history import History
from habeas.receipts.receipt import Receipt
from habeas.text import show
from habeas.transport.connect import DEFAULT_TIMEOUT, Reach


def repair(
    receipt: places.PathLike,
    *,
    sources: places.Locations = (),
    at: places.Locations = (),
    replace: PatternList = (),
    dry_run: bool = False,
    jobs: int | None = None,
    ssh: str | None = None,
    remote_command: str | None = None,
    timeout: Seconds = DEFAULT_TIMEOUT,
    progress: OnProgress | None = None,
    on_finding: OnFinding | None = None,
    on_mended: OnMended | None = None,
) -> RepairResult:
    """Audit the recorded locations, or those in `at`; rewrite what is wrong; audit again.

    Good blocks come from `sources`, the other recorded copies, or parity. Each of `replace` is
    "OLD=NEW", and rebuilds the host OLD at NEW. `on_mended` hears of each file.
    """
    reach = reach_for(ssh, remote_command, timeout, jobs)
    observer = Observer(on_finding, progress)
    with Receipt(receipt, write=not dry_run) as opened:
        head = opened.head
        chosen(opened, ())
        retired, newcomers = replace_hosts(opened, listed(replace), reach)
        recorded = places.hosts(opened, ()) if head.locations else []
        targets = places.hosts(opened, at)
        places.keep_apart(receipt, [location for location, _ in targets])
        known = [location for location, _ in recorded]
        helpers = [(source, ORIGINAL) for source in places.typed(sources)]
        if head.layout.hosts > 1:  # a source that is a host holds only its piece
            helpers = [helper for helper in helpers if places.index_of(helper[0], known) is None]
        helpers += [host for host in recorded if not any(host[0].same_as(t) for t, _ in targets)]
        with (
            copies.opened(reach, targets, head.file) as hosts,
            copies.opened(reach, helpers + retired, head.file) as others,
        ):
            for other in others[: len(helpers)]:
                if other.host == ORIGINAL and (other.error or other.storage.found == "nothing"):
                    why = other.error or "it does not exist; check the path"
                    raise UsageError(f"cannot read {show(other.location.given)}: {why}")
            if not dry_run:
                for copy in hosts:
                    if any(copy.location.same_as(new) for new in newcomers):
                        copy.make_writable(reach, head)
                for old, _ in retired:
                    if not any(map(old.same_as, known)):
                        History(opened.vault).drop(places.key(old))
                if retired:
                    opened.commit()
                _finish_put(opened, hosts, reach)
            return audit_and_mend(opened, hosts, others, observer, reach, on_mended, dry_run)


def _finish_put(receipt: Receipt, hosts: list[Copy], reach: Reach) -> None:
    if receipt.head.upload and receipt.staged:
        addresses = {place.address for place in receipt.head.upload.hosts}
        involved = [copy for copy in hosts if copy.location.address in addresses]
        if len(involved) < len(addresses):
            raise UsageError("a put was cut short; repair all hosts, without --at, or put again")
        for copy in involved:
            copy.make_writable(reach, receipt.head)
        finish_staged(receipt, involved, reach)
