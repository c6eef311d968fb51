"""Auditing all locations of a receipt at once, and what their findings mean together."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from typing import NamedTuple

from habeas.owner import sites
from habeas.owner.auditing.damage import Damage, hosts_to_spare
from habeas.owner.auditing.examination import AuditOptions, Examined, examine
from habeas.owner.copies import Copy
from habeas.owner.expected import Expected
from habeas.owner.observer import Observer, at_once
from habeas.owner.results import AuditResult, Finding, worst
from habeas.receipts.receipt import Receipt
from habeas.transport.connect import Reach


class Audited(NamedTuple):
    result: AuditResult
    examined: list[Examined]  # for each host


def audit_receipt(
    receipt: Receipt,
    hosts: list[Copy],
    options: AuditOptions,
    observer: Observer,
    reach: Reach,
    found: Callable[[int, Finding], None] | None = None,
) -> Audited:
    """With `found`, findings go there, with their place among `hosts`."""
    layout = receipt.head.layout
    spread = layout.is_spread and not options.limits.partial  # a part says nothing of the whole
    with ExitStack() as stack:
        damage = stack.enter_context(closing(Damage())) if spread else None

        def note(slot: int, finding: Finding) -> None:
            if damage:
                damage.add(slot, finding)
            if found:
                found(slot, finding)
            else:
                observer.found(finding)

        def run(slot: int) -> Examined:
            copy = hosts[slot]
            expected = Expected(receipt, copy.piece)
            return examine(expected, copy, options, reach, observer, partial(note, slot))

        examined = at_once(run, range(len(hosts)), reach.cancel)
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
