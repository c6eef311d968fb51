"""The closing lines of an audit: a verdict for each location, and what to do next."""

import time
from dataclasses import asdict
from typing import Any

from habeas.cli import advice
from habeas.cli.findings import FindingPrinter
from habeas.cli.output import Output, fields_of
from habeas.cli.terminal import Colour
from habeas.owner.results import AuditResult, LocationResult
from habeas.text import count, show, show_age, show_size

_COLOURS: dict[str, Colour] = {"proven": "good", "failed": "bad", "unchecked": "open"}


def conclude(
    output: Output,
    result: AuditResult,
    findings: FindingPrinter,
    receipt: str | None,
    *,
    has_mended: bool = False,
) -> None:
    """With `receipt`, there is advice too."""
    for location in result.locations:
        output.emit("location", **_fields(location))
        output.verdict(*_line(location, findings, result), _COLOURS[location.verdict])
    if result.recoverable:
        spare = count(result.hosts_to_spare or 0, "more host")
        if result.part_only:
            output.say(f"The part that was audited is recoverable, and for it {spare} may be lost.")
        else:
            output.say(f"Everything is recoverable, and {spare} may be lost.")
    elif result.recoverable is not None:
        output.say("NOT everything is recoverable from the pieces that were proven.")
    if result.tokens_left is not None:
        if result.verdict == "failed" and all(at.verdict != "failed" for at in result.locations):
            output.say("FAILED: the hosts together do not hold the data as it was minted.")
        output.say(f"Tokens left: {result.tokens_left:,}.")
    if result.protection and receipt:
        from habeas.cli import protection

        protection.describe(output, result.protection, receipt)
    if receipt and (overview := findings.overview):
        at_hosts = {kind for at in result.locations for kind in findings.counts[at.location]}
        for remark in advice.remarks(at_hosts):
            output.say(remark)
        output.advise(
            advice.for_findings(overview, findings.kinds, result, receipt, has_mended=has_mended)
        )
    for warning in result.warnings:
        if warning in result.alerts:
            output.alert(warning)
        else:
            output.warn(warning)


def _fields(location: LocationResult) -> dict[str, Any]:
    fields = {k: v for k, v in asdict(location).items() if v is not None and v is not False}
    if location.away_since:
        fields["away_since"] = location.away_since / 1e9
    return fields


def summary(result: AuditResult) -> dict[str, Any]:
    names = "verdict files_proven bytes_proven bytes_sent bytes_received seal_complete"
    if result.partial:
        names += " partial bytes_left"
    if result.part_only:
        names += " part_only"
    if result.tokens_left is not None:
        names += " tokens_left"
    if result.recoverable is not None:
        names += " recoverable hosts_to_spare"
    fields = fields_of(result, names)
    if samples := [at.sample for at in result.locations if at.sample]:
        worst = asdict(max(samples, key=lambda sample: sample.miss_chance))
        fields["sample"] = worst | {"bytes_unchecked": sum(s.bytes_unchecked for s in samples)}
    return fields


def _line(result: LocationResult, findings: FindingPrinter, audit: AuditResult) -> tuple[str, str]:
    """The verdict, and the rest of its line."""
    where = show(result.location)
    partial = audit.partial
    amount = f"{count(result.files_proven, 'file')}, {show_size(result.bytes_proven)}"
    left = f" Left for later: {show_size(result.bytes_left)}." if partial else ""
    if result.away_since:
        return (
            "Away",
            f": {where}, for {show_age(time.time_ns() - result.away_since)}. NOT checked.",
        )
    if result.verdict == "proven" and partial:
        rest = " The rest was compared only by name and size." if result.rest_compared else ""
        if not (result.bytes_proven or result.files_proven or result.bytes_left):
            return "Nothing is due", f" at {where}.{rest.replace('The rest', 'All')}"
        return "This part is proven", f": {show_size(result.bytes_proven)} at {where}.{left}{rest}"
    if result.verdict == "proven" and (sample := result.sample):
        return "Sample passed", (
            f": {show_size(result.bytes_proven)} at {where}. The other "
            f"{show_size(sample.bytes_unchecked)} were NOT checked. The chance that it would miss "
            f"a loss of {sample.loss:.0%} of the bytes is at most {sample.miss_chance:.2g}."
        )
    if result.verdict == "proven":
        traffic = show_size(result.bytes_sent + result.bytes_received)
        rest = " The rest was not audited." if audit.part_only else ""
        if result.files_kept is not None:
            amount += (
                f", and keeps {count(result.files_kept, 'file')} aside, "
                f"{show_size(result.bytes_kept or 0)}"
            )
        pieces = "its pieces of " if audit.pieces else ""
        return "Proven", f": {where} holds {pieces}{amount}.{rest} Traffic: {traffic}."
    passed = f" Passed: {amount}." if result.bytes_proven else ""
    if result.verdict == "unchecked":
        return "NOT CHECKED", f": {where}.{passed}{left}"
    found = findings.counts[result.location]
    tally = ", ".join(f"{number:,} {kind}" for kind, number in found.items())
    return "FAILED", f": {where}: {tally}.{passed}{left}"
