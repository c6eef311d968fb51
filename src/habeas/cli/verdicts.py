"""The closing lines of an audit: a verdict for each location, and what to do next."""

from dataclasses import asdict
from typing import Any

from habeas.cli.findings import FindingPrinter
from habeas.cli.output import Output
from habeas.owner.results import AuditResult, LocationResult
from habeas.text import count, show, show_size

_ADVICE: list[tuple[set[str], str]] = [
    (
        {"damaged", "missing", "resized", "wrong-answer"},
        "Keep your other copies. With a receipt, `habeas repair` mends the host from another copy, "
        "parity or --from an original. If you changed the files on purpose, seal or mint again.",
    ),
    ({"behind"}, "A copy that is behind needs the new versions: copy them, or run `habeas put`."),
    ({"unreadable"}, "Check the permissions and the disk on the host, then audit again."),
    (
        {"unproven"},
        "What is unproven may be damaged. Where tracing stopped, a larger --locate-budget goes on.",
    ),
    ({"transient"}, "A read that is wrong only once points to bad memory or cables on the host."),
    ({"extra"}, "Extra files are not in the receipt, so nothing is proven about them."),
]


def conclude(
    output: Output, result: AuditResult, findings: FindingPrinter, advise: bool = True
) -> None:
    for location in result.locations:
        output.emit("location", **{k: v for k, v in asdict(location).items() if v is not None})
        output.say(_line(location, findings, result.partial, result.part_only))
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
    for kinds, advice in _ADVICE:
        if advise and not result.mix_ups and kinds & findings.kinds:
            output.say(advice)
    for warning in result.warnings:
        if warning in result.alerts:
            output.alert(warning)
        else:
            output.warn(warning)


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
    fields = {name: getattr(result, name) for name in names.split()}
    if samples := [at.sample for at in result.locations if at.sample]:
        worst = asdict(max(samples, key=lambda sample: sample.miss_chance))
        fields["sample"] = worst | {"bytes_unchecked": sum(s.bytes_unchecked for s in samples)}
    return fields


def _line(result: LocationResult, findings: FindingPrinter, partial: bool, part_only: bool) -> str:
    where = show(result.location)
    amount = f"{count(result.files_proven, 'file')}, {show_size(result.bytes_proven)}"
    left = f" Left for later: {show_size(result.bytes_left)}." if partial else ""
    if result.verdict == "proven" and partial:
        if not (result.bytes_proven or result.files_proven or result.bytes_left):
            return f"Nothing is due at {where}."
        return f"This part is proven: {show_size(result.bytes_proven)} at {where}.{left}"
    if result.verdict == "proven" and (sample := result.sample):
        return (
            f"Sample passed: {show_size(result.bytes_proven)} at {where}. The other "
            f"{show_size(sample.bytes_unchecked)} were NOT checked. The chance that it would miss "
            f"a loss of {sample.loss:.0%} of the bytes is at most {sample.miss_chance:.2g}."
        )
    if result.verdict == "proven":
        traffic = show_size(result.bytes_sent + result.bytes_received)
        rest = " The rest was not audited." if part_only else ""
        return f"Proven: {where} holds {amount}.{rest} Traffic: {traffic}."
    passed = f" Passed: {amount}." if result.bytes_proven else ""
    if result.verdict == "unchecked":
        return f"NOT CHECKED: {where}.{passed}{left}"
    found = findings.counts[result.location]
    tally = ", ".join(f"{number:,} {kind}" for kind, number in found.items())
    return f"FAILED: {where}: {tally}.{passed}{left}"
