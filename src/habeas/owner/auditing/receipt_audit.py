"""Auditing all locations of a receipt at once, and what their findings mean together."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple

from habeas.errors import UsageError
from habeas.owner import sites
from habeas.owner.auditing.damage import Damage, hosts_to_spare
from habeas.owner.auditing.examination import AuditOptions, Examined, examine
from habeas.owner.copies import Copy
from habeas.owner.observer import Observer
from habeas.owner.proving.algebra import algebra_of
from habeas.owner.results import AuditResult, Finding, worst
from habeas.owner.session import Session
from habeas.text import show, show_size
from habeas.transport.location import HOSTS


class Audited(NamedTuple):
    result: AuditResult
    examined: list[Examined]  # for each host


def audit_receipt(
    session: Session,
    hosts: list[Copy],
    options: AuditOptions,
    found: Callable[[int, Finding], None] | None = None,
) -> Audited:
    """With `found`, findings go there, with their index in `hosts`."""
    receipt, observer = session.receipt, session.observer
    session.save_findings()  # so that this audit's proofs are the later ones
    progress = Observer(None, None) if options.unseen else observer
    layout = receipt.head.layout
    spread = layout.is_spread and not options.limits.partial  # a part says nothing of the whole
    with ExitStack() as stack:
        damage = stack.enter_context(Damage()) if spread else None

        def note(nth: int, finding: Finding) -> None:
            if damage:
                damage.add(nth, finding)
            if found:
                found(nth, finding)
            else:
                observer.found(finding)

        def run(nth: int) -> Examined:
            return examine(hosts[nth], options, progress, partial(note, nth))

        examined = session.at_once(run, range(len(hosts)))
        spare = None
        if damage:
            known = {copy.piece for copy, one in zip(hosts, examined, strict=True) if one.finished}
            unknown = set(range(layout.hosts)) - known
            spare = hosts_to_spare(
                receipt, damage, [c.piece for c in hosts], unknown, options.wanted
            )
    warnings = list(dict.fromkeys(warning for one in examined for warning in one.warnings))
    if not receipt.head.complete:
        warnings.append(
            "the last seal was cut short or left files out, so this receipt covers only part of "
            "its source; `habeas diff` shows what it lacks"
        )
    alerts = sites.own_source_alerts(receipt, [copy.location for copy in hosts])
    result = AuditResult(
        verdict=worst(one.result.verdict for one in examined),
        locations=tuple(one.result for one in examined),
        findings=observer.findings,
        warnings=(*warnings, *alerts),
        alerts=alerts,
        pieces=layout.is_spread,
        part_only=options.wanted is not None,
        seal_complete=receipt.head.complete,
        partial=options.limits.partial,
        recoverable=None if spare is None else spare >= 0,
        hosts_to_spare=None if spare is None else max(spare, 0),
    )
    return Audited(result, examined)


def check_possible(hosts: list[Copy], options: AuditOptions, download: bool) -> None:
    """Downloads cost money, so they must be asked for."""
    stores = [copy for copy in hosts if not copy.location.has_prover]
    for copy in stores:
        copy.location.check_is_not_rsync()
    if options.sample is not None:
        if download or options.limits.partial:
            raise UsageError("--sample does not go with --download or a time limit; choose one")
        from habeas.owner.auditing.sample import parse_amount

        parse_amount(options.sample)
    elif stores and not download:
        size = sum(copy.expected.total(options.wanted) for copy in stores)
        raise UsageError(
            f"no prover runs at {', '.join(show(copy.location.given) for copy in stores)}, so a "
            f"full audit would download {show_size(size)}; add --download for that, add "
            "--sample 1% to check a part, or run `habeas serve --root` near the data; " + HOSTS
        )
    if len(stores) < len(hosts):
        algebra_of(hosts[0].receipt)  # what it lacks is no host's fault
