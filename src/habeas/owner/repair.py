"""Auditing hosts, mending them, and auditing them again."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from dataclasses import replace as with_fields

from habeas.entries import Entry, is_draft
from habeas.errors import HostError, UsageError
from habeas.field import kernels
from habeas.owner import copies, places
from habeas.owner.audit import Audit
from habeas.owner.copies import ORIGINAL, Copy
from habeas.owner.damage import Damage, Harm
from habeas.owner.examine import Examination
from habeas.owner.holding import Holding
from habeas.owner.mend import Mended, Mender
from habeas.owner.newcomers import replace_hosts
from habeas.owner.observer import Observer
from habeas.owner.patterns import chosen
from habeas.owner.results import AuditResult, Finding, OnFinding, OnProgress
from habeas.owner.staging import finish_staged
from habeas.receipts.history import History
from habeas.receipts.receipt import Receipt
from habeas.text import show
from habeas.transport.connect import Reach

_STALE_AT_ONCE = 20_000
_WORTH_PROBING = 1024**2  # a smaller file is simply sent again

OnMended = Callable[[Mended], None]


@dataclass(kw_only=True)
class RepairResult:
    audit: AuditResult = field(init=False)  # afterwards; for a dry run, as things are
    files_repaired: int = 0
    bytes_written: int = 0
    files_lost: int = 0


def repair(
    receipt: places.PathLike,
    *,
    sources: places.Locations = (),
    at: places.Locations = (),
    replace: Iterable[str] = (),
    dry_run: bool = False,
    reach: Reach,
    progress: OnProgress | None = None,
    on_finding: OnFinding | None = None,
    on_mended: OnMended = lambda mended: None,
) -> RepairResult:
    kernels.ready()
    observer = Observer(on_finding, progress)
    with Receipt(receipt, write=not dry_run) as opened:
        head = opened.head
        chosen(opened, ())
        retired, newcomers = replace_hosts(opened, replace, reach)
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


def audit_and_mend(
    receipt: Receipt,
    hosts: list[Copy],
    others: list[Copy],
    observer: Observer,
    reach: Reach,
    on_mended: OnMended,
    dry_run: bool = False,
) -> RepairResult:
    """Only the last audit's findings are passed on: what was mended is no longer true."""
    result = RepairResult()

    def report(mended: Mended) -> None:
        result.files_lost += bool(mended.lost)
        result.files_repaired += not mended.lost
        result.bytes_written += sum(end - start for start, end in mended.written)
        on_mended(mended)

    with closing(Damage()) as damage:
        first = _look(receipt, hosts, observer, reach, damage, dry_run)
        result.audit = first.result
        failure = None
        for place, copy in enumerate(hosts):
            examination = first.examinations[place]
            if place not in damage.harmed or not examination.finished:
                continue
            holding = Holding(receipt, copy.host)
            harmed = _refined(damage.by_entry(receipt, place), examination, copy, reach)
            try:
                if not dry_run:
                    copy.make_writable(reach, receipt.head)
                mender = Mender(holding, copy, others + hosts, report, dry_run, reach)
                mender.run(harmed, examination.renamed)
            except HostError as error:
                failure = failure or error  # the other hosts are still worth mending
                reach.cancel.clear()
        if damage.harmed and not dry_run:
            result.audit = Audit(receipt, hosts, observer, reach).result
        else:
            for finding in damage.findings():
                observer.found(finding)
    if failure:
        result.audit = with_fields(result.audit, warnings=(*result.audit.warnings, str(failure)))
    return result


def _look(
    receipt: Receipt, hosts: list[Copy], observer: Observer, reach: Reach, damage: Damage, dry: bool
) -> Audit:
    """Audit into `damage`, and clear away this receipt's stale drafts."""
    # Bounded, as the names come from the host. Any more go the next time.
    stale: list[deque[bytes]] = [deque(maxlen=_STALE_AT_ONCE) for _ in hosts]

    def found(place: int, finding: Finding) -> None:
        if (
            finding.kind == "extra"
            and is_draft(finding.path or b"", receipt.head.label)
            and not dry
        ):
            stale[place].append(finding.path or b"")
        else:
            damage.add(place, finding)

    audit = Audit(receipt, hosts, observer, reach, found=found, record=not dry)
    for copy, drafts in zip(hosts, stale, strict=True):
        if drafts and not copy.error and not receipt.head.upload:
            with suppress(HostError, OSError):  # they do no harm
                copy.make_writable(reach, receipt.head)
                copy.storage.remove(list(drafts))
    return audit


def _refined(
    harmed: Iterable[tuple[Entry, list[Harm]]], examination: Examination, copy: Copy, reach: Reach
) -> Iterator[tuple[Entry, list[Harm]]]:
    """A file of the wrong size may have kept most of its blocks."""
    for entry, harms in harmed:
        if [harm.kind for harm in harms] == ["resized"] and entry.size >= _WORTH_PROBING:
            name = examination.renamed.get(entry.path, entry.path)
            (there,) = copy.storage.describe([name])
            if isinstance(there, Entry):
                ranges = examination.probe(reach, copy.channel, entry, name, there.size)
                harms = [harms[0]._replace(ranges=ranges)]
        yield entry, harms


def _finish_put(receipt: Receipt, hosts: list[Copy], reach: Reach) -> None:
    if receipt.head.upload and receipt.staged:
        addresses = {place.address for place in receipt.head.upload.hosts}
        involved = [copy for copy in hosts if copy.location.address in addresses]
        if len(involved) < len(addresses):
            raise UsageError("a put was cut short; repair all hosts, without --at, or put again")
        for copy in involved:
            copy.make_writable(reach, receipt.head)
        finish_staged(receipt, involved, reach)
