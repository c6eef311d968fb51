"""What an audit's result needs beside its findings, for someone to act on it."""

from contextlib import suppress
from dataclasses import replace

from habeas.errors import HostError
from habeas.owner.copies import Copy
from habeas.owner.results import AuditResult
from habeas.owner.session import Session


def explained(session: Session, hosts: list[Copy], result: AuditResult) -> AuditResult:
    if result.verdict != "failed" or session.receipt.is_public:
        return result
    from habeas.owner.auditing.mix_ups import mix_ups

    pairs = zip(hosts, result.locations, strict=True)
    bare = [copy.site for copy, at in pairs if at.verdict == "failed" and not at.bytes_proven]
    with suppress(HostError), session.copies(bare) as opened:
        vacant = [(copy.location.given, why) for copy in opened if (why := copy.vacancy)]
        result = replace(result, vacant=tuple(vacant))
    found = mix_ups(session, hosts, result)
    return replace(result, mix_ups=found, warnings=(*result.warnings, *found))
